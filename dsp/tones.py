"""Sine tones: making them, and recognising the dial tone and busy tone of a telephone line."""

from collections import deque
from collections.abc import Sequence
from typing import Literal

import numpy as np

from . import RATE
from .arrays import Samples

LineTone = Literal["dial", "busy"]

_RAMP = 16
"""Samples over which a tone rises and falls, so that it does not click."""

_FRAME = 320
_FFT = 1024
_WINDOW = np.hanning(_FRAME)
_BIN_HZ = RATE / _FFT
_LOBE = 6
"""Bins on each side of a sine that hold its power."""
_QUIETEST = 10 ** (-50 / 10) / 2
_PURITY = 0.85
_PATTERNS_HZ = ((425,), (400,), (440,), (350, 440), (480, 620))
_BUSY_ONLY = (480, 620)
_TOLERANCE_HZ = 12
_DIAL_FRAMES = 18
"""0.72 s: longer than any burst of a busy tone."""
_BURST_FRAMES = range(4, 17)
_BUSY_RUNS = 5
"""Three bursts and their pauses. British ringing has two bursts."""


def silence(seconds: float) -> Samples:
    return np.zeros(round(seconds * RATE), np.float32)


def tone(frequencies_hz: Sequence[float], levels_db: Sequence[float], seconds: float) -> Samples:
    """A sum of sines, each at its level relative to a full-scale sine."""
    ticks = np.arange(round(seconds * RATE))
    sines = np.sin(2 * np.pi / RATE * np.outer(ticks, frequencies_hz)) @ 10 ** (np.array(levels_db) / 20)
    edge = np.minimum(np.minimum(ticks, ticks[::-1]) / _RAMP, 1)
    return (sines * np.sin(np.pi / 2 * edge) ** 2).astype(np.float32)


class LineToneDetector:
    """Recognises continuous dial tone, and busy or congestion tone, as in America, Europe and Japan."""

    def __init__(self) -> None:
        self._pending = silence(0)
        self._pattern: tuple[int, ...] | None = None
        self._frames = 0
        self._runs: deque[int] = deque(maxlen=_BUSY_RUNS)

    def process(self, samples: Samples) -> list[LineTone]:
        """Take any number of samples, and return the tones that they complete."""
        audio = np.concatenate([self._pending, samples])
        whole = len(audio) - len(audio) % _FRAME
        self._pending = audio[whole:]
        found: list[LineTone] = []
        for frame in audio[:whole].reshape(-1, _FRAME):
            pattern = _pattern(frame)
            if (pattern is None) != (self._pattern is None):
                self._runs.append(self._frames)
                self._frames = 0
                if pattern is None and self._is_busy():
                    self._runs.clear()
                    found.append("busy")
            self._pattern = pattern
            self._frames += 1
            if self._frames == _DIAL_FRAMES and pattern not in (None, _BUSY_ONLY):
                found.append("dial")
        return found

    def _is_busy(self) -> bool:
        lengths = list(self._runs)
        if len(lengths) < _BUSY_RUNS or any(length not in _BURST_FRAMES for length in lengths):
            return False
        bursts, pauses = lengths[::2], lengths[1::2]
        return max(bursts) - min(bursts) <= 2 and max(pauses) - min(pauses) <= 2


def _pattern(frame: Samples) -> tuple[int, ...] | None:
    """The line tone whose sines hold nearly all of this frame's power."""
    if not np.isfinite(frame).all() or frame.var(dtype=np.float64) < _QUIETEST:
        return None
    power = np.abs(np.fft.rfft((frame - frame.mean(dtype=np.float64)) * _WINDOW, _FFT)) ** 2
    peak_hz = power.argmax() * _BIN_HZ
    for pattern in _PATTERNS_HZ:
        if min(abs(peak_hz - hz) for hz in pattern) <= _TOLERANCE_HZ:
            centres = (round(hz / _BIN_HZ) for hz in pattern)
            if sum(power[at - _LOBE : at + _LOBE + 1].sum() for at in centres) > _PURITY * power.sum():
                return pattern
    return None
