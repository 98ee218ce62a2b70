"""Live input that counts what it loses and survives being unplugged."""

import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Self

import numpy as np

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Samples
from . import portaudio
from .convert import Converter

_CLOSE_SECONDS = 3
_PROMPT_PARTS = 3
"""PortAudio reads a little past the end of each of ALSA's periods, after which ALSA may not wake it for the
next. So a block can come a whole period late, and a prompt one is made of several short periods."""


class Captured(NamedTuple):
    samples: Samples
    arrived: float
    """`time.monotonic()` when the device handed over the last of them."""
    lost: int
    """Samples at 8 kHz that are missing just before these; an estimate when the device lost them."""


class Capture:
    """A microphone as a bounded queue of 8 kHz mono blocks. Use it as a context manager.

    One thread calls `read`; an event loop can first wait on `fileno()`. `on_change(connected, message)`
    is called from another thread when the device goes and when it is back.
    """

    def __init__(
        self,
        device: str | int | None = None,
        *,
        block_ms: float = 24,
        prompt: bool = False,
        queue_seconds: float = 4,
        stall_seconds: float = 2,
        on_change: Callable[[bool, str], None] | None = None,
    ) -> None:
        self.name = ""
        self.rate = self.channels = 0
        self.connected = False
        self.overflows = 0
        """Times that the device or the queue dropped audio."""
        self.reconnections = self.pauses = 0
        self._choice = portaudio.Choice(device, "input")
        self._block_ms, self._stall_seconds, self._on_change = block_ms, stall_seconds, on_change
        self._queue_seconds, self._n_parts = queue_seconds, _PROMPT_PARTS if prompt else 1
        self._parts: list[bytes] = []
        self._queue: deque[tuple[bytes, float, float, Any]] = deque()
        self._lost_seconds = 0.0
        self._dropping = self._interrupted = False
        self._stream: Any = None
        self._form: Any = None
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="capture", daemon=True)

    def start(self, *, wait: bool = False) -> Self:
        """Open the device, or raise `VoxdialError`. Once open, it is reopened for as long as it takes.

        With `wait`, a device that is absent or busy is no error: it is as if it had just been unplugged.
        """
        self._wake_out, self._wake_in = os.pipe()
        os.set_blocking(self._wake_in, False)
        os.set_blocking(self._wake_out, False)
        self._heard = time.monotonic()
        try:
            self._open()
        except VoxdialError as error:
            if not (wait and isinstance(error, portaudio.Unavailable)):
                os.close(self._wake_in)
                os.close(self._wake_out)
                raise
            self._tell(f"waiting for the microphone: {error}")
        self._watcher.start()
        return self

    def close(self) -> None:
        """It gives up on a PortAudio that has hung."""
        if self._watcher.is_alive() and not self._closing.is_set():
            self._closing.set()
            self._watcher.join(0 if portaudio.has_hung() else _CLOSE_SECONDS)
            if not self._watcher.is_alive():
                os.close(self._wake_in)
                os.close(self._wake_out)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Let go of the device for a rescan. What is missed counts as lost."""
        self._shut()
        self.pauses += 1
        try:
            yield
        finally:
            try:
                self._open()
            except VoxdialError:
                self._tell(f"the audio input {self.name!r} stopped")

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.close()

    def fileno(self) -> int:
        """Readable when `read` has something."""
        return self._wake_out

    def read(self, timeout: float = 0) -> list[Captured]:
        """Return all the blocks that are waiting, after up to `timeout` seconds if there are none."""
        if timeout:
            select.select([self._wake_out], [], [], timeout)
        with suppress(BlockingIOError):
            os.read(self._wake_out, 4096)
        blocks = []
        for _ in range(len(self._queue)):
            data, arrived, lost_seconds, form = self._queue.popleft()
            if form != self._form:
                self._form, self._converter = form, Converter(*form)
            samples = self._converter.process(np.frombuffer(data, np.float32))
            if len(samples) or lost_seconds:
                blocks.append(Captured(samples, arrived, round(lost_seconds * RATE)))
        return blocks

    def _open(self) -> None:
        with portaudio.lock:
            device, latency = self._choice.find(), portaudio.input_latency(self._block_ms)
            part_ms, self._parts = self._block_ms / self._n_parts, []
            self._stream = portaudio.open_stream(
                device, "input", part_ms, self, callback=self._receive, latency=latency
            )
            self._opened = time.monotonic()
            self.name, self.rate, self.channels = (
                device.name,
                int(self._stream.samplerate),
                self._stream.channels,
            )
            # Parts that are a little short would drift against the reader's frames, which would then wait.
            self._n_joined = self._n_parts if portaudio.is_whole(self.rate, part_ms) else 1
            self.connected = True

    def _shut(self, message: str = "") -> None:
        self.connected, self._interrupted = False, True
        if message:  # Before closing, which may never return.
            self._tell(message)
        portaudio.close_stream(self._stream)

    def _receive(self, data: Any, n_frames: int, _times: Any, status: Any) -> None:
        """PortAudio's callback: it only copies, and never waits."""
        if not self.connected:
            return
        now, seconds = time.monotonic(), n_frames / self.rate
        if status.input_overflow or self._interrupted:
            self.overflows += bool(status.input_overflow)
            self._lost_seconds += max(now - self._heard - seconds, seconds)
        self._heard, self._interrupted = now, False
        self._parts.append(bytes(data))
        if len(self._parts) < self._n_joined:
            return
        block, seconds, self._parts = b"".join(self._parts), seconds * self._n_joined, []
        full = len(self._queue) >= max(1, round(self._queue_seconds / seconds))
        self.overflows += full and not self._dropping
        self._dropping = full
        if full:
            self._lost_seconds += seconds
            return
        self._queue.append((block, now, self._lost_seconds, (self.rate, self.channels)))
        self._lost_seconds = 0.0
        with suppress(BlockingIOError):
            os.write(self._wake_in, b"\0")

    def _watch(self) -> None:
        """An unplugged device may raise no error and only fall silent, so silence is timed."""
        suspect = False
        while not self._closing.wait(self._stall_seconds / 2):
            with portaudio.lock:
                if not self.connected:
                    self._reopen()
                    continue
                stalled = time.monotonic() - max(self._heard, self._opened) > self._stall_seconds / 2
                # Twice in a row: after the whole process was paused, the callback needs a moment to run.
                if stalled and suspect:
                    self._shut(f"the audio input {self.name!r} stopped")
                suspect = stalled
        with portaudio.lock:
            if self.connected:
                self._shut()

    def _reopen(self) -> None:
        with suppress(VoxdialError):
            portaudio.rescan()
            was_here = bool(self.name)
            self._open()
            self.reconnections += was_here
            self._tell(f"the audio input {self.name!r} is {'back' if was_here else 'here'}")

    def _tell(self, message: str) -> None:
        if self._on_change:
            self._on_change(self.connected, message)
