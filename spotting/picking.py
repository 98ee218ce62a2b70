"""The master's half of decoding: keyword candidates and sentence reports in, decisions out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from ..dsp import RATE
from ..dsp.arrays import Mask
from .sentences.picker import SentencePicker
from .stages import NO_CANDIDATES, Candidates, Detection, Hypothesis, Picked, Plan, Report


class Decision(NamedTuple):
    """What the first pass makes of some keywords, or of one sentence."""

    picked: Picked
    hypotheses: tuple[Hypothesis, ...] = ()
    """The N-best list of a finished sentence, before any threshold."""
    picker: SentencePicker | None = None
    """The picker of that sentence's grammar, which can decide again on other hypotheses."""
    at: float = 0.0
    """The time at which that sentence's result became known."""


def merged(decisions: Iterable[Decision]) -> Picked:
    return reduce(Picked.joined, (each.picked for each in decisions), Picked([], []))


class Picking:
    """Runs a plan's keyword picker and a picker for each of its grammars, and keeps their results in order.

    Frame zero is at `offset` seconds. `floor` is as in `Plan.picker`.
    """

    def __init__(self, plan: Plan, hop: int, offset: float = 0.0, floor: float = 1.0) -> None:
        vocabulary, self._offset, self._hop = plan.vocabulary, offset, hop
        self._keywords = plan.picker(floor)
        self._grammars = [SentencePicker(each, vocabulary, hop, offset) for each in vocabulary.grammars]

    @property
    def deciding(self) -> bool:
        return self._keywords.deciding or any(picker.deciding for picker in self._grammars)

    @property
    def drafting(self) -> list[SentencePicker]:
        """The pickers that may have a sentence, which will be decided unless its speaker goes on."""
        return [picker for picker in self._grammars if picker.deciding]

    def narrow(self, active: Mask) -> None:
        self._keywords.narrow(active)

    def process(self, candidates: Candidates, reports: Sequence[Report], upto: int) -> list[Decision]:
        """Decide all that the frames before `upto` allow."""
        for report in reports:
            self._grammars[report.grammar].add(report)
        decisions = []
        # The keyword picker stops at each sentence's frame, so that block sizes cannot change the order.
        for frame, sentence in self._sentences(upto):
            decisions += [self._shifted(self._keywords.process(candidates, frame)), sentence]
            candidates = NO_CANDIDATES
        return [*decisions, self._shifted(self._keywords.process(candidates, upto))]

    def flush(self) -> list[Decision]:
        decisions = []
        for frame, sentence in self._sentences(math.inf):
            decisions += [self._shifted(self._keywords.process(NO_CANDIDATES, frame)), sentence]
        return [*decisions, self._shifted(self._keywords.flush())]

    def _sentences(self, upto: float) -> list[tuple[int, Decision]]:
        found = []
        for picker in self._grammars:
            for frame, n_best in picker.take(upto):
                hypotheses, at = n_best.hypotheses if n_best.is_final else (), frame * self._hop / RATE
                found.append((frame, Decision(picker.decide(n_best), hypotheses, picker, at + self._offset)))
        return sorted(found, key=lambda each: each[0])

    def _shifted(self, keywords: Picked) -> Decision:
        if not self._offset:
            return Decision(keywords)

        def later(word: Detection) -> Detection:
            start, end = word.start + self._offset, word.end + self._offset
            return replace(word, start=round(start, 3), end=round(end, 3))

        return Decision(Picked([*map(later, keywords.detections)], [*map(later, keywords.near_misses)]))
