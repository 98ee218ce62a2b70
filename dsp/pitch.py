"""Pitch by three-level centre clipping and autocorrelation (Chik, 2.3.5)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import RATE
from .arrays import Floats, Samples
from .endpoints import HOP
from .jit import kernel
from .spectra import centred_frames

MIN_HZ, MAX_HZ = 60, 500

_WINDOW = 360
_MIN_LAG, _MAX_LAG = RATE // MAX_HZ, RATE // MIN_HZ
_CLIP_LEVEL = 0.55
_VOICED = 0.35
_LOW_PASS = np.sinc(np.arange(-20, 21) * 2 * 900 / RATE) * np.hamming(41)


@kernel
def _correlate(frames: Floats) -> Floats:
    """Autocorrelation of the clipped frames, 1 at lag zero."""
    correlations = np.zeros((len(frames), _MAX_LAG + 2), np.float32)
    clipped = np.zeros(_WINDOW + _MAX_LAG + 2, np.int16)
    for t, frame in enumerate(frames):
        sizes = np.abs(frame)
        level = _CLIP_LEVEL * min(sizes[: _WINDOW // 3].max(), sizes[-_WINDOW // 3 :].max())
        for i in range(_WINDOW):
            clipped[i] = int(frame[i] > level) - int(frame[i] < -level)
        for lag in range(_MAX_LAG + 2):
            shifted, total = clipped[lag:], 0
            for i in range(_WINDOW):
                total += clipped[i] * shifted[i]
            correlations[t, lag] = total
        correlations[t] /= max(correlations[t, 0], 1.0)
    return correlations


def pitch(samples: Samples) -> Floats:
    """Hertz in each 10 ms frame of a word, and 0 where it is not voiced."""
    if len(samples) < HOP:
        return np.empty(0, np.float32)
    low = np.convolve(samples, _LOW_PASS)[20:-20].astype(np.float32)
    frames = centred_frames(low, _WINDOW)
    correlations = _correlate(frames)
    lags = np.arange(_MIN_LAG, _MAX_LAG + 1)
    before, here, after = (correlations[:, lags + step] for step in (-1, 0, 1))
    peaks = np.where((here >= before) & (here > after), here, -1)
    loudness = frames.std(axis=1)
    voiced = (peaks.max(axis=1) >= _VOICED) & (loudness > 0.03 * loudness.max())
    if not voiced.any():
        return np.zeros(len(frames), np.float32)

    # The highest peak may be a formant's or twice the period, so those far from the usual one count less.
    usual = np.median(lags[peaks.argmax(axis=1)][voiced])
    best = (peaks - 0.6 * np.maximum(0, np.abs(np.log2(lags / usual)) - 0.5)).argmax(axis=1)
    left, top, right = (values[np.arange(len(best)), best] for values in (before, here, after))
    voiced &= (top >= _VOICED - 0.1) & (top >= left) & (top > right)
    vertex = 0.5 * (left - right) / np.where(voiced, left - 2 * top + right, np.inf)
    hertz = np.where(voiced, RATE / (lags[best] + vertex), 0)
    return np.median(sliding_window_view(np.pad(hertz, 2, mode="edge"), 5), axis=1).astype(np.float32)
