"""Gathers the readings of a window of audio from both passes, and scores each in every way.

A reading accounts for all the speech in the window, so any two can be compared. Where a hypothesis leaves
speech over, the reading has the words of the decoder's free transcript.
"""

from collections.abc import Callable, Iterable, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Samples
from ..learned.units import SILENCE
from ..numbers import HESITATIONS
from .alignment import Fit, align
from .network import FRAME_SECONDS, Network
from .search import GrammarSearch
from .terms import Term, term_of
from .transcripts import Transcriber

_N_TRANSCRIPTS, _N_SEARCHED, _N_RIVALS = 4, 5, 4
_OTHER_PHONE = -6.0
"""The score of a phone that a transcript does not have there. The search's beam then allows two in a row."""


class Span(NamedTuple):
    """A word with its times in seconds from the start of the window."""

    term: Term | None
    """None stands for speech that a hypothesis does not know."""
    start: float
    end: float
    is_wanted: bool = True
    """Whether it is listened for. Otherwise it is left over, and comes from the free transcript."""

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    @property
    def is_hesitation(self) -> bool:
        return not self.is_wanted and self.term is not None and self.term.name in HESITATIONS

    def covers(self, other: "Span") -> bool:
        return self.start <= other.middle < self.end


class Word(NamedTuple):
    term: Term
    is_wanted: bool
    ctc: Fit
    frames: Fit
    """Its alignment to each frame's phone, which gives truer times than CTC does."""

    @property
    def span(self) -> Span:
        return Span(
            self.term, self.frames.first * FRAME_SECONDS, self.frames.end * FRAME_SECONDS, self.is_wanted
        )


class Reading(NamedTuple):
    words: tuple[Word, ...]
    decoder: float
    """The log posterior of its text."""
    ctc: float
    frames: float
    """The scores of its two alignments."""


def _text(spans: Iterable[Span]) -> tuple[str, ...]:
    return tuple(word for span in spans if span.term for word in span.term.text)


def _spread(terms: Sequence[Term], start: float, end: float) -> list[Span]:
    """Only the ends of a sentence decide what is left over, so its words share its time evenly."""
    times = np.linspace(start, end, len(terms) + 1).tolist()
    return [*map(Span, terms, times, times[1:])]


