"""The master's stages round the pool: the front end before it and the picker after it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...dsp import RATE
from ...dsp.arrays import Mask, Samples
from ...spotting.stages import CANDIDATE, Detection, Model, Picked, Plan
from .pool import Pool

_NOTHING = Picked([], [])


def warm_up(model: Model, plan: Plan) -> None:
    """Load or compile the master's kernels now, and not at a frame with a deadline."""
    front_end = model.front_end()
    front_end.process(np.random.default_rng(0).uniform(-0.5, 0.5, RATE // 2).astype(np.float32))
    front_end.flush()
    picker = plan.picker()
    picker.process(np.array([(20, 0, 20, 0, 0.0)], CANDIDATE), 21)
    picker.flush()


class Decoder:
    """`feed` samples, wait on the pool, then `collect`."""

    _active: Mask
    _active_from: NDArray[np.int64]

    def __init__(self, pool: Pool, model: Model, plan: Plan) -> None:
        self.pool = pool
        self.model, self.plan = model, plan
        self.reset()
        pool.load(plan, self._front_end.width)

    def reset(self, offset: float = 0.0) -> None:
        """Start a new stream, whose first sample is at `offset` seconds. A `listen` must follow."""
        self._front_end = self.model.front_end()
        self._picker = self.plan.picker()
        self._offset = offset
        self._picked_upto = 0
        self._last_end = offset
        self._deafen()
        self.pool.reset()

    def change(self, model: Model, plan: Plan, now: float) -> None:
        """Take new words, or a new model and with it a new stream from `now`. A `listen` must follow."""
        same_stream = model is self.model
        self.model, self.plan = model, plan
        if same_stream:
            # The replay brings back whatever the old picker had not yet decided.
            self._picker = plan.picker()
            self._picked_upto = self.pool.upto
            self._deafen()
        else:
            self.reset(now)
        self.pool.load(plan, self._front_end.width)

    def listen(self, active: Mask | None = None, since: float = 0.0) -> None:
        """Search for the `active` words. Those that were not active count from `since` seconds of audio.

        The searches go back to the end of the last detection, so a word that has begun is not lost.
        """
        active = np.ones(len(self.plan.words), bool) if active is None else active
        self._active_from[active & ~self._active] = self._frame(since)
        self._active = active
        self._picker.narrow(active)
        self.pool.restart(active, self._frame(self._last_end))

    def _deafen(self) -> None:
        self._active = np.zeros(len(self.plan.words), bool)
        self._active_from = np.zeros(len(self.plan.words), np.int64)

    def _frame(self, seconds: float) -> int:
        return max(0, round((seconds - self._offset) * RATE / self.model.hop))

    @property
    def deciding(self) -> bool:
        return self._picker.deciding

    def feed(self, samples: Samples, arrived: float) -> bool:
        """Return whether the samples gave any frame to search."""
        if blocks := self._front_end.process(samples):
            self.pool.submit(blocks, arrived)
        return bool(blocks)

    def feed_end(self, arrived: float) -> None:
        if blocks := self._front_end.flush():
            self.pool.submit(blocks, arrived)

    def collect(self) -> Picked:
        """Decide as far as every worker has answered, so that a late rival is never overlooked."""
        if self.pool.upto == self._picked_upto:
            return _NOTHING
        self._picked_upto = self.pool.upto
        return self._finished(self._pick())

    def collect_end(self) -> Picked:
        """After `feed_end`, once the pool has settled."""
        picked = self._pick()
        rest = self._picker.flush()
        return self._finished(
            Picked(picked.detections + rest.detections, picked.near_misses + rest.near_misses)
        )

    def _pick(self) -> Picked:
        found = self.pool.take()
        if len(found):
            found = found[found["start"] + found["end"] >= 2 * self._active_from[found["word"]]]
        return self._picker.process(found, self.pool.upto)

    def _finished(self, picked: Picked) -> Picked:
        if self._offset:
            picked = Picked(*([self._shifted(one) for one in part] for part in picked))
        for detection in picked.detections:
            self._last_end = max(self._last_end, detection.end)
        return picked

    def _shifted(self, one: Detection) -> Detection:
        return replace(one, start=round(one.start + self._offset, 3), end=round(one.end + self._offset, 3))
