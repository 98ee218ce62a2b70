"""Sending 8 kHz mono samples to a sound device or a WAV file."""

import threading
import time
import wave
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Samples
from . import portaudio

_BUFFER_SECONDS = 0.3
"""Generous, because a hole in a DTMF tone would dial its digit twice."""
_POLL_SECONDS = 0.02
_STALL_SECONDS = 5


class Output(Protocol):
    underflows: int
    """Times that the device ran dry in mid-sound, which leaves a hole in it."""

    def play(self, samples: Samples, cancel: threading.Event | None = None) -> None:
        """Return once the samples have sounded, or soon after `cancel` is set. Raises `VoxdialError`."""

    def close(self) -> None: ...


def open_output(target: str | int | None) -> Output:
    """A name that ends in .wav is a file; anything else is a device, and `None` the default one."""
    if isinstance(target, str) and target.lower().endswith(".wav"):
        return WavOutput(Path(target))
    return DeviceOutput(target)


class WavOutput:
    """Appends without waiting. The file is a whole 16-bit WAV after every `play`."""

    underflows = 0

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise VoxdialError(f"cannot write {path}: {error.strerror}") from None
        self._wave = wave.Wave_write(self._file)
        self._wave.setparams((1, 2, RATE, 0, "NONE", ""))
        self.play(np.zeros(0, np.float32))

    def play(self, samples: Samples, cancel: threading.Event | None = None) -> None:
        if cancel and cancel.is_set():
            return
        try:
            self._wave.writeframes(np.clip(np.rint(samples * 32768), -32768, 32767).astype("i2").tobytes())
        except OSError as error:
            raise VoxdialError(f"cannot write {self._path}: {error.strerror}") from None

    def close(self) -> None:
        with suppress(OSError):  # `play` has already reported it.
            self._wave.close()
        self._file.close()


class DeviceOutput:
    """Holds the device only while it plays, so one that was unplugged is found again for the next sound."""

    def __init__(self, device: str | int | None = None) -> None:
        self.underflows = 0
        found = portaudio.find_device(device, "output")
        self._name = None if device in (None, "default") else found.name

    def play(self, samples: Samples, cancel: threading.Event | None = None) -> None:
        try:
            stream = self._open()
        except VoxdialError:
            portaudio.rescan()
            stream = self._open()
        try:
            self._feed(stream, samples, cancel or threading.Event())
        except portaudio.library().PortAudioError as error:
            raise VoxdialError(f"the audio output failed: {error.args[0]}") from None
        finally:
            portaudio.close_stream(stream)

    def close(self) -> None:
        pass

    def _open(self) -> Any:
        device = portaudio.find_again(self._name, "output")
        return portaudio.open_stream(device, "output", 0, latency=_BUFFER_SECONDS)

    def _feed(self, stream: Any, samples: Samples, cancel: threading.Event) -> None:
        if stream.samplerate != RATE:
            import soxr

            samples = soxr.resample(samples, RATE, stream.samplerate)
        # Closing drops what is buffered, so a buffer of silence pushes the end of the sound out first.
        padding = round(stream.samplerate * (stream.latency + 0.15))
        frames = np.repeat(np.pad(samples, (0, padding)).astype(np.float32)[:, None], stream.channels, axis=1)
        done, moved = 0, time.monotonic()
        while done < len(frames):
            # Never more than there is room for: a write to a device that has gone may block for ever.
            if room := stream.write_available:
                ran_dry = stream.write(frames[done : done + room])
                self.underflows += ran_dry and 0 < done < len(samples)
                done, moved = done + room, time.monotonic()
            elif time.monotonic() - moved > _STALL_SECONDS:
                raise VoxdialError("the audio output stopped taking sound")
            if cancel.wait(_POLL_SECONDS):
                return
