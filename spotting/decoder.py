"""Drives the three stages. The Python API, the commands and the daemon all decode through here."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..dsp import RATE
from ..dsp.arrays import Mask, Samples
from .loading import open_search
from .stages import (
    CANDIDATE,
    Arrival,
    Block,
    Cadence,
    Candidates,
    Detection,
    Model,
    Picked,
    Plan,
    Rival,
    joined,
)

_LONGEST_WAIT = 128
"""Frames after the last one by which every picker has decided."""


class Searches(Protocol):
    """All the jobs of a plan, in this process or spread over workers. At first every word is active."""

    plan: Plan
    upto: int
    """All results before this frame are in."""

    @property
    def settled(self) -> bool:
        """Whether every result is in."""

    def reset(self) -> None:
        """Start a new stream at frame zero."""

    def restart(self, plan: Plan, width: int, active: Mask, origin: int) -> None:
        """Search for the `active` words of this plan, going back to frame `origin` if frames are kept."""

    def submit(self, blocks: list[Block], arrival: Arrival) -> None: ...

    def settle(self) -> None:
        """Wait for every result."""

    def take(self) -> list[Candidates]:
        """What has come in since the last call."""


class LocalSearch:
    """`Searches` in the caller's thread. It keeps no frames."""

    settled = True

    def __init__(self, plan: Plan) -> None:
        self._load(plan)
        self._active = np.ones(len(plan.words), bool)
        self.upto = 0

    def _load(self, plan: Plan) -> None:
        self.plan = plan
        self._search = open_search(plan.share(range(len(plan.costs))))
        self._found: list[Candidates] = []

    def reset(self) -> None:
        self.upto, self._found = 0, []
        self._search.restart(self._active)

    def restart(self, plan: Plan, width: int, active: Mask, origin: int) -> None:
        if plan is not self.plan:
            self._load(plan)
        self._active = active
        self._search.restart(active)

    def submit(self, blocks: list[Block], arrival: Arrival) -> None:
        for block in blocks:
            if len(found := self._search.process(block)):
                self._found.append(found)
            self.upto = block.first + len(block.rows)

    def settle(self) -> None:
        pass

    def take(self) -> list[Candidates]:
        found, self._found = self._found, []
        return found


