"""Assigns the words to the workers, feeds them frames and gathers their candidates, through any fault.

Every change (a worker lost or gained, new shares, new active words) is made the same way: the searches
restart and are replayed the recent frames. While none of a worker's words is under way, a `Watch` may stand
in for it.
"""

import logging
import math
import os
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Mask
from ...spotting.stages import REPLAY_FRAMES, Arrival, Block, Candidates, Plan, Report
from ..sockets import events
from . import balance, wire
from .engine import Engine
from .history import History
from .registry import PendingRequest, Slot, WorkerHandle, WorkerRegistry, next_serial
from .timing import FrameTimes
from .wire import Frames, Hello, Load, Restart, Result

_log = logging.getLogger(__name__)

_WINDOW = 4
"""Most requests in flight to a worker. Further frames wait in the history, and go out in larger blocks."""
_DECAY_FRAMES = 500
_MEASURED_AFTER_FRAMES = 100
_REBALANCE_ABOVE = 0.1
"""The load, as a fraction of the frame period, below which the measured times are mostly overhead."""
_REBALANCE_GAIN = 0.85
_CHECK_EVERY = 0.1


class _Submission(NamedTuple):
    end: int
    n_frames: int
    arrival: Arrival
    submitted: float


def _jobs_of_each_kind(plan: Plan) -> set[int]:
    # Single words come first among the jobs, then any digit loop, and then one job for each grammar.
    last_jobs = range(len(plan.costs))[-1 - len(plan.vocabulary.grammars) :]
    return {0, int(plan.costs.argmax()), *last_jobs}


def compile_searches(plan: Plan, width: int) -> None:
    """Compile a plan's kernels in this process, so that this machine's workers find them in the cache."""
    for job in _jobs_of_each_kind(plan):
        share = plan.share([job]).to_bytes(compress=False)
        Engine().handle(Load(0, width, len(plan.targets), [share]))


