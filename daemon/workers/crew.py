"""Workers as their master sees them: who has joined, what each one owes, and who has failed."""

import itertools
import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import zmq

from ...dsp import VoxdialError
from ...spotting.stages import Watch
from ..sockets.endpoints import Sockets
from ..sockets.quick import POLLIN, has_message, receive_parts, send_pair
from . import wire
from .processes import Processes, process_state
from .wire import Bye, Hello, Load, Order, Ping, Result, Task

_log = logging.getLogger(__name__)

_COMPILE_PATIENCE = 300.0
"""Seconds for a worker's first share, for which it may have to compile its kernels."""
_LOAD_BYTES_PER_SECOND = 2e6
_PING_AFTER = 1.5
MAX_MEMBERS = 256
_MAX_MESSAGES_PER_POLL = 256
"""So that a flood of messages cannot hold up the frames."""

next_serial = itertools.count(1).__next__


@dataclass(slots=True)
class Owed:
    serial: int
    patience: float
    """Seconds allowed beyond the usual time-out."""
    n_frames: int = 0
    """Zero for orders other than frames, and for frames whose results are no longer wanted."""
    end: int = 0


@dataclass(slots=True)
class Slot:
    jobs: list[int] = field(default_factory=list)
    cost: float = 0.0
    busy: float = 0.0
    """Seconds spent on `frames`. Both fade, so that their ratio follows the present load."""
    frames: float = 0.0


class Member:
    """One worker, as its master sees it."""

    def __init__(self, hello: Hello, transmit: Callable[[bytes], object], *, own: bool) -> None:
        self.hello = hello
        self.own = own
        """Whether the master started it."""
        self.name = f"worker {hello.pid}" + ("" if own else f" on {hello.host}")
        self.ready = False
        """Whether its kernels are warm."""
        self.slots = [Slot() for _ in range(hello.slots)]
        self.owed: deque[Owed] = deque()
        self.heard = time.monotonic()
        self.sent = self.answered = 0
        """Frame numbers."""
        self.last_restart = 0
        """The serial number of that order."""
        self.idle = False
        self.watch: Watch | None = None
        self.asleep = False
        """Whether its `watch` gets the frames in its place."""
        self._transmit = transmit

    def send(self, order: Order | Task, n_frames: int = 0, end: int = 0) -> None:
        message = wire.encode(order)
        patience = 0.0
        if isinstance(order, Load):
            patience = 2 + len(message) / _LOAD_BYTES_PER_SECOND if self.ready else _COMPILE_PATIENCE
        if not self.owed:
            self.heard = time.monotonic()
        self.owed.append(Owed(order.serial, patience, n_frames, end))
        self._transmit(message)


class Employer(Protocol):
    """Whoever gives a crew its orders: the pool, a relay or a team."""

    def joined(self, member: Member) -> None: ...

    def answered(self, member: Member, owed: Owed, result: Result) -> None:
        """May raise `VoxdialError`, which drops the member."""

    def lost(self, member: Member, reason: str) -> None: ...


