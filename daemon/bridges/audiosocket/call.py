"""One connection from Asterisk."""

import asyncio
import uuid
from collections import deque
from collections.abc import Iterable
from typing import Protocol, cast

import numpy as np

from ....dsp import VoxdialError
from ....dsp.arrays import Samples
from ....hw.audio import PcmConverter
from ....spotting import Detection, Phrase
from ....spotting.decoder import Decoder
from ....spotting.stages import without_echoes
from ...sockets.events import Event
from . import events, protocol
from .echo import Echo
from .pace import Pace
from .prompts import PACKET_S, SILENCE

_READ_BYTES = 4096
"""For each turn of the loop, so that a peer that floods delays the others by a few milliseconds at most."""
_IDENTITY_WAIT_S = 10
_CLOSE_WAIT_S = 5
_KEEP_ALIVE_S = 0.5
"""Asterisk drops a call after two seconds with no audio in either direction."""
_NO_SAMPLES = np.zeros(0, np.float32)


class Host(Protocol):
    """What a call needs of the server that took it."""

    def connect(self, call: "Call") -> bool:
        """Return whether there is room for one more connection."""

    def admit(self, call: "Call", name: str) -> Decoder | None:
        """Lend a decoder, or refuse the call."""

    def decode_soon(self, call: "Call") -> None:
        """Call its `take_samples` and then its `report`, once the other sockets that are ready are read."""

    def release(self, call: "Call", decoder: Decoder, reason: str) -> None: ...

    def disconnect(self, call: "Call") -> None: ...

    def count_malformed(self, cause: str) -> None: ...

    def note_fault(self, message: str) -> None: ...

    def publish(self, event: Event) -> None: ...


