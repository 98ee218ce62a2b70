"""Several vocabularies over one pass of the front end, for comparing settings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..dsp import RATE
from ..dsp.arrays import Samples
from .loading import open_search
from .picking import Decision, Picking, merged
from .rescoring import Request, Rescoring
from .second_pass.rescorer import LocalRescorer, local_rescorer
from .stages import Block, Candidates, Detection, Hypothesis, Model, Search, Vocabulary

_N_REMEMBERED = 64


class _Remembering:
    """Vocabularies that differ only in sensitivity mostly ask the same things, which are answered once."""

    has_spare_time = False

    def __init__(self, rescorer: LocalRescorer) -> None:
        self._rescorer, self.settings = rescorer, rescorer.settings
        self._answers: dict[object, Sequence[Hypothesis]] = {}

    def submit(self, request: Request) -> None:
        pass

    def collect(self, request: Request, timeout: float) -> Sequence[Hypothesis]:
        key = request.kind, request.hypotheses, request.active, request.samples.tobytes()
        if key not in self._answers:
            answer = self._rescorer.collect(request, timeout)
            if answer is request.hypotheses:
                return answer
            self._answers = dict([*self._answers.items(), (key, answer)][-_N_REMEMBERED:])
        return self._answers[key]


class Sweep:
    """Gives what a `Spotter` would for each vocabulary, as (index of the vocabulary, detection).

    Vocabularies that differ only in sensitivity share one search. `on_candidates` sees the first
    vocabulary's scores before their peaks are picked. Digits are the final ones, as in `spot`.
    """

    def __init__(
        self,
        model: Model,
        vocabularies: Sequence[Vocabulary],
        on_candidates: Callable[[Candidates], None] | None = None,
        *,
        second_pass: bool = True,
    ) -> None:
        self._model, self._on_candidates = model, on_candidates
        rescorer = local_rescorer(model) if second_pass else None
        self._plans = [model.plan(replace(each, is_rescored=rescorer is not None)) for each in vocabularies]
        searches: dict[bytes, tuple[Search, list[int]]] = {}
        for at, plan in enumerate(self._plans):
            share = plan.share(range(len(plan.costs)))
            if (key := share.to_bytes(compress=False)) not in searches:
                searches[key] = open_search(share), []
            searches[key][1].append(at)
        self._searches = list(searches.values())
        self.words = self._plans[0].words
        self._rescorer = _Remembering(rescorer) if rescorer else None
        self._rescorings: list[Rescoring] = []
        if self._rescorer:
            self._rescorings = [Rescoring(self._rescorer, final_digits=True) for _ in self._plans]
        for rescoring, plan in zip(self._rescorings, self._plans, strict=False):
            rescoring.listen(plan, np.ones(len(plan.targets), bool))
        self.reset()

    def reset(self) -> None:
        self._front_end = self._model.front_end()
        floor = self._rescorer.settings.floor if self._rescorer else 1.0
        self._pickers = [Picking(plan, self._model.hop, floor=floor) for plan in self._plans]
        for rescoring in self._rescorings:
            rescoring.reset()
        for search, _ in self._searches:
            search.restart()

    def process(self, samples: Samples) -> list[tuple[int, Detection]]:
        for rescoring in self._rescorings:
            rescoring.add_samples(samples)
        return self._decode(self._front_end.process(samples))

    def flush(self) -> list[tuple[int, Detection]]:
        found = self._decode(self._front_end.flush())
        for at, picker in enumerate(self._pickers):
            found += self._results(at, picker.flush(), math.inf)
        self.reset()
        return found

    def _decode(self, blocks: list[Block]) -> list[tuple[int, Detection]]:
        found = []
        for block in blocks:
            for search, users in self._searches:
                candidates, upto = search.process(block), block.first + len(block.rows)
                if self._on_candidates and 0 in users:
                    self._on_candidates(candidates[candidates["word"] < len(self.words)])
                for at in users:
                    decisions = self._pickers[at].process(candidates, search.reports, upto)
                    found += self._results(at, decisions, upto * self._model.hop / RATE)
        return found

    def _results(self, at: int, decisions: list[Decision], searched_s: float) -> list[tuple[int, Detection]]:
        picked = (
            self._rescorings[at].process(decisions, searched_s, 0) if self._rescorer else merged(decisions)
        )
        return [(at, each) for each in picked.detections]
