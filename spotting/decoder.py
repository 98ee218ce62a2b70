"""Drives the three stages. The Python API, the commands and the daemon all decode through here."""

import math
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..dsp import RATE
from ..dsp.arrays import Mask, Samples
from .loading import open_search
from .picking import Decision, Picking, merged
from .rescoring import Rescorer, Rescoring
from .stages import Arrival, Block, Cadence, Candidates, Model, Picked, Plan, Report, joined

_LONGEST_WAIT = 128
"""Frames after the last one by which every picker has decided."""
_ANSWER_SLICE_S = 0.05
"""A wait for a rescorer is made in steps this long, since its patience may be endless."""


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
        """Return the keyword candidates that have come in since the last call."""

    def take_reports(self) -> list[Report]:
        """Return the grammars' reports that have come in since the last call."""


class LocalSearch:
    """`Searches` in the caller's thread. It keeps no frames."""

    settled = True

    def __init__(self, plan: Plan) -> None:
        self._load(plan)
        self._active = np.ones(len(plan.targets), bool)
        self.upto = 0

    def _load(self, plan: Plan) -> None:
        self.plan = plan
        self._search = open_search(plan.share(range(len(plan.costs))))
        self._found: list[Candidates] = []
        self._reports: list[Report] = []

    def reset(self) -> None:
        self.upto, self._found, self._reports = 0, [], []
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
            self._reports += self._search.reports
            self.upto = block.first + len(block.rows)

    def settle(self) -> None:
        pass

    def take(self) -> list[Candidates]:
        found, self._found = self._found, []
        return found

    def take_reports(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports


class Decoder:
    """Runs the front end before the searches, and after them the pickers and any `rescorer`.

    `process` and `flush` wait for the searches and the rescorer. With a deadline to keep, use `feed`, `end`
    and `collect`. `final_digits` is as in `Rescoring`.
    """

    _offset: float
    _last_end: float
    _picked_upto: int
    _replaying_upto: int
    _reports: list[Report]

    def __init__(
        self,
        model: Model,
        searches: Searches,
        rescorer: Rescorer | None = None,
        *,
        final_digits: bool = False,
    ) -> None:
        self.model, self.plan = model, searches.plan
        self.active: Mask = np.ones(len(self.plan.targets), bool)
        self.rescoring = Rescoring(rescorer, final_digits=final_digits) if rescorer else None
        self.on_block: Callable[[Block], None] | None = None
        """It is given the frames that are searched."""
        self._searches = searches
        self._start_stream(0.0)

    def feed(self, samples: Samples, captured: float, *, after_rest: bool = False) -> bool:
        """Return whether the samples gave frames. The last of them was `captured` at this monotonic time.

        `after_rest` says that they were left waiting because the room was silent.
        """
        if self.rescoring:
            self.rescoring.add_samples(samples)
        if blocks := self.front_end.process(samples):
            arrival = self.front_end.arrival(captured)
            if after_rest:
                arrival = arrival._replace(n_replayed=sum(len(block.rows) for block in blocks))
            self._searches.submit(blocks, arrival)
            if self.on_block:
                for block in blocks:
                    self.on_block(block)
        return bool(blocks)

    def end(self) -> None:
        """No more samples will come. The `collect` that gives the last words also starts a new stream."""
        self._ended = True
        if blocks := self.front_end.flush():
            self._searches.submit(blocks, Arrival(time.monotonic(), sum(len(block.rows) for block in blocks)))

    def collect(self, wait: float = 0.0) -> Picked:
        """Return the results that are ready, waiting at most `wait` seconds for a rescorer's answer."""
        is_last = self._ended and self._searches.settled
        decisions = self._decide(is_last)
        picked = self._note_ends(merged(decisions)) if decisions else Picked([], [])
        if self.rescoring:
            searched = self.front_end.passed if self._searches.settled else self._searches.upto
            searched_s = math.inf if is_last else self._offset + searched * self.model.hop / RATE
            picked = self._note_ends(self.rescoring.process(decisions, searched_s, wait))
            self.rescoring.foresee(self._picking.drafting)
        self._note_delivery()
        if is_last and not self.awaits_answer:
            self.reset()
        return picked

    def _note_delivery(self) -> None:
        searches = self._searches
        if searches.settled or searches.upto > self._replaying_upto:
            self._replaying_upto = -1
            if not (self.rescoring and self.rescoring.is_holding):
                self._delivered_s = self._offset + searches.upto * self.model.hop / RATE

    def _decide(self, is_last: bool) -> list[Decision]:
        """Decide as far as every search has answered, so that a late competitor is never overlooked."""
        upto = self._searches.upto
        self._found += self._searches.take()
        self._reports += self._searches.take_reports()
        if not (self._found or self._reports or self._picking.deciding or is_last):
            return []
        if self._searches.settled:  # The pause that ends a sentence can outlast the frames.
            upto = max(upto, min(self.front_end.passed, upto + _LONGEST_WAIT))
        if upto <= self._picked_upto and not is_last:
            return []
        self._picked_upto = max(upto, self._picked_upto)
        reports, self._reports = self._reports, []
        decisions = self._picking.process(self._candidates(), reports, self._picked_upto)
        return decisions + self._picking.flush() if is_last else decisions

    def _note_ends(self, picked: Picked) -> Picked:
        """Remember where the last word ended, since a replay must not go back before it."""
        self._last_end = max([self._last_end, *(word.end for word in picked.final_words)])
        return picked

    def process(self, samples: Samples) -> Picked:
        self.feed(samples, time.monotonic())
        return self._collect_all()

    def flush(self) -> Picked:
        self.end()
        return self._collect_all()

    def _collect_all(self) -> Picked:
        self._searches.settle()
        picked = self.collect()
        while self.awaits_answer:
            picked = picked.joined(self.collect(_ANSWER_SLICE_S))
        return picked

    @property
    def awaits_answer(self) -> bool:
        """Whether the next result waits for the rescorer, so that `collect` should be called again soon."""
        return bool(self.rescoring and self.rescoring.awaits_answer)

    @property
    def delivered_s(self) -> float:
        """The time up to which the active words have been searched for, and every result collected.

        Read it just after `collect` or `listen`. It is infinite if nothing that was fed is outstanding.
        """
        if self._searches.settled and not (self.rescoring and self.rescoring.is_holding):
            return math.inf
        return min(self._delivered_s, self._last_end) if self._replaying_upto >= 0 else self._delivered_s

    @property
    def stream_start(self) -> float:
        """The time of frame zero, in seconds of audio."""
        return self._offset

    @property
    def cadence(self) -> Cadence:
        return self.front_end.cadence

    @property
    def deciding(self) -> bool:
        return self._picking.deciding or bool(self.rescoring and self.rescoring.is_holding)

    def reset(self) -> None:
        """Start a new stream for the same words."""
        if self.rescoring:
            self.rescoring.reset()
        self._start_stream(0.0)

    def _start_stream(self, offset: float) -> None:
        """Start the first pass afresh, with its first sample at `offset` seconds."""
        self.front_end = self.model.front_end()
        self._offset = self._last_end = offset
        self._ended = False
        self._searches.reset()
        self._delivered_s = offset
        self._replaying_upto = -1
        self._found: list[Candidates] = []
        self._reports = []
        self._start_picking()

    def listen(self, active: Mask, since: float = 0.0) -> None:
        """Search for the `active` words. Those that were not active count from `since` seconds of audio.

        The searches go back to the end of the last detection, so a word that has begun is not lost.
        """
        self._active_from[active & ~self.active] = self._frame(since)
        self._any_joined_late = bool(self._active_from.any())
        self._activate(active)
        self._replaying_upto = self._searches.upto
        self._searches.restart(self.plan, self.front_end.width, active, self._frame(self._last_end))

    def change(self, model: Model, plan: Plan, active: Mask, *, since: float, now: float) -> None:
        """Do as `listen` does, for another plan. Another model starts a new stream at `now` seconds."""
        if model is not self.model:
            self.model = model
            self._start_stream(now)
        if plan is not self.plan:
            self._found, self._reports = [], []
        self.plan, self.active = plan, np.zeros(len(plan.targets), bool)
        self._start_picking()  # The replay brings back whatever the old picker had not yet decided.
        self.listen(active, since)

    def _start_picking(self) -> None:
        floor = self.rescoring.settings.floor if self.rescoring else 1.0
        self._picking = Picking(self.plan, self.model.hop, self._offset, floor)
        self._activate(self.active)
        self._picked_upto = self._searches.upto
        self._active_from = np.zeros(len(self.plan.targets), np.int64)
        self._any_joined_late = False

    def _activate(self, active: Mask) -> None:
        self.active = active
        self._picking.narrow(active)
        if self.rescoring:
            self.rescoring.listen(self.plan, active)

    def _candidates(self) -> Candidates:
        """Take the candidates, less the words that were half over before they were listened for."""
        found, self._found = joined(self._found), []
        if not (len(found) and self._any_joined_late):
            return found
        in_time = found["start"] + found["end"] >= 2 * self._active_from[found["word"]]
        return found if in_time.all() else found[in_time]

    def _frame(self, seconds: float) -> int:
        return max(0, round((seconds - self._offset) * RATE / self.model.hop))


def warm_up(model: Model, plan: Plan) -> None:
    """Load or compile the kernels of the front end and the watch now, and not at a frame with a deadline."""
    front_end = model.front_end()
    front_end.process(np.random.default_rng(0).uniform(-0.5, 0.5, RATE // 2).astype(np.float32))
    front_end.flush()
    n_jobs = len(plan.costs) - len(plan.vocabulary.grammars)
    for job in {0, max(n_jobs - 1, 0)}:  # A keyword, and any digit loop.
        if watch := plan.watch([job], np.ones(len(plan.targets), bool)):
            watch.wakes(Block(0, np.zeros((1, front_end.width), np.float32)))