class Pool:
    """A decoder's `Searches`, run by a registry's workers. With no worker, the master does the search itself.

    `width` is the front end's, and `period` the frames' deadline in seconds. Results that are more than
    `max_delay` seconds late are given up, which `on_skip` is told of; with infinity, none ever are.
    """

    def __init__(
        self,
        registry: WorkerRegistry,
        plan: Plan,
        width: int,
        period: float,
        *,
        max_delay: float = math.inf,
        publish: events.Publish = lambda event: None,
        on_skip: Callable[[], None] = lambda: None,
    ) -> None:
        self.plan, self.period, self.max_delay = plan, period, max_delay
        self.times = FrameTimes(period)
        self.overloaded = False
        self.skipped_frames = 0
        self.rebalances = 0
        self.frame_cost = math.inf
        """Seconds that the slowest worker takes over a frame, as of the last `check`."""
        self._registry, self._width, self._publish, self._on_skip = registry, width, publish, on_skip
        self._active = b"\1" * len(plan.targets)
        self._engine = Engine()
        self._inline_requests: deque[bytes] = deque()
        hello = Hello(wire.VERSION, 0, os.getpid(), "", 1)
        self._inline = WorkerHandle(hello, self._inline_requests.append, is_child=False)
        self._assigned: list[WorkerHandle] = []
        """The workers that hold jobs. The first assignment is put off, so that workers have time to join."""
        self._skipped_at = -math.inf
        self.reset()

    def reset(self) -> None:
        self.upto = self._origin = 0
        self._complete = 0
        """Candidates before this frame are a replay's repeats. It is `upto`, unless `restart` set it back."""
        self._history = History()
        self._submissions: deque[_Submission] = deque()
        self._found: list[Candidates] = []
        self._reports: list[Report] = []
        for worker in self._assigned:
            self._replay(worker)

    def restart(self, plan: Plan, width: int, active: Mask, origin: int) -> None:
        self._active = active.tobytes()
        self._origin = self._complete = min(origin, self.upto)
        if plan is self.plan:
            for worker in self._assigned:
                self._replay(worker)
            return
        self.plan, self._width, self._found, self._reports = plan, width, [], []
        for worker in (self._inline, *self._registry.workers):
            worker.slots = [Slot() for _ in worker.slots]
        if self._assigned:
            self._assigned = []
            self._assign()

    def submit(self, blocks: list[Block], arrival: Arrival) -> None:
        if not self._assigned:
            self._assign()
        n_frames = 0
        for block in blocks:
            self._history.append(block)
            n_frames += len(block.rows)
            for worker in self._assigned:
                if worker.asleep and worker.watch and worker.watch.wakes(block):
                    worker.sent = worker.answered = worker.watch.resume
                    worker.asleep = False
        end = self._history.end
        self._submissions.append(_Submission(end, n_frames, arrival, time.monotonic()))
        built: dict[int, tuple[Frames, Block]] = {}
        for worker in self._assigned:
            if worker.idle or worker.asleep:
                worker.sent = worker.answered = end
            else:
                self._feed(worker, built)
        if not built:
            self._advance()

    @property
    def settled(self) -> bool:
        return not self._submissions and self._answered() >= self._history.end

    def wait(self, until: float) -> bool:
        """Gather results until all are in, or until this monotonic time. Returns `settled`."""
        if not self._assigned:
            self._assign()
        while True:
            while self._inline_requests:
                request = wire.decode_request(self._inline_requests.popleft())
                assert isinstance(request, wire.Request)
                self._gather(self._inline, self._inline.pending.popleft(), self._engine.handle(request))
            if self.settled:
                return True
            left = until - time.monotonic()
            self._registry.poll(self, left)
            if left < 0.001:  # The shortest wait that ZeroMQ offers.
                return self.settled

    def settle(self) -> None:
        while not self.wait(time.monotonic() + _CHECK_EVERY):
            self.check()

    def take(self) -> list[Candidates]:
        found, self._found = self._found, []
        return found

    def take_reports(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports

    def wait_for_children(self, seconds: float) -> bool:
        """Give the master's own workers this long to join and warm up. Returns whether the wait is over."""
        self._registry.poll(self, seconds)
        self._registry.check(self)
        return self._registry.children_ready

    def check(self) -> None:
        """Deal with dead workers, overload and imbalance. Call it each second, and when results are late."""
        self._registry.check(self)
        now = time.monotonic()
        if self._submissions and now - self._submissions[0].submitted > self.max_delay:
            self._skip(now)
        elif self.overloaded and not self._submissions and now - self._skipped_at > self.max_delay:
            self.overloaded = False
            _log.warning("the workers have caught up")
            self._publish(events.OverloadEnded(self.skipped_frames))
        self._rebalance(now)

    def status(self) -> list[events.WorkerStatus]:
        return [
            events.WorkerStatus(
                pid=worker.hello.pid,
                host=worker.hello.host,
                ready=worker.ready,
                jobs=sum(len(slot.jobs) for slot in worker.slots),
                slots=len(worker.slots),
                load=round(max(slot.busy / (slot.frames or 1) for slot in worker.slots) / self.period, 4),
            )
            for worker in self._registry.workers
        ]

    # The registry's `Listener`.

    def on_join(self, worker: WorkerHandle) -> None:
        """A new worker warms its kernels on each kind of job. Alternate workers go in reverse order, so
        that two which have to compile them share the work."""
        for job in sorted(_jobs_of_each_kind(self.plan), reverse=len(self._registry.workers) % 2 == 0):
            shares = [self._pack([job])] * len(worker.slots)
            worker.send(Load(next_serial(), self._width, len(self.plan.targets), shares))

    def on_result(self, worker: WorkerHandle, request: PendingRequest, result: Result) -> None:
        if worker.ready:
            self._gather(worker, request, result)
            return
        if worker.pending:
            return
        worker.ready = True
        _log.log(logging.DEBUG if worker.is_child else logging.INFO, "%s has joined", worker.name)
        self._publish(events.WorkerJoined(worker.hello.pid, worker.hello.host))
        if self._assigned:
            self._assign()

    def on_loss(self, worker: WorkerHandle, reason: str) -> None:
        _log.warning("lost %s: %s", worker.name, reason)
        if worker.ready:
            self._publish(events.WorkerLost(worker.hello.pid, worker.hello.host, reason))
            if self._assigned:
                self._assign()

    # Frames.

    def _gather(self, worker: WorkerHandle, request: PendingRequest, result: Result) -> None:
        if request.n_frames:
            if len(result.busy_us) != len(worker.slots):
                raise VoxdialError(f"a result has {len(result.busy_us)} times for {len(worker.slots)} slots")
            if result.candidates:
                found = result.found(len(self.plan.targets), request.end)
                repeats = request.end - request.n_frames < self._complete
                self._found.append(found[found["frame"] >= self._complete] if repeats else found)
            if result.reports:
                reports = result.checked_reports(self.plan.vocabulary.grammars, request.end)
                self._reports += [report for report in reports if report.frame >= self._complete]
            keep = 1 - request.n_frames / _DECAY_FRAMES
            for slot, busy_us in zip(worker.slots, result.busy_us, strict=True):
                slot.busy = slot.busy * keep + busy_us * 1e-6
                slot.frames = slot.frames * keep + request.n_frames
            worker.answered = request.end
            if result.asleep and worker.watch and request.end == self._history.end:
                worker.watch.start(request.end)
                worker.asleep = True
            self._advance()
        elif result.idle and request.serial == worker.last_restart:
            worker.idle = True
            self._seek(worker, self._history.end)
            self._advance()
        if worker.sent < self._history.end and worker in self._assigned:
            self._feed(worker, {})

    def _feed(self, worker: WorkerHandle, built: dict[int, tuple[Frames, Block]]) -> None:
        """Send a worker its next frames. `built` caches requests by first frame, for workers in step."""
        while worker.sent < self._history.end and len(worker.pending) < _WINDOW:
            if worker.sent not in built:
                block = self._history.read(worker.sent)
                built[worker.sent] = Frames.of(next_serial(), block), block
            request, block = built[worker.sent]
            worker.sent = block.first + len(block.rows)
            worker.send(request, len(block.rows), worker.sent)
            if worker.watch:
                worker.watch.follow(block)

    def _answered(self) -> int:
        upto = self._history.end
        for worker in self._assigned:
            upto = min(upto, worker.answered)
        return upto

    def _advance(self) -> None:
        upto = self._answered()
        self._complete = max(self._complete, upto)
        if upto > self.upto:
            self.upto = upto
            now = time.monotonic()
            while self._submissions and self._submissions[0].end <= upto:
                done = self._submissions.popleft()
                self.times.searched(done.n_frames, done.arrival, now, self.period)
            self._history.forget_before(upto - REPLAY_FRAMES)

    def _replay_start(self) -> int:
        return max(self._origin, self.upto - REPLAY_FRAMES, self._history.run_start(self.upto))

    def _replay(self, worker: WorkerHandle) -> None:
        self._seek(worker, self._replay_start())
        jobs = [job for slot in worker.slots for job in slot.jobs]
        worker.watch = self.plan.watch(jobs, np.frombuffer(self._active, bool))
        worker.idle, worker.last_restart = False, next_serial()
        worker.send(Restart(worker.last_restart, self._active))
        self._feed(worker, {})

    @staticmethod
    def _seek(worker: WorkerHandle, frame: int) -> None:
        worker.sent, worker.answered, worker.asleep = frame, frame, False
        for request in worker.pending:
            request.n_frames = 0

    def _skip(self, now: float) -> None:
        """Let the workers that are too far behind start afresh at the present frame."""
        for worker in self._assigned:
            if worker.answered < self._submissions[0].end:
                self._seek(worker, self._history.end)
        self.skipped_frames += sum(submission.n_frames for submission in self._submissions)
        self._skipped_at = now
        if not self.overloaded:
            self.overloaded = True
            _log.warning("the workers are over %g s behind, so frames are being skipped", self.max_delay)
            self._publish(events.OverloadBegan(self.skipped_frames))
        self._on_skip()
        self._advance()

    # Shares.

    def _pack(self, jobs: list[int]) -> bytes:
        return self.plan.share(jobs).to_bytes(compress=False) if jobs else b""

    def _available(self) -> tuple[list[WorkerHandle], list[float]]:
        """The workers that are ready, and the seconds that each of their slots takes for a unit of cost."""
        workers = [worker for worker in self._registry.workers if worker.ready] or [self._inline]
        slots = [slot for worker in workers for slot in worker.slots]
        unit_times = [
            slot.busy / slot.frames / slot.cost if slot.cost and slot.frames >= _MEASURED_AFTER_FRAMES else 0
            for slot in slots
        ]
        usual = float(np.median([unit_time for unit_time in unit_times if unit_time] or [1.0]))
        return workers, [unit_time or usual for unit_time in unit_times]

    def _assign(self) -> None:
        workers, unit_times = self._available()
        shares = iter(balance.split(self.plan.costs, unit_times))
        if self._inline not in workers:
            workers.append(self._inline)  # So that it is relieved of its words.
        is_first, self._assigned = not self._assigned, []
        for worker in workers:
            assigned = [next(shares, []) for _ in worker.slots]
            if any(assigned):
                self._assigned.append(worker)
            if assigned == [slot.jobs for slot in worker.slots] and not is_first:
                continue
            worker.slots = [Slot(jobs, float(self.plan.costs[jobs].sum())) for jobs in assigned]
            packed = [self._pack(jobs) for jobs in assigned]
            worker.send(Load(next_serial(), self._width, len(self.plan.targets), packed))
            if any(assigned):
                self._replay(worker)
            else:
                self._seek(worker, self._history.end)
        self._advance()

    def _rebalance(self, now: float) -> None:
        slots = [slot for worker in self._assigned if not worker.idle for slot in worker.slots if slot.jobs]
        costs_now = (slot.busy / slot.frames if slot.frames else math.inf for slot in slots)
        self.frame_cost = slowest = max(costs_now, default=0.0)
        if not slots or any(slot.frames < _MEASURED_AFTER_FRAMES for slot in slots):
            return
        if slowest < _REBALANCE_ABOVE * self.period:
            return
        _, unit_times = self._available()
        costs = self.plan.costs
        predicted = balance.finish_time(costs, balance.split(costs, unit_times), unit_times)
        # A replay that outlasts `max_delay` would lose frames, so it waits for a pause in the speech.
        affordable = (self.upto - self._replay_start()) * predicted < self.max_delay / 2
        if predicted < _REBALANCE_GAIN * slowest and (affordable or self.overloaded):
            self.rebalances += 1
            self._assign()
            jobs = [worker.jobs for worker in self.status()]
            _log.info("rebalanced the workers' jobs to %s", jobs)
            self._publish(events.Rebalanced(jobs))