class Decoder:
    """The front end before the searches, and the picker after them.

    `process` and `flush` wait for the searches. With a deadline to keep, use `feed`, `end` and `collect`.
    """

    _offset: float
    _last_end: float
    _picked_upto: int

    def __init__(self, model: Model, searches: Searches) -> None:
        self.model, self.plan = model, searches.plan
        self.active: Mask = np.ones(len(self.plan.words), bool)
        self._searches = searches
        self.reset()

    def feed(self, samples: Samples, captured: float, *, after_rest: bool = False) -> bool:
        """Return whether the samples gave frames. The last of them was `captured` at this monotonic time.

        `after_rest` says that they were left waiting because the room was silent.
        """
        if blocks := self.front_end.process(samples):
            arrival = self.front_end.arrival(captured)
            if after_rest:
                arrival = arrival._replace(n_replayed=sum(len(block.rows) for block in blocks))
            self._searches.submit(blocks, arrival)
        return bool(blocks)

    def end(self) -> None:
        """No more samples will come. The `collect` that gives the last words also starts a new stream."""
        self._ended = True
        if blocks := self.front_end.flush():
            self._searches.submit(blocks, Arrival(time.monotonic(), sum(len(block.rows) for block in blocks)))

    def collect(self) -> Picked:
        """Decide as far as every search has answered, so that a late rival is never overlooked."""
        upto, is_settled = self._searches.upto, self._searches.settled
        is_last, is_deciding = self._ended and is_settled, self._picker.deciding
        self._found += self._searches.take()
        if not (self._found or is_deciding or is_last):
            return Picked([], [])
        if is_settled:  # The pause that ends a sentence can outlast the frames.
            upto = max(upto, min(self.front_end.passed, upto + _LONGEST_WAIT))
        if upto <= self._picked_upto and not is_last:
            return Picked([], [])
        self._picked_upto = max(upto, self._picked_upto)
        picked = self._picker.process(self._candidates(), self._picked_upto)
        if is_last:
            picked = picked.joined(self._picker.flush())
        if self._offset:
            picked = self._shifted(picked)
        spoken = (word for utterance in picked.utterances if utterance.is_over for word in utterance.words)
        for detection in (*picked.detections, *spoken):
            self._last_end = max(self._last_end, detection.end)
        if is_last:
            self.reset()
        return picked

    def process(self, samples: Samples) -> Picked:
        self.feed(samples, time.monotonic())
        self._searches.settle()
        return self.collect()

    def flush(self) -> Picked:
        self.end()
        self._searches.settle()
        return self.collect()

    @property
    def cadence(self) -> Cadence:
        return self.front_end.cadence

    @property
    def deciding(self) -> bool:
        return self._picker.deciding

    def reset(self, offset: float = 0.0) -> None:
        """Start a new stream for the same words, whose first sample is at `offset` seconds."""
        self.front_end = self.model.front_end()
        self._offset = self._last_end = offset
        self._ended = False
        self._searches.reset()
        self._found: list[Candidates] = []
        self._start_picking()

    def listen(self, active: Mask, since: float = 0.0) -> None:
        """Search for the `active` words. Those that were not active count from `since` seconds of audio.

        The searches go back to the end of the last detection, so a word that has begun is not lost.
        """
        self._active_from[active & ~self.active] = self._frame(since)
        self._any_joined_late = bool(self._active_from.any())
        self.active = active
        self._picker.narrow(active)
        self._searches.restart(self.plan, self.front_end.width, active, self._frame(self._last_end))

    def change(self, model: Model, plan: Plan, active: Mask, *, since: float, now: float) -> None:
        """Like `listen`, for another plan. Another model starts a new stream at `now` seconds."""
        if model is not self.model:
            self.model = model
            self.reset(now)
        self._found = self._found if plan is self.plan else []
        self.plan, self.active = plan, np.zeros(len(plan.words), bool)
        self._start_picking()  # The replay brings back whatever the old picker had not yet decided.
        self.listen(active, since)

    def _start_picking(self) -> None:
        self._picker = self.plan.picker()
        self._picker.narrow(self.active)
        self._picked_upto = self._searches.upto
        self._active_from = np.zeros(len(self.plan.words), np.int64)
        self._any_joined_late = False

    def _candidates(self) -> Candidates:
        """What has come in, less the words that were half over before they were listened for."""
        found, self._found = joined(self._found), []
        if not (len(found) and self._any_joined_late):
            return found
        in_time = found["start"] + found["end"] >= 2 * self._active_from[found["word"]]
        return found if in_time.all() else found[in_time]

    def _frame(self, seconds: float) -> int:
        return max(0, round((seconds - self._offset) * RATE / self.model.hop))

    def _shifted(self, picked: Picked) -> Picked:
        def later(words: Sequence[Detection]) -> tuple[Detection, ...]:
            times = (
                (round(each.start + self._offset, 3), round(each.end + self._offset, 3)) for each in words
            )
            return tuple(
                replace(each, start=start, end=end) for each, (start, end) in zip(words, times, strict=True)
            )

        utterances = [
            replace(each, words=later(each.words), rivals=tuple(Rival(m, later(w)) for m, w in each.rivals))
            for each in picked.utterances
        ]
        return Picked([*later(picked.detections)], [*later(picked.near_misses)], utterances)


def warm_up(model: Model, plan: Plan) -> None:
    """Load or compile the kernels of the front end and the picker now, and not at a frame with a deadline."""
    front_end = model.front_end()
    front_end.process(np.random.default_rng(0).uniform(-0.5, 0.5, RATE // 2).astype(np.float32))
    front_end.flush()
    if watch := plan.watch([0], np.ones(len(plan.words), bool)):
        watch.wakes(Block(0, np.zeros((1, front_end.width), np.float32)))
    picker = plan.picker()
    picker.process(np.array([(20, 0, 20, 0, 0.0)], CANDIDATE), 21)
    picker.flush()
