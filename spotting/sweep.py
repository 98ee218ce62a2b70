"""Several vocabularies over one pass of the front end, for comparing settings."""

from collections.abc import Callable, Sequence

from ..dsp.arrays import Samples
from .loading import open_search
from .stages import Block, Candidates, Detection, Model, Vocabulary


class Sweep:
    """Gives what a `Spotter` would for each vocabulary, as (index of the vocabulary, detection).

    `on_candidates` sees the first vocabulary's scores before their peaks are picked.
    """

    def __init__(
        self,
        model: Model,
        vocabularies: Sequence[Vocabulary],
        on_candidates: Callable[[Candidates], None] | None = None,
    ) -> None:
        self._model, self._on_candidates = model, on_candidates
        self._plans = [model.plan(vocabulary) for vocabulary in vocabularies]
        self._searches = [open_search(plan.share(range(len(plan.costs)))) for plan in self._plans]
        self.words = self._plans[0].words
        self.reset()

    def reset(self) -> None:
        self._front_end = self._model.front_end()
        self._pickers = [plan.picker() for plan in self._plans]
        for search in self._searches:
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
            for at, (search, picker) in enumerate(zip(self._searches, self._pickers, strict=True)):
                candidates = search.process(block)
                if self._on_candidates and at == 0:
                    self._on_candidates(candidates)
                picked = picker.process(candidates, block.first + len(block.rows))
                found += [(at, each) for each in picked.detections]
        return found
