"""The decoder's hook for a second pass: audio and hypotheses go to a rescorer, and hypotheses come back.

It is asked about each doubtful keyword, each finished sentence and each finished string of digits. Results
leave in the order in which the first pass decided them, so whatever follows an open request waits for it.
"""

import heapq
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, count
from typing import Literal, NamedTuple, Protocol

from ..dsp import RATE
from ..dsp.arrays import Mask, Samples
from ..dsp.ring_buffer import RingBuffer
from .grammar.graph import Grammar
from .picking import Decision
from .run_ons import RunOns
from .sentences.picker import SentencePicker
from .stages import DIGITS, UNKNOWN, Detection, Hypothesis, NBest, Picked, Plan, Rule, Thresholds, Vocabulary

_LONGEST_S = 24.0
"""A longer sentence keeps the first pass's result, and a longer string of digits is asked about in parts."""
_KEPT_S = _LONGEST_S + 12
"""The audio kept also covers the context, the wait for a sentence's end, and a `Spotter`'s largest piece."""
_DIGIT_LAG_S = 0.3
"""The digit loop has reported a digit by this long after its end."""
_OVERLAP_S = 0.1
"""The times of two words that follow each other may overlap by this much."""
_CONTEXT_S, _CONTEXT_LEAD_S = 3.0, 0.2
"""A sentence's audio reaches back to the digits that began this long before it, and a little further."""
_URGENT_MARGIN = 5.0
"""An urgent word stands unless it loses by so much, in log odds."""

_serials = count()

Kind = Literal["keyword", "sentence", "number"]


@dataclass(frozen=True)
class RescoringSettings:
    floor: float
    """A keyword candidate is doubtful from this score on. The searches send none below 0.018."""
    sure: float
    """A keyword that is accepted with this score or more is reported without asking."""
    before_s: float
    after_s: float
    """The audio sent reaches `before_s` before the hypotheses' words, and `after_s` after them."""
    patience_s: float
    """The first pass's result stands if no answer has come this long after the request, by the wall clock."""
    digit_gap_s: float
    """A digit that ends more than this long after the last one starts a new string."""
    missed_word_s: float = 1.0
    """It reaches this far before a sentence, and on each side of a string, whose outer word may be missed.
    A sentence's audio leaves out what the first pass has already recognised."""


@dataclass(frozen=True, eq=False)
class Request:
    serial: int
    kind: Kind
    samples: Samples
    start: float
    """The time of the first sample. Like the words' times, it is in seconds of the stream."""
    hypotheses: tuple[Hypothesis, ...]
    """The first pass's N-best list, before any threshold."""
    vocabulary: Vocabulary
    grammar: Grammar | None
    """The grammar that a sentence came from."""
    active: frozenset[str | Rule]
    """The keywords and rules that were being listened for."""
    context_s: float = 0.0
    """So much at the start of the audio was decided before. It shows that a slow speaker's next word goes on
    with a number, which alone might as well be "be" as "eight"."""

    @property
    def end(self) -> float:
        return self.start + len(self.samples) / RATE

    @property
    def is_phrase(self) -> bool:
        return self.vocabulary.gives_phrases(self.grammar)


class Unavailable(Exception):
    """A rescorer will not answer a request, so there is no use in waiting for it."""


class Rescorer(Protocol):
    """A second pass. It may work in the caller's thread, or answer later from another process."""

    @property
    def settings(self) -> RescoringSettings: ...

    @property
    def has_spare_time(self) -> bool:
        """Whether a request whose answer may never be wanted would delay nothing."""

    def submit(self, request: Request) -> None:
        """Start on a request. In the daemon this must not block."""

    def collect(self, request: Request, timeout: float) -> Sequence[Hypothesis] | None:
        """Return the N-best list for a request, or None if it is not ready within `timeout` seconds.

        An empty list says that nothing listened for was said. `request.hypotheses` itself leaves the first
        pass's result as it is. A request may never be collected.
        It raises `Unavailable` if no answer is to come.
        """


class _Question(NamedTuple):
    """A `Request` whose audio is yet to be read."""

    kind: Kind
    start: float
    end: float
    hypotheses: tuple[Hypothesis, ...]
    vocabulary: Vocabulary
    grammar: Grammar | None
    active: frozenset[str | Rule]
    context_s: float


