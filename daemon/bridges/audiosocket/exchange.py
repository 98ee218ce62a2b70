"""The calls in progress, their decoders, and the two ZeroMQ sockets."""

import asyncio
import gc
import logging
import os
import socket
import time
from typing import Annotated, Any

import msgspec

from ....dsp import VoxdialError
from ....spotting import Vocabulary
from ....spotting.decoder import Decoder, LocalSearch
from ....spotting.stages import Model, reported_words
from ....spotting.together import Together
from ...sockets.control import Command, Status, bind_control, decode_request
from ...sockets.endpoints import Sockets
from ...sockets.publisher import Publisher
from ...sockets.watch import Watch
from ..serving import Address
from ..warm import warm_up
from . import events
from .call import Call

_SPARE_CONNECTIONS = 256
"""Beyond the calls: those that have not yet named themselves, or are being turned away."""
_STATUS_INTERVAL_S = 5
_BUSY_LOAD = 0.9

log = logging.getLogger(__name__)


class Play(Command):
    call: str
    prompts: Annotated[list[str], msgspec.Meta(max_length=64)]


class Hangup(Command):
    call: str


class Exchange:
    """The `Host` of every call. It decodes them on one thread, at once, and all that are ready together."""

    def __init__(self, sockets: Sockets, endpoint: str, control: str | None, prompts: dict[str, list[bytes]]):
        self._publisher = Publisher(sockets, endpoint)
        self.publish = self._publisher.publish
        self._control = bind_control(sockets, control) if control else None
        self._prompts = prompts
        self._connections: set[Call] = set()
        self._calls: dict[str, Call] = {}
        self._ready: dict[Call, None] = {}
        self._n_refused = self._n_malformed = 0
        self._last_fault = ""
        self._load = 0.0

    async def serve(self, listener: socket.socket, model: Model, vocabulary: Vocabulary, limit: int) -> None:
        """Take up to `limit` calls at once, until cancelled."""
        plan = model.plan(vocabulary)
        # Made now and reused: making one in mid-stream would delay every other call.
        self._idle = [Decoder(model, LocalSearch(plan)) for _ in range(limit)]
        self._limit, self._words, self._together = limit, reported_words(plan.words), Together(model)
        warm_up(self._idle[0])
        gc.freeze()  # A full collection over numba's objects takes several frame periods.
        self._started = time.monotonic()
        self._watch = Watch(self._control, self._answer) if self._control else None
        if self._watch:
            self._watch.drain_soon()
        server = await asyncio.get_running_loop().create_server(
            lambda: Call(self), sock=listener, backlog=512
        )
        log.info("listening on %s for up to %d calls", Address.of(listener), limit)
        try:
            await self._report_status()
        finally:
            server.close()
            for call in list(self._connections):
                call.end("shutdown")
            self.publish(self._status("stopped"))
            self._publisher.close()
            if self._watch:
                self._watch.close()

    def connect(self, call: Call) -> bool:
        self._connections.add(call)
        if len(self._connections) > self._limit + _SPARE_CONNECTIONS:
            self._refuse(None, "limit")
            return False
        return True

    def disconnect(self, call: Call) -> None:
        self._connections.discard(call)

    def admit(self, call: Call, name: str) -> Decoder | None:
        if name in self._calls or not self._idle:
            self._refuse(name, "duplicate" if name in self._calls else "limit")
            return None
        self._calls[name] = call
        self.publish(events.CallChanged(name, "connected"))
        return self._idle.pop()

    def decode_soon(self, call: Call) -> None:
        if not self._ready:
            asyncio.get_running_loop().call_soon(self._decode_ready)
        self._ready[call] = None

    def _decode_ready(self) -> None:
        calls, self._ready = {call.decoder: call for call in self._ready if call.decoder}, {}
        results = self._together.process({decoder: call.take_samples() for decoder, call in calls.items()})
        for call, picked in zip(calls.values(), results, strict=True):
            call.report(picked.detections)

    def release(self, call: Call, decoder: Decoder, reason: str) -> None:
        assert call.id
        del self._calls[call.id]
        self._idle.append(decoder)
        self.publish(events.CallChanged(call.id, "ended", reason))

    def count_malformed(self, cause: str) -> None:
        self._n_malformed += 1
        self.note_fault(f"dropped a connection: {cause}")

    def _refuse(self, name: str | None, reason: str) -> None:
        self._n_refused += 1
        self.publish(events.CallChanged(name, "refused", reason))
        causes = {"limit": f"{self._limit} are in progress", "duplicate": "another call has its UUID"}
        self.note_fault(f"refused a call: {causes[reason]}")

    def note_fault(self, message: str) -> None:
        """Only the first in each status interval is logged, so that a flood cannot fill the log."""
        if not self._last_fault:
            log.warning("%s", message)
        self._last_fault = message

    async def _report_status(self) -> None:
        while True:
            self.publish(self._status())
            began, used = time.monotonic(), time.thread_time()
            await asyncio.sleep(_STATUS_INTERVAL_S)
            self._load = (time.thread_time() - used) / (time.monotonic() - began)
            self._last_fault = ""
            if self._load > _BUSY_LOAD:
                log.warning(
                    "%d calls fill this core, so words come late; lower --max-calls", len(self._calls)
                )

    def _status(self, state: str = "listening") -> events.Status:
        return events.Status(
            state=state,
            pid=os.getpid(),
            uptime=round(time.monotonic() - self._started, 3),
            keywords=self._words,
            calls=len(self._calls),
            max_calls=self._limit,
            refused_calls=self._n_refused,
            malformed_messages=self._n_malformed,
            load=round(self._load, 4),
        )

    def _answer(self, frames: list[bytes]) -> None:
        assert self._control
        request = None
        try:
            request = decode_request(frames[-1], Status | Play | Hangup)
            reply = {"ok": True, **self._obey(request)}
        except VoxdialError as error:
            self._n_malformed += request is None
            reply = {"ok": False, "error": str(error)}
        self._control.send_multipart([*frames[:-1], msgspec.json.encode(reply)])

    def _obey(self, request: Status | Play | Hangup) -> dict[str, Any]:
        if isinstance(request, Status):
            return self._status().fields()
        if request.call not in self._calls:
            raise VoxdialError(f"there is no call {request.call[:40]!r}")
        if isinstance(request, Hangup):
            self._calls[request.call].hang_up()
        elif unknown := [name for name in request.prompts if name not in self._prompts]:
            raise VoxdialError(f"there is no prompt {unknown[0][:80]!r} in the folder given by --prompts")
        else:
            self._calls[request.call].play(each for name in request.prompts for each in self._prompts[name])
        return {}
