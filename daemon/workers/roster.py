"""The workers that have joined a master or a relay, and the replies that each one owes."""

import itertools
import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import zmq

from ...dsp import VoxdialError
from ..sockets.endpoints import Sockets
from . import wire
from .wire import Bye, Hello, Load, Order, Ping, Result

_log = logging.getLogger(__name__)

COMPILE_PATIENCE = 300.0
"""Seconds for a worker's first share, for which it may have to compile its kernels."""
_LOAD_BYTES_PER_SECOND = 2e6
_PING_AFTER = 0.9
_MAX_MEMBERS = 256
_MAX_MESSAGES_PER_POLL = 256
"""So that a flood of messages cannot hold up the frames."""

# Plain integers: pyzmq's enumerations cost microseconds at each use.
_EVENTS, _POLLIN, _RCVMORE, _SNDMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE), int(zmq.SNDMORE)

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
        self.ready = False
        self.slots = [Slot() for _ in range(hello.slots)]
        self.owed: deque[Owed] = deque()
        self.heard = time.monotonic()
        self.sent = self.answered = 0
        """Frame numbers."""
        self.last_restart = 0
        """The serial number of that order."""
        self.idle = False
        self._transmit = transmit

    def send(self, order: Order, n_frames: int = 0, end: int = 0) -> None:
        message = wire.encode(order)
        patience = 0.0
        if isinstance(order, Load):
            patience = 2 + len(message) / _LOAD_BYTES_PER_SECOND if self.ready else COMPILE_PATIENCE
        if not self.owed:
            self.heard = time.monotonic()
        self.owed.append(Owed(order.serial, patience, n_frames, end))
        self._transmit(message)


class Listener(Protocol):
    def joined(self, member: Member) -> None: ...

    def answered(self, member: Member, owed: Owed, result: Result) -> None:
        """May raise `VoxdialError`, which drops the member."""

    def lost(self, member: Member, reason: str) -> None: ...


class Roster:
    """Listens for workers, matches their replies to their orders, and drops those that fall silent."""

    def __init__(self, listener: Listener, timeout: float) -> None:
        self.timeout = timeout
        self.malformed = 0
        self.sockets: dict[zmq.Socket, bool] = {}
        self._members: dict[tuple[zmq.Socket, bytes], Member] = {}
        self._listener = listener
        self._poll_items: list[tuple[zmq.Socket, int]] = []

    @property
    def members(self) -> list[Member]:
        return list(self._members.values())

    def listen(self, sockets: Sockets, endpoint: str, *, own: bool = False) -> None:
        socket = sockets.bind(
            zmq.ROUTER, endpoint, prefer_curve=not own, maxmsgsize=wire.MAX_REPLY_BYTES, rcvhwm=16
        )
        self.sockets[socket] = own
        self._poll_items.append((socket, _POLLIN))

    def poll(self, seconds: float = 0.0) -> None:
        """Handle the messages that are in, waiting at most this long for the first."""
        if not self._poll_items:
            return
        for socket, _ in zmq.zmq_poll(self._poll_items, max(0, int(seconds * 1000))):
            for _ in range(_MAX_MESSAGES_PER_POLL):
                identity, frames = socket.recv(), [socket.recv()]
                while socket.get(_RCVMORE):
                    frames.append(socket.recv())
                self._receive(socket, identity, frames)
                if not socket.get(_EVENTS) & _POLLIN:
                    break

    def ping_idle(self) -> None:
        now = time.monotonic()
        for member in self._members.values():
            if not member.owed and now - member.heard > _PING_AFTER:
                member.send(Ping(next_serial()))

    def drop_overdue(self, excused: Callable[[Member], bool] = lambda member: False) -> None:
        now = time.monotonic()
        self.poll()
        for member in self.members:
            silence = now - member.heard
            if member.owed and silence > self.timeout + member.owed[0].patience and not excused(member):
                self.drop(member, f"no reply for {silence:.1f} s")

    def drop(self, member: Member, reason: str) -> None:
        for key, known in self._members.items():
            if known is member:
                del self._members[key]
                self._listener.lost(member, reason)
                return

    def _receive(self, socket: zmq.Socket, identity: bytes, frames: list[bytes]) -> None:
        member = self._members.get((socket, identity))
        try:
            if len(frames) != 1:
                raise VoxdialError(f"a reply came in {len(frames)} parts")
            reply = wire.decode_reply(frames[0])
            if isinstance(reply, Hello):
                self._greet(socket, identity, reply)
            elif member is None:
                pass  # The tail of a worker that was dropped. It says hello again when orders stop.
            elif isinstance(reply, Bye):
                self.drop(member, reply.reason)
            elif member.owed and member.owed[0].serial == reply.serial:
                member.heard = time.monotonic()
                self._listener.answered(member, member.owed.popleft(), reply)
        except VoxdialError as error:
            self.malformed += 1
            _log.debug("%s", error)
            if member is not None:
                self.drop(member, str(error))

    def _greet(self, socket: zmq.Socket, identity: bytes, hello: Hello) -> None:
        def transmit(message: bytes) -> None:
            socket.send(identity, _SNDMORE)
            socket.send(message)

        if known := self._members.get((socket, identity)):
            if known.hello == hello:
                return
            self.drop(known, "it is joining again")
        if hello.version != wire.VERSION:
            transmit(wire.encode(Bye(f"it speaks version {wire.VERSION}, and this worker {hello.version}")))
        elif len(self._members) >= _MAX_MEMBERS:
            transmit(wire.encode(Bye(f"it already has the limit of {_MAX_MEMBERS} workers")))
        else:
            member = self._members[socket, identity] = Member(hello, transmit, own=self.sockets[socket])
            self._listener.joined(member)
