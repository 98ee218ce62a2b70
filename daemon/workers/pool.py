"""Deals the words to the workers, feeds them frames and gathers their candidates, through any fault.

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
from ...spotting.stages import REPLAY_FRAMES, Arrival, Block, Candidates, Plan
from ..sockets import events
from . import balance, wire
from .crew import Crew, Member, Owed, Slot, next_serial
from .engine import Engine
from .history import History
from .timing import FrameTimes
from .wire import Frames, Hello, Load, Restart, Result

_log = logging.getLogger(__name__)

_WINDOW = 4
"""Orders in flight to one worker. Further frames wait in the history, and go out in larger blocks."""
_FADE_FRAMES = 500
_MEASURED_AFTER_FRAMES = 100
_REBALANCE_ABOVE = 0.1
"""Of a frame period. Below this, the measured times are mostly overhead."""
_REBALANCE_GAIN = 0.85
_CHECK_EVERY = 0.1


class _Pending(NamedTuple):
    end: int
    n_frames: int
    arrival: Arrival
    submitted: float


class Pool:
    """A decoder's `Searches` on a crew. With no worker to hand, the master searches all the words itself.

    `width` is the front end's, and `period` the frames' deadline in seconds. Results that are more than
    `max_delay` seconds late are given up, which `on_skip` is told of; with infinity, none ever are.
    """

    def __init__(
        self,
        crew: Crew,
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
        self._crew, self._width, self._publish, self._on_skip = crew, width, publish, on_skip
        self._active = b"\1" * len(plan.words)
        self._engine = Engine()
        self._inline_orders: deque[bytes] = deque()
        self._inline = Member(
            Hello(wire.VERSION, 0, os.getpid(), "", 1), self._inline_orders.append, own=False
        )
        self._working: list[Member] = []
        """Those who hold jobs. The first deal waits until it is needed, so that the workers can join."""
        self._skipped_at = -math.inf
        self.reset()

    def reset(self) -> None:
        self.upto = self._origin = 0
        self._complete = 0
        """Like `upto`, but a `restart` sets it back. Candidates from before it are a replay's repeats."""
        self._history = History()
        self._pending: deque[_Pending] = deque()
        self._found: list[Candidates] = []
        for member in self._working:
            self._replay(member)

    def restart(self, plan: Plan, width: int, active: Mask, origin: int) -> None:
        self._active = active.tobytes()
        self._origin = self._complete = min(origin, self.upto)
        if plan is self.plan:
            for member in self._working:
                self._replay(member)
            return
        self.plan, self._width, self._found = plan, width, []
        for member in (self._inline, *self._crew.members):
            member.slots = [Slot() for _ in member.slots]
        if self._working:
            self._working = []
            self._deal()

    def submit(self, blocks: list[Block], arrival: Arrival) -> None:
        if not self._working:
            self._deal()
        n_frames = 0
        for block in blocks:
            self._history.append(block)
            n_frames += len(block.rows)
            for member in self._working:
                if member.asleep and member.watch and member.watch.wakes(block):
                    member.sent = member.answered = member.watch.resume
                    member.asleep = False
        end = self._history.end
        self._pending.append(_Pending(end, n_frames, arrival, time.monotonic()))
        made: dict[int, tuple[Frames, int]] = {}
        for member in self._working:
            if member.idle or member.asleep:
                member.sent = member.answered = end
            else:
                self._feed(member, made)
        if not made:
            self._advance()

    @property
    def settled(self) -> bool:
        return not self._pending and self._answered() >= self._history.end

    def wait(self, until: float) -> bool:
        """Gather results until all are in, or until this monotonic time. Returns `settled`."""
        if not self._working:
            self._deal()
        while True:
            while self._inline_orders:
                order = wire.decode_order(self._inline_orders.popleft())
                assert isinstance(order, wire.Order)
                self._gather(self._inline, self._inline.owed.popleft(), self._engine.obey(order))
            if self.settled:
                return True
            left = until - time.monotonic()
            self._crew.poll(self, left)
            if left < 0.001:  # The shortest wait that ZeroMQ offers.
                return self.settled

    def settle(self) -> None:
        while not self.wait(time.monotonic() + _CHECK_EVERY):
            self.check()

    def take(self) -> list[Candidates]:
        found, self._found = self._found, []
        return found

    def assemble(self, seconds: float) -> bool:
        """Give the master's own workers this long to join and warm up. Returns whether the wait is over."""
        self._crew.poll(self, seconds)
        self._crew.check(self)
        return self._crew.assembled

    def check(self) -> None:
        """Deal with dead workers, overload and imbalance. Call it each second, and when results are late."""
        self._crew.check(self)
        now = time.monotonic()
        if self._pending and now - self._pending[0].submitted > self.max_delay:
            self._skip(now)
        elif self.overloaded and not self._pending and now - self._skipped_at > self.max_delay:
            self.overloaded = False
            _log.warning("the workers have caught up")
            self._publish(events.OverloadEnded(self.skipped_frames))
        self._rebalance(now)

    def status(self) -> list[events.WorkerStatus]:
        return [
            events.WorkerStatus(
                pid=member.hello.pid,
                host=member.hello.host,
                ready=member.ready,
                jobs=sum(len(slot.jobs) for slot in member.slots),
                slots=len(member.slots),
                load=round(max(slot.busy / (slot.frames or 1) for slot in member.slots) / self.period, 4),
            )
            for member in self._crew.members
        ]

    # What the crew calls.

    def joined(self, member: Member) -> None:
        """A new worker warms its kernels on each kind of job. Every other one starts from the far end, so
        that two which have to compile them share the work."""
        costs = self.plan.costs
        for job in sorted({0, int(costs.argmax()), len(costs) - 1}, reverse=len(self._crew.members) % 2 == 0):
            shares = [self._pack([job])] * len(member.slots)
            member.send(Load(next_serial(), self._width, len(self.plan.words), shares))

    def answered(self, member: Member, owed: Owed, result: Result) -> None:
        if member.ready:
            self._gather(member, owed, result)
            return
        if member.owed:
            return
        member.ready = True
        _log.log(logging.DEBUG if member.own else logging.INFO, "%s has joined", member.name)
        self._publish(events.WorkerJoined(member.hello.pid, member.hello.host))
        if self._working:
            self._deal()

    def lost(self, member: Member, reason: str) -> None:
        _log.warning("lost %s: %s", member.name, reason)
        if member.ready:
            self._publish(events.WorkerLost(member.hello.pid, member.hello.host, reason))
            if self._working:
                self._deal()

    # Frames.

    def _gather(self, member: Member, owed: Owed, result: Result) -> None:
        if owed.n_frames:
            if len(result.busy_us) != len(member.slots):
                raise VoxdialError(f"a result has {len(result.busy_us)} times for {len(member.slots)} slots")
            if result.candidates:
                found = result.found(len(self.plan.words), owed.end)
                repeats = owed.end - owed.n_frames < self._complete
                self._found.append(found[found["frame"] >= self._complete] if repeats else found)
            keep = 1 - owed.n_frames / _FADE_FRAMES
            for slot, busy_us in zip(member.slots, result.busy_us, strict=True):
                slot.busy = slot.busy * keep + busy_us * 1e-6
                slot.frames = slot.frames * keep + owed.n_frames
            member.answered = owed.end
            if result.asleep and member.watch and owed.end == self._history.end:
                member.watch.start(owed.end)
                member.asleep = True
            self._advance()
        elif result.idle and owed.serial == member.last_restart:
            member.idle = True
            self._move(member, self._history.end)
            self._advance()
        if member.sent < self._history.end and member in self._working:
            self._feed(member, {})

    def _feed(self, member: Member, made: dict[int, tuple[Frames, int]]) -> None:
        """`made` keeps each order and its end, by starting frame, for the members that are in step."""
        while member.sent < self._history.end and len(member.owed) < _WINDOW:
            if member.sent not in made:
                block = self._history.read(member.sent)
                made[member.sent] = Frames.of(next_serial(), block), block.first + len(block.rows)
            order, member.sent = made[member.sent]
            member.send(order, member.sent - order.first, member.sent)

    def _answered(self) -> int:
        upto = self._history.end
        for member in self._working:
            upto = member.answered if member.answered < upto else upto
        return upto

    def _advance(self) -> None:
        upto = self._answered()
        self._complete = max(self._complete, upto)
        if upto > self.upto:
            self.upto = upto
            now = time.monotonic()
            while self._pending and self._pending[0].end <= upto:
                done = self._pending.popleft()
                self.times.searched(done.n_frames, done.arrival, now, self.period)
            self._history.forget_before(upto - REPLAY_FRAMES)

    def _replay_start(self) -> int:
        return max(self._origin, self.upto - REPLAY_FRAMES, self._history.run_start(self.upto))

    def _replay(self, member: Member) -> None:
        self._move(member, self._replay_start())
        jobs = [job for slot in member.slots for job in slot.jobs]
        member.watch = self.plan.watch(jobs, np.frombuffer(self._active, bool))
        member.idle, member.last_restart = False, next_serial()
        member.send(Restart(member.last_restart, self._active))
        self._feed(member, {})

    @staticmethod
    def _move(member: Member, frame: int) -> None:
        member.sent, member.answered, member.asleep = frame, frame, False
        for owed in member.owed:
            owed.n_frames = 0

    def _skip(self, now: float) -> None:
        """Let the workers that are too far behind start afresh at the present frame."""
        for member in self._working:
            if member.answered < self._pending[0].end:
                self._move(member, self._history.end)
        self.skipped_frames += sum(pending.n_frames for pending in self._pending)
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

    def _available(self) -> tuple[list[Member], list[float]]:
        """Who can work, and the seconds that each of their slots takes for a unit of cost."""
        members = [member for member in self._crew.members if member.ready] or [self._inline]
        slots = [slot for member in members for slot in member.slots]
        paces = [
            slot.busy / slot.frames / slot.cost if slot.cost and slot.frames >= _MEASURED_AFTER_FRAMES else 0
            for slot in slots
        ]
        usual = float(np.median([pace for pace in paces if pace] or [1.0]))
        return members, [pace or usual for pace in paces]

    def _deal(self) -> None:
        members, paces = self._available()
        shares = iter(balance.split(self.plan.costs, paces))
        if self._inline not in members:
            members.append(self._inline)  # So that it is relieved of its words.
        is_first, self._working = not self._working, []
        for member in members:
            dealt = [next(shares, []) for _ in member.slots]
            if any(dealt):
                self._working.append(member)
            if dealt == [slot.jobs for slot in member.slots] and not is_first:
                continue
            member.slots = [Slot(jobs, float(self.plan.costs[jobs].sum())) for jobs in dealt]
            member.send(Load(next_serial(), self._width, len(self.plan.words), list(map(self._pack, dealt))))
            if any(dealt):
                self._replay(member)
            else:
                self._move(member, self._history.end)
        self._advance()

    def _rebalance(self, now: float) -> None:
        slots = [slot for member in self._working if not member.idle for slot in member.slots if slot.jobs]
        costs_now = (slot.busy / slot.frames if slot.frames else math.inf for slot in slots)
        self.frame_cost = slowest = max(costs_now, default=0.0)
        if not slots or any(slot.frames < _MEASURED_AFTER_FRAMES for slot in slots):
            return
        if slowest < _REBALANCE_ABOVE * self.period:
            return
        _, paces = self._available()
        costs = self.plan.costs
        hoped = balance.finish_time(costs, balance.split(costs, paces), paces)
        # A replay that outlasts `max_delay` would lose frames, so it waits for a pause in the speech.
        affordable = (self.upto - self._replay_start()) * hoped < self.max_delay / 2
        if hoped < _REBALANCE_GAIN * slowest and (affordable or self.overloaded):
            self.rebalances += 1
            self._deal()
            jobs = [worker.jobs for worker in self.status()]
            _log.info("rebalanced the workers' jobs to %s", jobs)
            self._publish(events.Rebalanced(jobs))
