"""Several vocabularies over one pass of the front end, for comparing settings."""

from collections.abc import Callable, Sequence

from ..dsp.arrays import Samples
from .loading import open_search
from .stages import Block, Candidates, Detection, Model, Search, Vocabulary, reported_words


class Sweep:
    """Gives what a `Spotter` would for each vocabulary, as (index of the vocabulary, detection).

    Vocabularies that differ only in sensitivity share one search. `on_candidates` sees the first
    vocabulary's scores before their peaks are picked.
    """

    def __init__(
        self,
        model: Model,
        vocabularies: Sequence[Vocabulary],
        on_candidates: Callable[[Candidates], None] | None = None,
    ) -> None:
        self._model, self._on_candidates = model, on_candidates
        self._plans = [model.plan(vocabulary) for vocabulary in vocabularies]
        searches: dict[bytes, tuple[Search, list[int]]] = {}
        for at, plan in enumerate(self._plans):
            share = plan.share(range(len(plan.costs)))
            if (key := share.to_bytes(compress=False)) not in searches:
                searches[key] = open_search(share), []
            searches[key][1].append(at)
        self._searches = list(searches.values())
        self.words = reported_words(self._plans[0].words)
        self.reset()

    def reset(self) -> None:
        self._front_end = self._model.front_end()
        self._pickers = [plan.picker() for plan in self._plans]
        for search, _ in self._searches:
            search.restart()

    def process(self, samples: Samples) -> list[tuple[int, Detection]]:
        return self._decode(self._front_end.process(samples))

    def flush(self) -> list[tuple[int, Detection]]:
        found = self._decode(self._front_end.flush())
        found += [(at, each) for at, picker in enumerate(self._pickers) for each in picker.flush().detections]
        self.reset()
        return found

    def _decode(self, blocks: list[Block]) -> list[tuple[int, Detection]]:
        found = []
        for block in blocks:
            for search, users in self._searches:
                candidates = search.process(block)
                if self._on_candidates and 0 in users:
                    self._on_candidates(candidates[candidates["word"] < len(self.words)])
                for at in users:
                    picked = self._pickers[at].process(candidates, block.first + len(block.rows))
                    found += [(at, each) for each in picked.detections]
        return found