@dataclass
class _Entry:
    picked: Picked
    """The first pass's result, which is delivered unless the rescorer has another."""
    question: _Question | None = None
    decide: Callable[[NBest], Picked] | None = None
    is_keyword: bool = False
    request: Request | None = None
    deadline: float = math.inf
    heard_before: float = 0.0
    """The end of what had been recognised before it."""


class Rescoring:
    """Holds the recent audio, and the queue of results that wait for a rescorer or for one before them.

    With `final_digits`, digits are not reported as they are heard, but once their string has been rescored.
    """

    def __init__(self, rescorer: Rescorer, *, final_digits: bool = False) -> None:
        self._rescorer, self.settings, self._final_digits = rescorer, rescorer.settings, final_digits
        self.n_late = 0
        """The number of requests that were not answered in time."""
        self.reset()

    def reset(self) -> None:
        self._audio = RingBuffer(round(_KEPT_S * RATE))
        self._run_ons = RunOns(self._audio)
        self._queue: deque[_Entry] = deque()
        self._digits: list[Detection] = []
        self._said_digits: list[Detection] = []
        """The latest digits of finished sentences."""
        self._keyword_ends: dict[str, float] = {}
        self._number_end = self._heard_end = 0.0
        self._held: list[Detection] = []
        self._foreseen: tuple[_Question, Request] | None = None

    def listen(self, plan: Plan, active: Mask) -> None:
        self._add(self._run_ons.release())
        self._vocabulary, self._thresholds = plan.vocabulary, Thresholds(plan.vocabulary)
        self._active = frozenset(target for target in compress(plan.targets, active) if target)

    def add_samples(self, samples: Samples) -> None:
        self._audio.append(samples)

    @property
    def is_holding(self) -> bool:
        """Whether any result is held back, be it only for the audio that follows it.

        A piece that runs on does not count, since its reader knows it as a sentence that is still under way.
        """
        return bool(self._queue or self._held)

    @property
    def awaits_answer(self) -> bool:
        return bool(self._queue and self._queue[0].request)

    def process(self, decisions: Sequence[Decision], searched_s: float, wait: float) -> Picked:
        """Queue the first pass's decisions, and return the results that are ready.

        The first pass has searched up to `searched_s`, which is infinite at the end of the stream. It waits
        at most `wait` seconds for an answer.
        """
        self._add(self._run_ons.process(decisions, searched_s))
        if self._digits and searched_s > self._digits[-1].end + self.settings.digit_gap_s + _DIGIT_LAG_S:
            self._end_number()
        for entry in self._queue:
            question = None if entry.request else entry.question
            if question and (self._has_audio(question) or searched_s == math.inf):
                entry.deadline = time.monotonic() + self.settings.patience_s
                entry.request = self._submit(question)
        ready = Picked([], [])
        while self._queue and (result := self._result(self._queue[0], wait)) is not None:
            entry, wait = self._queue.popleft(), 0.0
            self._reconsider(entry, result)
            ready = ready.joined(self._without_repeats(result) if entry.is_keyword else result)
        if ready.numbers:
            ready = ready._replace(numbers=[*map(self._without_earlier_digits, ready.numbers)])
        return self._with_final_digits(ready) if self._final_digits else ready

    def foresee(self, pickers: Iterable[SentencePicker]) -> None:
        """Ask about a sentence while the first pass waits to see whether it goes on.

        The answer is used only if the finished sentence brings the very same request.
        """
        for picker in pickers:
            if self._queue or self._run_ons.held or not self._rescorer.has_spare_time:
                return
            question = self._question("sentence", picker.draft, picker.grammar) if picker.draft else None
            is_new = not self._foreseen or self._foreseen[0] != question
            if question and is_new and self._has_audio(question):
                self._foreseen = question, self._submit(question)

    def _add(self, decisions: Iterable[Decision]) -> None:
        for picked, hypotheses, picker, _ in decisions:
            if picker is None:
                self._add_keywords(picked)
            elif any(each.words for each in hypotheses):
                self._ask("sentence", hypotheses, picked, picker.decide, picker.grammar)
            else:
                self._queue.append(_Entry(picked))
            if (words := picked.final_words) and words[-1].word != UNKNOWN:
                self._heard_end = max(self._heard_end, *(word.end for word in words))
            if words and picker:
                digits = [*self._said_digits, *(word for word in words if word.word in DIGITS)]
                self._said_digits = [word for word in digits if word.start > words[-1].end - _CONTEXT_S]

    def _reconsider(self, entry: _Entry, result: Picked) -> None:
        """Leave a sentence's audio to the next, if the rescorer found that it ends in unknown speech."""
        first, second = entry.picked.final_words, result.final_words
        is_latest = bool(first) and self._heard_end <= first[-1].end
        if not entry.is_keyword and is_latest and second and second[-1].word == UNKNOWN:
            self._heard_end = min(self._heard_end, entry.heard_before)

    def _without_earlier_digits(self, number: NBest) -> NBest:
        """The audio of two strings may overlap, and a digit there belongs to the first that has it."""
        hypotheses = tuple(
            replace(each, words=tuple(word for word in each.words if word.middle > self._number_end))
            for each in number.hypotheses
        )
        if hypotheses and hypotheses[0].words:
            self._number_end = hypotheses[0].words[-1].end
        return replace(number, hypotheses=hypotheses)

    def _with_final_digits(self, ready: Picked) -> Picked:
        """Other keywords wait while a string is open, so that all come in the order of their times."""
        self._held += [word for word in ready.detections if word.word not in self._vocabulary.digits]
        self._held += [word for each in ready.numbers for best in each.hypotheses[:1] for word in best.words]
        if self._digits or any(entry.picked.numbers for entry in self._queue):
            return ready._replace(detections=[])
        words, self._held = self._held, []
        return ready._replace(detections=sorted(words, key=lambda word: word.end))

    def _add_keywords(self, picked: Picked) -> None:
        accepted = [(word, True) for word in picked.detections]
        missed = [(word, False) for word in picked.near_misses]
        for word, is_accepted in heapq.merge(accepted, missed, key=lambda each: each[0].end):
            first_pass = Picked([word], []) if is_accepted else Picked([], [word])
            is_digit = word.word in self._vocabulary.digits
            if is_digit and is_accepted:
                self._add_digit(word)
            is_doubtful = (
                word.score < self.settings.sure if is_accepted else word.score >= self.settings.floor
            )
            if is_doubtful and not is_digit:
                decide = partial(_decide_keywords, self._thresholds, self._active)
                self._ask("keyword", (Hypothesis((word,), 0.0, word.score),), first_pass, decide)
            else:
                self._queue.append(_Entry(first_pass, is_keyword=not is_digit))

    def _add_digit(self, digit: Detection) -> None:
        if self._digits:
            is_apart = digit.end - self._digits[-1].end > self.settings.digit_gap_s
            if is_apart or digit.end - self._digits[0].start > _LONGEST_S:
                self._end_number()
        self._digits.append(digit)

    def _end_number(self) -> None:
        digits, self._digits = tuple(self._digits), []
        hypotheses = (Hypothesis(digits, 0.0, min(digit.score for digit in digits)),)
        decide = partial(_decide_number, self._thresholds)
        self._ask("number", hypotheses, Picked([], [], numbers=[NBest(hypotheses)]), decide)

    def _ask(
        self,
        kind: Kind,
        hypotheses: tuple[Hypothesis, ...],
        first_pass: Picked,
        decide: Callable[[NBest], Picked],
        grammar: Grammar | None = None,
    ) -> None:
        if (question := self._question(kind, hypotheses, grammar)) is None:
            self._queue.append(_Entry(first_pass))
            return
        entry = _Entry(first_pass, question, decide, kind == "keyword", heard_before=self._heard_end)
        if self._foreseen and self._foreseen[0] == question:
            entry.request, entry.deadline = self._foreseen[1], time.monotonic() + self.settings.patience_s
            self._foreseen = None
        self._queue.append(entry)

    def _question(
        self, kind: Kind, hypotheses: tuple[Hypothesis, ...], grammar: Grammar | None
    ) -> _Question | None:
        """What to ask about these words, or None if their audio is too long or no longer kept."""
        words = [word for each in hypotheses for word in each.words]
        first, last = min(word.start for word in words), max(word.end for word in words)
        settings = self.settings
        before = settings.before_s if kind == "keyword" else settings.missed_word_s
        after = settings.missed_word_s if kind == "number" else settings.after_s
        start, end = max(0.0, first - before), last + after
        if kind == "sentence" and self._heard_end < first + _OVERLAP_S:
            # The end of the last sentence or of the wake phrase would be read as a part of this one.
            start = max(start, min(self._heard_end, first))
        recent = (
            word.start - _CONTEXT_LEAD_S for word in self._said_digits if word.start > first - _CONTEXT_S
        )
        context_s = max(0.0, start - max(0.0, min(recent, default=start))) if kind == "sentence" else 0.0
        start -= context_s
        if last - first > _LONGEST_S or start < self._audio.end / RATE - _KEPT_S:
            return None
        return _Question(kind, start, end, hypotheses, self._vocabulary, grammar, self._active, context_s)

    def _has_audio(self, question: _Question) -> bool:
        return question.end * RATE <= self._audio.end

    def _submit(self, question: _Question) -> Request:
        fields = question._asdict()
        samples = self._audio.read(round(question.start * RATE), round(fields.pop("end") * RATE))
        self._rescorer.submit(request := Request(next(_serials), samples=samples, **fields))
        return request

    def _result(self, entry: _Entry, wait: float) -> Picked | None:
        if entry.decide is None:
            return entry.picked
        if entry.request is None:
            return None
        timeout = max(0.0, min(wait, entry.deadline - time.monotonic()))
        try:
            answer = self._rescorer.collect(entry.request, timeout)
        except Unavailable:
            return _unchecked(entry.picked)
        if answer is None:
            if time.monotonic() < entry.deadline:
                return None
            self.n_late += 1
            return _unchecked(entry.picked)
        if answer is entry.request.hypotheses:
            return entry.picked
        decided = entry.decide(NBest(tuple(answer), is_rescored=True))
        is_dropped = _drops_urgent_word(entry.request, entry.picked, decided, answer)
        return _unchecked(entry.picked) if is_dropped else decided

    def _without_repeats(self, picked: Picked) -> Picked:
        """Report a keyword once, though a rescorer accepted a weak peak of it and a better peak followed."""
        ends = self._keyword_ends
        new = [word for word in picked.detections if word.middle > ends.get(word.word, 0)]
        ends.update((word.word, word.end) for word in new)
        return picked._replace(detections=new)


