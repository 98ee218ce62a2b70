"""Where the daemon's audio comes from: a microphone, a file or a pipe."""

import asyncio
import contextlib
import logging
import re
import threading
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...dsp import RATE
from ...dsp.arrays import Samples
from ...hw.audio import STDIN, read_blocks
from ...hw.audio.capture import Capture, Captured

_log = logging.getLogger(__name__)

_FAST_HOPS = 8
_LIVE_HOPS = 2
"""The default network makes its frames in pairs, so a smaller piece would only add wake-ups."""


class Chunk(NamedTuple):
    samples: Samples
    arrived: float
    """The monotonic time of the last sample."""
    gap: str | None = None
    """Why audio is missing just before these samples."""


def is_file(name: str) -> bool:
    """Whether `--input` names a file or a pipe, even a missing one, and not a sound device."""
    path = Path(name)
    with contextlib.suppress(OSError):
        if name == STDIN or (path.exists() and not path.is_dir()):
            return True
    return ": " not in name and bool(re.search(r"/|\.[A-Za-z][A-Za-z0-9]{1,4}\Z", name))


class Recording:
    """A file, paced like a microphone unless `fast`; or a pipe, which sets its own pace."""

    live = False
    connected = True

    def __init__(self, name: str, *, fast: bool) -> None:
        path = Path(name)
        self._piped = name == STDIN or path.is_fifo() or path.is_char_device()
        self._fast = fast
        self.lock_step = fast or self._piped
        """Whether the audio can wait for the workers, so that no result need ever be given up."""
        self._loop = asyncio.get_running_loop()
        self._blocks: asyncio.Queue[Samples | Exception | None] = asyncio.Queue()
        self._room = threading.Semaphore(4)
        self._closed = False
        self._reader = read_blocks(name)
        if not self._piped:
            self._blocks.put_nowait(next(self._reader))  # A bad file is refused before anything starts.

    def start(self, hop: int) -> None:
        self._piece = hop * (_FAST_HOPS if self._fast else _LIVE_HOPS)
        # A daemon thread, because a read from a pipe cannot be interrupted.
        threading.Thread(target=self._read, name="input", daemon=True).start()

    def _read(self) -> None:
        while self._room.acquire() and not self._closed:
            item: Samples | Exception | None
            try:
                item = next(self._reader, None)
            except Exception as error:
                item = error
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._blocks.put_nowait, item)
            if not isinstance(item, np.ndarray):
                break
        self._reader.close()

    async def chunks(self) -> AsyncGenerator[Chunk, None]:
        """Pieces of one size, however the audio arrives, so that a run can be repeated exactly."""
        held = np.zeros(0, np.float32)
        due = time.monotonic()
        while (block := await self._blocks.get()) is not None:
            if isinstance(block, Exception):
                raise block
            self._room.release()
            held = np.concatenate([held, block])
            whole = len(held) - len(held) % self._piece
            for piece in held[:whole].reshape(-1, self._piece):
                due += self._piece / RATE
                await asyncio.sleep(0 if self.lock_step else due - time.monotonic())
                yield Chunk(piece, time.monotonic() if self.lock_step else due)
            held = held[whole:]
        if len(held):
            yield Chunk(held, time.monotonic())

    def close(self) -> None:
        self._closed = True
        self._room.release()


class Microphone:
    """While the device is away it yields silence, so that time-outs and calls carry on."""

    live = True
    lock_step = False

    def __init__(self, name: str, publish: Callable[[str, dict[str, Any]], None]) -> None:
        self.connected = True
        self._name, self._publish = name, publish
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()
        self._capture: Capture | None = None
        self._blocks: deque[Captured] = deque()

    def start(self, hop: int) -> None:
        self._silence = np.zeros(_FAST_HOPS * hop, np.float32)
        self._capture = Capture(
            self._name,
            block_ms=1000 * _LIVE_HOPS * hop / RATE,
            on_change=self._from_capture_thread,
        ).start()
        self._loop.add_reader(self._capture.fileno(), self._take, self._capture)
        _log.info("input: %s at %d Hz", self._capture.name, self._capture.rate)

    def _take(self, capture: Capture) -> None:
        self._blocks += capture.read()
        self._wake.set()

    def _from_capture_thread(self, connected: bool, message: str) -> None:
        self._loop.call_soon_threadsafe(self._changed, connected, message)

    def _changed(self, connected: bool, message: str) -> None:
        self.connected = connected
        _log.warning("%s", message)
        self._publish("device", {"device": "microphone", "ok": connected, "message": message})
        self._wake.set()

    async def chunks(self) -> AsyncGenerator[Chunk, None]:
        away = False
        while True:
            if self.connected:
                await self._wake.wait()
            else:
                await asyncio.sleep(len(self._silence) / RATE)
                yield Chunk(self._silence, time.monotonic(), None if away else "unplugged")
                away = True
            while self._blocks:
                block = self._blocks.popleft()
                cause = "unplugged" if away else "overflow"
                yield Chunk(block.samples, block.arrived, cause if block.lost else None)
                away = False
            self._wake.clear()

    def close(self) -> None:
        if self._capture is not None:
            self._loop.remove_reader(self._capture.fileno())
            self._capture.close()
