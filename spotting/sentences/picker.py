"""Turns the reports of one grammar's search into N-best lists, and decides what to accept from them."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from ...dsp import RATE
from ..entries import reported_name
from ..grammar.graph import Grammar, Parse
from ..grammar.values import slots_of
from ..stages import (
    UNKNOWN,
    Detection,
    Hypothesis,
    NBest,
    Path,
    Phrase,
    Picked,
    Report,
    Slot,
    Thresholds,
    Vocabulary,
    logit_of_score,
    score_of_logit,
)

# These weigh a sentence's confidence. No code fits them. The recipe fits
# `SentenceSettings.centre`, which shifts every word's logit and so the sentence's.
_SLOPE, _CENTRE = 1.5, 1.15
"""These turn the mean of the words' logits into the sentence's logit."""
_LENGTH, _USUAL_LETTERS = 1.0, 14
"""A longer sentence gains, because it matches by chance less easily."""
_MISSING, _MISSING_SLOPE, _SLURRED_LETTERS = -3.0, 0.6, 3
"""A word below this logit was probably not said, and counts again. Little words are often slurred."""
_RUN_ON = 3.0
"""A sentence's logit loses this for speech directly before it, and again for speech directly after."""


def _sentence_logit(words: Sequence[tuple[str, float]]) -> float:
    """Weigh the words' logits by their letters. By frames, a word that was never said would count least."""
    known = [(word, logit) for word, logit in words if word != UNKNOWN]
    if not known:
        return -math.inf
    n_letters = sum(len(word) for word, _ in known)
    mean = sum(len(word) * logit for word, logit in known) / n_letters
    worst = min([_MISSING, *(logit for word, logit in known if len(word) > _SLURRED_LETTERS)])
    length = _LENGTH * math.log(n_letters / _USUAL_LETTERS)
    n_unknown = len(words) - len(known)
    return _SLOPE * (mean - _CENTRE) + _MISSING_SLOPE * (worst - _MISSING) + length - _RUN_ON * n_unknown


def _tagged(parse: Parse, names: Sequence[str]) -> tuple[Slot, ...]:
    return tuple(Slot(tag, " ".join(names[first:end])) for tag, first, end in parse.tags)


def _with_run_on(rescored: Hypothesis) -> Hypothesis:
    """A rescorer's confidence says whether the words were said, and not whether they were the whole."""
    n_unknown = sum(word.word == UNKNOWN for word in rescored.words)
    logit = logit_of_score(rescored.confidence) - _RUN_ON * n_unknown
    return replace(rescored, confidence=score_of_logit(logit))


