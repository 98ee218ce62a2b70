"""One viewer's stream of a daemon's events and status."""

import asyncio
import json
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from aiohttp import web

from ....dsp import VoxdialError
from ...sockets.client import Subscription, request
from ...sockets.watch import Watch

_POLL_S = 1
_REPLY_WAIT_S = 5
_MAX_QUEUED = 1000
_TELEPHONE_EVENTS = ("lcd", "relay", "hook", "dialler", "call", "device", "practice")


class Source(NamedTuple):
    """A daemon's two endpoints, and the key that they need if they are beyond loopback."""

    events: str
    control: str
    key: Path | None = None

    async def ask(self, command: str, patience: float = _REPLY_WAIT_S, **fields: Any) -> dict[str, Any]:
        return await asyncio.to_thread(
            request, command, self.control, key=self.key, timeout=patience, **fields
        )


class Feed:
    """Events that a slow viewer has no room for are dropped; the next status puts its page right."""

    def __init__(self, source: Source, why_down: Callable[[], str]) -> None:
        self._source, self._why_down = source, why_down
        self._queue: asyncio.Queue[dict[str, Any]] = asyncio.Queue(_MAX_QUEUED)
        self._n_changes = 0

    def send(self, event: dict[str, Any]) -> None:
        with suppress(asyncio.QueueFull):
            self._queue.put_nowait(event)

    async def run(self, viewer: web.WebSocketResponse) -> None:
        """Until the viewer leaves. The daemon measures levels only while this subscription lasts."""
        with (
            Subscription(self._source.events, ("", "level"), key=self._source.key) as subscription,
            closing(Watch(subscription.socket, self._receive)) as watch,
        ):
            watch.drain_soon()
            chores = [asyncio.create_task(self._poll()), asyncio.create_task(self._forward(viewer))]
            try:
                async for _ in viewer:
                    pass
            finally:
                for chore in chores:
                    chore.cancel()

    def _receive(self, frames: list[bytes]) -> None:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            event = json.loads(frames[-1])
            self._n_changes += event["type"] in _TELEPHONE_EVENTS
            self.send(event)

    async def _poll(self) -> None:
        while True:
            n_changes = self._n_changes
            try:
                status = await self._source.ask("status")
            except VoxdialError as error:
                self.send({"type": "offline", "detail": str(error), "reason": self._why_down()})
            else:
                if n_changes != self._n_changes:  # An event overtook the reply, which would undo it.
                    status.pop("telephone", None)
                self.send({**status, "type": "status"})
            await asyncio.sleep(_POLL_S)

    async def _forward(self, viewer: web.WebSocketResponse) -> None:
        with suppress(ConnectionError):
            while True:
                await viewer.send_json(await self._queue.get())
