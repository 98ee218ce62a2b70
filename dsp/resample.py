"""A resampler for live audio.

soxr is several times cheaper, and reads our files, but it works in large transforms: at 48 kHz it held
back up to 157 ms and then released it in a burst. This polyphase filter holds back 4 ms.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import RATE, VoxdialError
from .arrays import Floats, Samples

MIN_RATE, MAX_RATE = 1000, 768_000

_HALF_SPAN = 32
"""The filter's reach to each side, in samples of the lower rate."""
_CUTOFF = 0.955
"""Flat to 3600 Hz and 60 dB down from 4050 Hz, close to soxr's band."""
_KAISER_BETA = 5.7
_MAX_PHASES = 640
"""Exact for every usual rate; an odd one is timed to within this fraction of a sample."""
_MAX_PRODUCTS = 1 << 18


def check_rate(rate: int) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise VoxdialError(f"a sample rate of {rate} Hz is outside {MIN_RATE} to {MAX_RATE}")


class LiveResampler:
    """From `rate` to 8 kHz. Output sample n lies at the time n / 8000 of the input."""

    def __init__(self, rate: int) -> None:
        common = math.gcd(rate, RATE)
        self._up, self._down = RATE // common, rate // common
        stretch = max(1, rate / RATE)
        self._reach = math.ceil(_HALF_SPAN * stretch)
        n_phases = min(self._up, _MAX_PHASES)
        offsets = np.arange(1 - self._reach, self._reach + 1) - np.arange(n_phases)[:, None] / n_phases
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / self._reach) ** 2))
        taps = np.sinc(_CUTOFF * offsets / stretch) * window
        self._taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
        self._held = np.zeros(self._reach - 1, np.float32)
        self._phase = 0
        """Where the next output's window starts in `_held`, in units of 1 / `_up` samples."""

    def resample_chunk(self, samples: Floats, last: bool = False) -> Samples:
        """The same call as soxr's `ResampleStream` has."""
        held = np.concatenate([self._held, samples, np.zeros(self._reach * last, np.float32)])
        width = 2 * self._reach
        places = np.arange(self._phase, (len(held) - width + 1) * self._up, self._down)
        output = np.empty(len(places), np.float32)
        if len(places):
            windows = sliding_window_view(held, width)
            if self._up == 1:
                np.vecdot(windows[:: self._down], self._taps[0], out=output)
            else:
                step = max(1, _MAX_PRODUCTS // width)
                for at in range(0, len(places), step):
                    starts, phases = np.divmod(places[at : at + step], self._up)
                    taps = self._taps[phases * len(self._taps) // self._up]
                    np.vecdot(windows[starts], taps, out=output[at : at + step])
        used, self._phase = divmod(self._phase + len(places) * self._down, self._up)
        self._held = held[used:]
        return output