class SentencePicker:
    """Follows one grammar's reports. They come from one worker, so in order, though a replay starts over."""

    def __init__(self, grammar: Grammar, vocabulary: Vocabulary, hop: int, offset: float) -> None:
        self.grammar, self._seconds_per_frame, self._offset = grammar, hop / RATE, offset
        self._gives_phrases = vocabulary.gives_phrases(grammar)
        self._thresholds = Thresholds(vocabulary, grammar)
        self._waiting: deque[Report] = deque()
        self._draft: Report | None = None
        """The report of a sentence that has ended, while a later report may still replace it."""
        self._drafted: tuple[Report | None, tuple[Hypothesis, ...]] = None, ()
        self._decided_upto = -1
        self._is_partial_out = False

    @property
    def deciding(self) -> bool:
        return bool(self._draft or self._waiting)

    @property
    def draft(self) -> tuple[Hypothesis, ...]:
        """The N-best list of the sentence that has ended, if a pause is yet to show that it is whole."""
        if self._draft is not self._drafted[0]:
            found = self._n_best(self._draft, is_final=True).hypotheses if self._draft else ()
            self._drafted = self._draft, found if any(each.words for each in found) else ()
        return self._drafted[1]

    def add(self, report: Report) -> None:
        self._waiting.append(report)

    def take(self, upto: float) -> Iterator[tuple[int, NBest]]:
        """Yield the results known before frame `upto`, each with the frame at which it became known."""
        while True:
            report = self._waiting.popleft() if self._waiting and self._waiting[0].frame < upto else None
            draft, now = self._draft, report.frame if report else upto
            if draft and draft.endpoint and draft.endpoint.due <= now:
                yield draft.endpoint.due, self._n_best(draft, is_final=True)
                self._decided_upto = max(self._decided_upto, draft.endpoint.end)
                self._draft, self._is_partial_out = None, False
            if report is None:
                return
            self._draft = report if report.endpoint else None
            if not self._gives_phrases and (report.paths or self._is_partial_out):
                self._is_partial_out = bool(report.paths)
                yield report.frame + 1, self._n_best(report, is_final=not report.paths)

    def decide(self, n_best: NBest) -> Picked:
        """Apply the thresholds, to the first pass's hypotheses or to a rescorer's."""
        if not n_best.hypotheses:
            return Picked([], [], [] if self._gives_phrases else [n_best])
        best, *alternatives = n_best.hypotheses
        if self._gives_phrases:
            return Picked(self._phrase(_with_run_on(best) if n_best.is_rescored else best), [])
        thresholds = self._thresholds
        words = tuple(word if thresholds.accept(word) else replace(word, word=UNKNOWN) for word in best.words)
        near = [word for word in best.words if word.word != UNKNOWN and thresholds.is_near_miss(word)]
        if n_best.is_rescored and words != best.words:  # Its reader may have cause to expect a weak word.
            alternatives.insert(0, best)
        checked = replace(n_best, hypotheses=(replace(best, words=words), *alternatives))
        return Picked([], near if n_best.is_final else [], [checked])

    def _n_best(self, report: Report, *, is_final: bool) -> NBest:
        return NBest(tuple(self._hypothesis(path, is_final) for path in report.paths), is_final)

    def _hypothesis(self, path: Path, is_final: bool) -> Hypothesis:
        # A replay can bring up words of a sentence that has been decided already.
        arcs = [arc for arc in path.arcs if arc.start + arc.end > 2 * self._decided_upto]
        names = [UNKNOWN if arc.word is None else reported_name(self.grammar.words[arc.word]) for arc in arcs]
        words = tuple(
            Detection(name, self._time(arc.start + 0.5), self._time(arc.end + 1.5), score_of_logit(arc.logit))
            for name, arc in zip(names, arcs, strict=True)
        )
        logit = _sentence_logit([(name, arc.logit) for name, arc in zip(names, arcs, strict=True)])
        hypothesis = Hypothesis(words, round(path.score, 2), score_of_logit(logit))
        known = [(name, {arc.word}) for name, arc in zip(names, arcs, strict=True) if arc.word is not None]
        if not (parse := is_final and self.grammar.parse([numbers for _, numbers in known])):
            return hypothesis
        return replace(hypothesis, rule=parse.rule, slots=_tagged(parse, [name for name, _ in known]))

    def _time(self, frame: float) -> float:
        return round(round(frame * self._seconds_per_frame, 3) + self._offset, 3)

    @cached_property
    def _numbers(self) -> dict[str, set[int]]:
        numbers: dict[str, set[int]] = {}
        for number, word in enumerate(self.grammar.words):
            numbers.setdefault(reported_name(word), set()).add(number)
        return numbers

    def _phrase(self, best: Hypothesis) -> list[Detection]:
        words = [word for word in best.words if word.word != UNKNOWN]
        names = [word.word for word in words]
        if not words or logit_of_score(best.confidence) < min(map(self._thresholds.of, names)):
            return []
        # A rescorer does not parse its own words.
        if not (parse := self.grammar.parse([self._numbers.get(name, ()) for name in names])):
            return []
        spans = _tagged(parse, names)
        tags, tagged = tuple(each.tag for each in spans), tuple(each.text for each in spans)
        whole = " ".join(names), words[0].start, words[-1].end, best.confidence
        return [*words, Phrase(*whole, parse.rule, tags, tagged, slots_of(names, parse.marks))]