def _drops_urgent_word(request: Request, first: Picked, second: Picked, answer: Sequence[Hypothesis]) -> bool:
    """Whether only the first pass accepted such a word, though the answer has it at or near the top."""

    def accepted(picked: Picked) -> list[Detection]:
        best = (hypothesis for each in picked.sentences for hypothesis in each.hypotheses[:1])
        return [word for each in best for word in each.words if word.word in urgent]

    urgent = request.vocabulary.n_best.urgent if request.vocabulary.n_best else {}
    near = {word.word for each in answer if -each.score < _URGENT_MARGIN for word in each.words}
    is_heard = any(word.word in near and word.score >= urgent[word.word] for word in accepted(first))
    return is_heard and not accepted(second)


def _unchecked(picked: Picked) -> Picked:
    def marked(results: Sequence[NBest]) -> list[NBest]:
        return [replace(each, is_unchecked=True) for each in results]

    return picked._replace(sentences=marked(picked.sentences), numbers=marked(picked.numbers))


def _decide_keywords(thresholds: Thresholds, active: frozenset[str | Rule], n_best: NBest) -> Picked:
    words = [word for best in n_best.hypotheses[:1] for word in best.words if word.word in active]
    return Picked([*filter(thresholds.accept, words)], [*filter(thresholds.is_near_miss, words)])


def _decide_number(thresholds: Thresholds, n_best: NBest) -> Picked:
    accepted = (
        replace(each, words=tuple(filter(thresholds.accept, each.words))) for each in n_best.hypotheses
    )
    return Picked([], [], numbers=[replace(n_best, hypotheses=tuple(accepted))])
