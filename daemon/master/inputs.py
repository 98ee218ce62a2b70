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
from typing import NamedTuple

import numpy as np

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Samples
from ...hw.audio import STDIN, portaudio, read_blocks
from ...hw.audio.capture import Capture, Captured
from ..sockets.events import DeviceChanged, GapCause, Publish

_log = logging.getLogger(__name__)

_FAST_HOPS = 8
_LIVE_HOPS = 2
"""The default network makes its frames in pairs, so a smaller piece would only add wake-ups."""
RESTING_HOPS = 8
"""A word gives signs of itself for longer than this before it is decided, so its event is no later."""
_MUTED_AFTER = 15 * RATE
"""Samples that are all alike. A live microphone always hisses, though some headsets gate that away."""


class Chunk(NamedTuple):
    samples: Samples
    arrived: float
    """The monotonic time of the last sample."""
    gap: GapCause | None = None
    """Why audio is missing just before these samples."""
    captured: float = 0.0
    """The same as `arrived`, but exact when a microphone's blocks have queued up."""


Chunks = AsyncGenerator[Chunk, None]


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
    resting = False
    """Set while no word is near; the audio is then taken in longer pieces."""

    def __init__(self, name: str, raw_rate: int, *, fast: bool) -> None:
        path = Path(name)
        self._piped = name == STDIN or path.is_fifo() or path.is_char_device()
        self._fast = fast
        self.lock_step = fast or self._piped
        """Whether the audio can wait for the workers, so that no result need ever be given up."""
        self._loop = asyncio.get_running_loop()
        self._blocks: asyncio.Queue[Samples | Exception | None] = asyncio.Queue()
        self._room = threading.Semaphore(4)
        self._closed = False
        self._reader = read_blocks(name, rate=raw_rate)
        if not self._piped:
            self._blocks.put_nowait(next(self._reader))  # A bad file is refused before anything starts.

    def start(self, hop: int) -> Chunks:
        # A daemon thread, because a read from a pipe cannot be interrupted.
        threading.Thread(target=self._read, name="input", daemon=True).start()
        return self._chunks(hop)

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

    async def _chunks(self, hop: int) -> Chunks:
        """Pieces whose sizes do not depend on how the audio arrives, so that a run can be repeated."""
        held = np.zeros(0, np.float32)
        due = time.monotonic()
        while (block := await self._blocks.get()) is not None:
            if isinstance(block, Exception):
                raise block
            self._room.release()
            held = np.concatenate([held, block])
            while len(held) >= (size := hop * self._hops_a_piece()):
                piece, held = held[:size], held[size:]
                due += size / RATE
                await asyncio.sleep(0 if self.lock_step else due - time.monotonic())
                yield Chunk(piece, time.monotonic() if self.lock_step else due)
        if len(held):
            yield Chunk(held, time.monotonic())

    def _hops_a_piece(self) -> int:
        if self._fast:
            return _FAST_HOPS
        return RESTING_HOPS if self.resting and not self._piped else _LIVE_HOPS

    def close(self) -> None:
        self._closed = True
        self._room.release()


class Microphone:
    """While the device is away it yields silence, so that time-outs and calls carry on.

    `on_hearing` is told, on the event loop, each time that it comes to work or to fail.
    """

    live = True
    lock_step = False
    resting = False

    def __init__(self, name: str, publish: Publish, on_hearing: Callable[[bool], None]) -> None:
        self.connected = self._plugged = False
        self._name, self._publish, self._on_hearing = name, publish, on_hearing
        self._n_silent = 0
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()
        self._capture: Capture | None = None
        self._blocks: deque[Captured] = deque()

    def start(self, hop: int) -> Chunks:
        self._capture = Capture(
            self._name,
            block_ms=1000 * _LIVE_HOPS * hop / RATE,
            on_change=self._from_capture_thread,
        ).start(wait=True)
        self._loop.add_reader(self._capture.fileno(), self._take, self._capture)
        self._look_for_hang()
        if self._capture.connected:
            _log.info("input: %s at %d Hz", self._capture.name, self._capture.rate)
            self.connected = self._plugged = True
            self._on_hearing(True)
        return self._chunks(self._capture, np.zeros(RESTING_HOPS * hop, np.float32))

    def _look_for_hang(self) -> None:
        """A hung PortAudio may give neither audio nor an error, so nothing else would wake the frame loop."""
        if portaudio.has_hung():
            self._wake.set()
        self._loop.call_later(1, self._look_for_hang)

    def _from_capture_thread(self, connected: bool, message: str) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._plugging, connected, message)

    def _plugging(self, plugged: bool, message: str) -> None:
        self._plugged, self._n_silent = plugged, 0
        self._changed(plugged, message)
        self._wake.set()

    def _changed(self, connected: bool, message: str) -> None:
        self.connected = connected
        _log.warning("%s", message)
        self._publish(DeviceChanged("microphone", connected, message))
        self._on_hearing(connected)

    def _notice_muting(self, name: str, samples: Samples) -> None:
        if not (len(samples) and self._plugged):
            return
        is_silent = samples[0] == samples[-1] and samples.min() == samples.max()
        self._n_silent = self._n_silent + len(samples) if is_silent else 0
        if self.connected and self._n_silent >= _MUTED_AFTER:
            self._changed(False, f"the audio input {name!r} gives only digital silence; is it muted?")
        elif not self.connected and not is_silent:
            self._changed(True, f"the audio input {name!r} gives sound again")

    def _take(self, capture: Capture) -> None:
        self._blocks += capture.read()
        self._wake.set()

    async def _doze(self, capture: Capture, seconds: float) -> None:
        self._loop.remove_reader(capture.fileno())
        await asyncio.sleep(seconds)
        self._blocks += capture.read()
        self._loop.add_reader(capture.fileno(), self._take, capture)

    async def _chunks(self, capture: Capture, silence: Samples) -> Chunks:
        rest = len(silence) / RATE
        away, n_pauses = not capture.connected, 0
        while True:
            if portaudio.has_hung():
                raise VoxdialError("the sound library has hung, as it can when a USB device is unplugged")
            if not self._plugged:
                await asyncio.sleep(rest)
                now = time.monotonic()
                yield Chunk(silence, now, None if away else "unplugged", now)
                away = True
            else:
                if self.resting:  # It wakes before the last block, so that this is fresh when it is taken.
                    await self._doze(capture, rest * (1 - _LIVE_HOPS / RESTING_HOPS))
                await self._wake.wait()
            while self._blocks:
                run = [self._blocks.popleft()]
                while self._blocks and not self._blocks[0].lost and len(run) < RESTING_HOPS:
                    run.append(self._blocks.popleft())
                samples = np.concatenate([block.samples for block in run]) if run[1:] else run[0].samples
                self._notice_muting(capture.name, samples)
                gap: GapCause | None = None
                if run[0].lost:
                    gap = "unplugged" if away else "rescan" if capture.pauses > n_pauses else "overflow"
                    n_pauses = capture.pauses
                yield Chunk(samples, run[-1 if self.resting else 0].arrived, gap, run[-1].arrived)
                away = False
            self._wake.clear()

    def close(self) -> None:
        if self._capture is not None:
            self._loop.remove_reader(self._capture.fileno())
            self._capture.close()