class Call(asyncio.BufferedProtocol):
    """It waits for its UUID, then holds a decoder until it ends, then waits for the peer to close."""

    def __init__(self, host: Host) -> None:
        self.id: str | None = None
        self._host = host
        self._loop = asyncio.get_running_loop()
        self._buffer = memoryview(bytearray(_READ_BYTES))
        self._parser = protocol.Parser()
        self.decoder: Decoder | None = None
        self._converter: PcmConverter | None = None
        self._rate = 0
        self._audio = b""
        self._keys: list[str] = []
        """Those that came after that audio, and so are published after its words."""
        self._pace = Pace()
        self._echo = Echo()
        self._silence_timer: asyncio.TimerHandle | None = None
        self._warned_of_rate = False
        self._outgoing: deque[bytes] = deque()
        self._playing = self._leaving = self._ended = False
        self._timer = self._loop.call_later(_IDENTITY_WAIT_S, self._malformed, "no UUID came")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if not self._host.connect(self):
            self.end("limit")
            self._transport.close()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        if self._ended:
            return
        try:
            for kind, payload in self._parser.feed(bytes(self._buffer[:nbytes])):
                self._receive(kind, payload)
                if self._ended:
                    return
        except VoxdialError as error:
            self._malformed(str(error))
        self._decode_soon()

    def connection_lost(self, exc: Exception | None) -> None:
        self.end("hangup")
        self._timer.cancel()
        self._host.disconnect(self)

    def play(self, messages: Iterable[bytes]) -> None:
        """Replace whatever is playing."""
        self._outgoing = deque(messages)
        if not self._playing:
            self._timer.cancel()
            self._send(self._loop.time())

    def hang_up(self) -> None:
        """End the call once its prompts have played."""
        self._leaving = True
        if not self._playing:
            self.end("requested")

    def end(self, reason: str) -> None:
        if self._ended:
            return
        self._ended = True
        if self._silence_timer:
            self._silence_timer.cancel()
        if decoder := self.decoder:
            self._decode()
            if self._converter:
                self.report(decoder.process(self._echo.remove(self._converter.flush())).detections)
            self.report(decoder.process(self._echo.flush()).detections)
            self.report(decoder.flush().detections)
            self.decoder = None
            self._host.release(self, decoder, reason)
        if not self._transport.is_closing():
            self._transport.write(protocol.pack(protocol.HANG_UP))
        # Closing with audio unread would reset the connection, which Asterisk takes for a fault.
        self._timer.cancel()
        self._timer = self._loop.call_later(_CLOSE_WAIT_S, self._transport.abort)

    def _receive(self, kind: int, payload: bytes) -> None:
        if rate := protocol.RATES.get(kind):
            if rate != self._rate or self._keys:
                self._decode()
            if rate != self._rate:
                self._converter, self._rate = PcmConverter(rate), rate
            self._audio += payload
            self._keep_pace(len(payload) / 2 / rate)
        elif kind == protocol.IDENTITY:
            self.id = str(uuid.UUID(bytes=payload))
            self.decoder = self._host.admit(self, self.id)
            if self.decoder:
                self.play(())
            else:
                self.end("refused")
        elif kind == protocol.KEY:
            self._keys.append(payload.decode().upper())
        elif kind in (protocol.HANG_UP, protocol.ERROR):
            self.end("hangup" if kind == protocol.HANG_UP else "error")
            self._transport.close()

    def _keep_pace(self, seconds: float) -> None:
        speed = self._pace.heard(seconds, self._loop.time())
        if speed is not None and not self._warned_of_rate:
            self._warned_of_rate = True
            self._host.note_fault(
                f"call {self.id} sends {round(2 * self._rate * speed, -2):.0f} bytes a second, not the "
                f"{2 * self._rate} of its format; with Dial(AudioSocket/...), give the option c(slin)"
            )
        if self._silence_timer is None:
            self._silence_timer = self._loop.call_at(self._pace.due, self._fill_silence)

    def _fill_silence(self) -> None:
        """A phone that suppresses silence sends nothing after a word, and a word is decided by its pause."""
        self._audio += bytes(2 * round(self._rate * self._pace.take_silence(self._loop.time())))
        self._decode_soon()
        self._silence_timer = self._loop.call_at(self._pace.due, self._fill_silence)

    def _decode_soon(self) -> None:
        if self.decoder and (self._audio or self._keys):
            self._host.decode_soon(self)

    def _decode(self) -> None:
        if self.decoder:
            self.report(self.decoder.process(self.take_samples()).detections)

    def take_samples(self) -> Samples:
        """All that has come since the last time. Longer pieces are cheaper, so a backlog clears."""
        audio, self._audio = self._audio, b""
        if not (audio and self._converter):
            return _NO_SAMPLES
        return self._echo.remove(self._converter.process(audio))

    def report(self, detections: list[Detection]) -> None:
        for found in without_echoes(detections, self._echo.made):
            numbers = round(found.start, 3), round(found.end, 3), round(found.score, 4)
            if isinstance(found, Phrase):
                self._host.publish(
                    events.Phrase(self.id, found.text, found.rule, found.tags, found.tagged, *numbers)
                )
            else:
                self._host.publish(events.Keyword(self.id, found.word, *numbers))
        for key in self._keys:
            self._host.publish(events.KeyPressed(self.id, key))
        self._keys.clear()

    def _send(self, due: float) -> None:
        self._playing = bool(self._outgoing)
        if self._leaving and not self._playing:
            self.end("requested")
            return
        message = self._outgoing.popleft() if self._playing else SILENCE
        if self._playing:
            self._echo.played(message)
        else:
            self._echo.stopped()
        if not self._transport.get_write_buffer_size():  # A peer that does not read must not fill memory.
            self._transport.write(message)
        # Asterisk forwards audio as it arrives, so after a stall it must not come in a burst.
        due = max(due + (PACKET_S if self._playing else _KEEP_ALIVE_S), self._loop.time())
        self._timer = self._loop.call_at(due, self._send, due)

    def _malformed(self, cause: str) -> None:
        self._host.count_malformed(cause)
        self.end("malformed")