def _nearest(said: Sequence[Span], n_phones: int, search: GrammarSearch, rules: Sequence[str]) -> list[Span]:
    """The sentence nearest to a transcript, if any. Each phone lasts a frame, and a blank follows it."""
    phones = [
        (phone, at) for at, span in enumerate(said) if span.term for phone in span.term.pronunciations[0]
    ]
    if not phones:
        return []
    is_said = np.zeros((2 * len(phones), n_phones), bool)
    is_said[np.arange(len(is_said)), [each for phone, _ in phones for each in (phone, SILENCE)]] = True
    # Most transcripts are sentences as they stand, and a search that allows no other phone is far quicker.
    found = search.best(np.where(is_said, 0, -np.inf), rules, 1)
    if not found or (found[0].first, found[0].end) != (0, len(is_said) - 1):
        found = search.best(np.where(is_said, 0, _OTHER_PHONE), rules, 1)
    if not found:
        return []
    terms, first, end = found[0]
    under = said[phones[first // 2][1] : phones[(end - 1) // 2][1] + 1]
    if len(under) != len(terms):
        return _spread(terms, under[0].start, under[-1].end)
    # The gaps between the words are kept, since a hesitation may stand in one.
    return [Span(term, span.start, span.end) for term, span in zip(terms, under, strict=True)]


class Window:
    """One run of the encoder, and the free transcripts of it. No sentence is sought in its context."""

    def __init__(self, network: Network, samples: Samples, context_s: float = 0.0) -> None:
        self._encoded, self._context_s = network.encode(samples), context_s
        self._transcriber = Transcriber(network, self._encoded)
        terms = [filter(None, map(term_of, words)) for words in self._transcriber.best(_N_TRANSCRIPTS)]
        free = self.readings([Span(term, 0, 0, is_wanted=False) for term in each] for each in terms)
        free.sort(key=lambda reading: reading.decoder + reading.ctc, reverse=True)
        spans = [[word.span for word in each.words] for each in free] or [[]]
        context = [span for span in spans[0] if span.middle < context_s]
        self.transcripts: list[list[Span]] = [
            [*context, *(span for span in each if span.middle >= context_s)] for each in spans
        ]
        """The first is the likeliest to the two heads together, and all have its words for the context."""

    def sentences(self, search: GrammarSearch, rules: Sequence[str]) -> list[list[Span]]:
        """The sentences of a grammar that are nearest to the phone head's output, and to each transcript."""
        skipped = int(self._context_s / FRAME_SECONDS)
        ctc = self._encoded.ctc[skipped:]
        # A phone's spike comes somewhere within it, so a sentence is a little longer than its spikes.
        found = [
            _spread(each.terms, *(FRAME_SECONDS * (skipped + at) for at in (each.first - 2, each.end + 2)))
            for each in search.best(ctc, rules, _N_SEARCHED)
        ]
        for transcript in self.transcripts:
            said = tuple(span for span in transcript if span.term and span.middle >= self._context_s)
            # A grammar may have a place for an "um", but a speaker may put one anywhere.
            fluent = tuple(span for span in said if not span.is_hesitation)
            found += [_nearest(each, ctc.shape[1], search, rules) for each in dict.fromkeys((said, fluent))]
        return [spans for spans in found if spans]

    def completed(
        self, spans: Sequence[Span], may_intrude: Callable[[Span], bool] = lambda _: False
    ) -> list[Span]:
        """A hypothesis's words, with the free words that lie outside them or in its unknown parts.

        A free word in a gap between two of its words is kept only if it `may_intrude`.
        """
        known = [span for span in spans if span.term]

        def is_left_over(free: Span) -> bool:
            if any(span.covers(free) or free.covers(span) for span in known):
                return False
            is_inside = spans[0].start < free.middle < spans[-1].end
            return not is_inside or any(span.covers(free) for span in spans) or may_intrude(free)

        return sorted([*known, *filter(is_left_over, self.transcripts[0])], key=lambda span: span.middle)

    def rivals(self, spans: Sequence[Span]) -> list[list[Span]]:
        """Free transcripts that each differ from a reading in one place, where the likeliest one does.

        A whole transcript that is wrong elsewhere would lose, and so hide that the reading is wrong here.
        """
        own, free = [span._replace(is_wanted=False) for span in spans if span.term], self.transcripts[0]
        ours, theirs = ([_text([span]) for span in each] for each in (own, free))
        edits = SequenceMatcher(None, ours, theirs, autojunk=False).get_opcodes()
        changes = [each for each in edits if each[0] != "equal"]
        return [
            [*own[:first], *free[start:stop], *own[end:]]
            for _, first, end, start, stop in changes[:_N_RIVALS]
        ]

    def readings(self, candidates: Iterable[Sequence[Span]]) -> list[Reading]:
        """Score each candidate, leaving out any that has more phones than the window has room for."""
        unique = [
            *{tuple((span.term, span.is_wanted) for span in spans): spans for spans in candidates}.values()
        ]
        sentences = [[span.term.pronunciations for span in spans if span.term] for spans in unique]
        scored = zip(
            unique,
            self._transcriber.scores([self._spelt(spans) for spans in unique]),
            align(self._encoded.ctc, sentences, is_ctc=True),
            align(self._encoded.phones, sentences, is_ctc=False),
            strict=True,
        )
        readings = []
        for spans, decoder, ctc, frames in scored:
            if ctc and frames:
                parts = zip(spans, ctc, frames, strict=False)
                words = tuple(Word(span.term, span.is_wanted, *fits) for span, *fits in parts if span.term)
                totals = (sum(fit.score for fit in fits) for fits in (ctc, frames))
                readings.append(Reading(words, decoder, *totals))
        return readings

    def _spelt(self, spans: Sequence[Span]) -> tuple[str, ...]:
        """A word that is known only by its phones is spelt as the decoder heard it, so it has no say."""
        parts = ([span] if _text([span]) else filter(span.covers, self.transcripts[0]) for span in spans)
        return tuple(" ".join(_text(span for part in parts for span in part)).replace(" '", "'").split())
