"""The control socket and its requests."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

import msgspec
import zmq
from msgspec import Meta

from ...dsp import VoxdialError
from .endpoints import Sockets
from .watch import Watch

MAX_REQUEST_BYTES = 1 << 16
MAX_ANSWERED_BYTES = 1 << 20
"""A request over the limit is told so, up to this size. Beyond it, ZeroMQ drops the connection unread."""
_MAX_UNANSWERED = 64

_log = logging.getLogger(__name__)

_Words = list[Annotated[str, Meta(pattern=r"\S", max_length=200)]]


class Command(msgspec.Struct, tag_field="command", tag=str.lower, forbid_unknown_fields=True):
    """A request's `command` is the name of its class, in lower case."""


class Status(Command):
    pass


class Vocabulary(Command):
    words: _Words | None = None
    add: _Words = []
    remove: _Words = []


class Hook(Command):
    off_hook: bool


class Hangup(Command):
    pass


class Keys(Command):
    keys: Annotated[str, Meta(min_length=1, max_length=64)]


class Reload(Command):
    pass


Request = Status | Vocabulary | Hook | Hangup | Keys | Reload


def check_size(request: bytes) -> None:
    if len(request) > MAX_REQUEST_BYTES:
        raise VoxdialError(f"bad request: its {len(request)} bytes are over the limit of {MAX_REQUEST_BYTES}")


def bind_control(sockets: Sockets, endpoint: str) -> zmq.Socket:
    socket = sockets.bind(zmq.ROUTER, endpoint, maxmsgsize=MAX_ANSWERED_BYTES, rcvhwm=64, linger=200)
    if endpoint.startswith("tcp://") and not socket.curve_server:
        _log.warning(
            "every user of this machine can control calls at %s; use ipc://, or require keys",
            endpoint,
        )
    return socket


def decode_request(message: bytes, schema: Any = Request) -> Any:
    """One of the union `schema`."""
    check_size(message)
    try:
        return msgspec.json.decode(message, type=schema)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise VoxdialError(" ".join(f"bad request: {error}".split())[:300]) from None


class ControlServer:
    """Requests wait in the socket until `start`. With no endpoint it does nothing."""

    def __init__(self, sockets: Sockets, endpoint: str | None) -> None:
        self.malformed = 0
        self._tasks: set[asyncio.Task[None]] = set()
        self._watch: Watch | None = None
        self._socket = None
        if endpoint:
            self._socket = bind_control(sockets, endpoint)

    def start(self, handle: Callable[[Request], Awaitable[dict[str, Any]]], tasks: asyncio.TaskGroup) -> None:
        self._handle, self._group = handle, tasks
        if self._socket is not None:
            self._watch = Watch(self._socket, self._receive)
            self._watch.drain_soon()

    def _receive(self, frames: list[bytes]) -> None:
        # The route back is the sender's identity and, from a REQ socket, all up to an empty frame.
        split = frames.index(b"") + 1 if b"" in frames[1:-1] else 1
        route, body = frames[:split], frames[split:]
        try:
            if len(body) != 1:
                raise VoxdialError(f"bad request: it has {len(body)} frames, not one")
            request = decode_request(body[0])
        except VoxdialError as error:
            self.malformed += 1
            self._reply(route, {"ok": False, "error": str(error)})
            return
        if len(self._tasks) >= _MAX_UNANSWERED and isinstance(request, Vocabulary | Reload):
            self._reply(route, {"ok": False, "error": "too many requests are waiting"})
            return
        task = self._group.create_task(self._answer(route, request))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _answer(self, route: list[bytes], request: Request) -> None:
        try:
            self._reply(route, {"ok": True, **await self._handle(request)})
        except VoxdialError as error:
            self._reply(route, {"ok": False, "error": str(error)})

    def _reply(self, route: list[bytes], reply: dict[str, Any]) -> None:
        assert self._socket is not None and self._watch is not None
        self._socket.send_multipart([*route, msgspec.json.encode(reply)])
        self._watch.drain_soon()

    def close(self) -> None:
        if self._watch:
            self._watch.close()