class Crew:
    """The workers of `processes`, and any that join at `listen`. One may owe a reply for `timeout` seconds.

    Nothing happens between calls, and each call tells its `employer` what did.
    """

    def __init__(
        self,
        sockets: Sockets,
        processes: Processes | None,
        *,
        listen: str | None = None,
        timeout: float = 1.0,
    ) -> None:
        self.timeout = timeout
        self.malformed = 0
        self._processes = processes
        self._members: dict[tuple[zmq.Socket, bytes], Member] = {}
        self._own_socket = None
        self.sockets: list[zmq.Socket] = []
        if processes and processes.count:
            self._own_socket = sockets.bind(zmq.ROUTER, processes.endpoint, rcvhwm=16)
            self.sockets.append(self._own_socket)
        if listen:
            limit = wire.MAX_REPLY_BYTES
            self.sockets.append(
                sockets.bind(zmq.ROUTER, listen, prefer_curve=True, maxmsgsize=limit, rcvhwm=16)
            )
        self._poll_items = [(socket, POLLIN) for socket in self.sockets]

    @property
    def members(self) -> list[Member]:
        return list(self._members.values())

    @property
    def assembled(self) -> bool:
        """Whether the master's own workers are ready, or one has failed and is not worth waiting for."""
        n_ready = sum(member.own and member.ready for member in self._members.values())
        return not self._processes or n_ready == self._processes.count or self._processes.restarts > 0

    def poll(self, employer: Employer, seconds: float = 0.0) -> None:
        """Handle the messages that are in, waiting at most this long for the first."""
        if not self._poll_items:
            return
        for socket, _ in zmq.zmq_poll(self._poll_items, max(0, int(seconds * 1000))):
            for _ in range(_MAX_MESSAGES_PER_POLL):
                identity, *frames = receive_parts(socket)
                self._receive(employer, socket, identity, frames)
                if not has_message(socket):
                    break

    def check(self, employer: Employer) -> None:
        """Drop the workers that have died, stopped or fallen silent, and ping those that are idle."""
        died = self._processes.tend() if self._processes else {}
        now = time.monotonic()
        for member in self.members:
            pid, is_late = member.hello.pid, member.owed and now - member.heard > self.timeout
            if member.own and pid in died:
                status = died.pop(pid)
                reason = f"killed by signal {-status}" if status < 0 else f"exit status {status}"
                self.drop(employer, member, reason)
            elif member.own and is_late and process_state(pid) == "T":
                self.drop(employer, member, "its process is stopped")
        for pid, status in died.items():
            _log.warning("worker %d ended with status %d before it joined", pid, status)
        self.drop_overdue(employer)
        for member in self._members.values():
            if not member.owed and time.monotonic() - member.heard > _PING_AFTER:
                member.send(Ping(next_serial()))

    def drop_overdue(self, employer: Employer) -> None:
        now = time.monotonic()
        self.poll(employer)
        for member in self.members:
            silence = now - member.heard
            if member.owed and silence > self.timeout + member.owed[0].patience:
                # On a busy machine a slow worker is not a dead one, and replacing it would only add load.
                excusable = member.own and silence < _COMPILE_PATIENCE / 10
                if not (excusable and process_state(member.hello.pid) in ("R", "D")):
                    self.drop(employer, member, f"no reply for {silence:.1f} s")

    def drop(self, employer: Employer, member: Member, reason: str) -> None:
        for key, known in self._members.items():
            if known is member:
                del self._members[key]
                if self._processes and member.own:
                    self._processes.kill(member.hello.pid)
                employer.lost(member, reason)
                return

    def _receive(self, employer: Employer, socket: zmq.Socket, identity: bytes, frames: list[bytes]) -> None:
        member = self._members.get((socket, identity))
        try:
            if len(frames) != 1:
                raise VoxdialError(f"a reply came in {len(frames)} parts")
            reply = wire.decode_reply(frames[0])
            if isinstance(reply, Hello):
                self._greet(employer, socket, identity, reply)
            elif member is None:
                pass  # The tail of a worker that was dropped. It says hello again when orders stop.
            elif isinstance(reply, Bye):
                self.drop(employer, member, reply.reason)
            elif member.owed and member.owed[0].serial == reply.serial:
                member.heard = time.monotonic()
                employer.answered(member, member.owed.popleft(), reply)
        except VoxdialError as error:
            self.malformed += 1
            _log.debug("%s", error)
            if member is not None:
                self.drop(employer, member, str(error))

    def _greet(self, employer: Employer, socket: zmq.Socket, identity: bytes, hello: Hello) -> None:
        transmit = partial(send_pair, socket, identity)
        if known := self._members.get((socket, identity)):
            if known.hello == hello:
                return
            self.drop(employer, known, "it is joining again")
        if hello.version != wire.VERSION:
            transmit(wire.encode(Bye(f"it speaks version {wire.VERSION}, and this worker {hello.version}")))
        elif len(self._members) >= MAX_MEMBERS:
            transmit(wire.encode(Bye(f"it already has the limit of {MAX_MEMBERS} workers")))
        else:
            member = self._members[socket, identity] = Member(hello, transmit, own=socket is self._own_socket)
            employer.joined(member)
