"""The recent peak of the sound's level, which tells the network how loud the talker in front is."""

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ...dsp.simd import fast_log

FALL = np.float32(0.0028)
"""Of the peak's natural logarithm in a frame: 1 dB a second."""
_FIRST_BAND = 5
"""Below it are hum and rumble."""
_SMOOTHING = np.float32(0.15)
"""Slow enough that a click does not set the peak."""


def new_level() -> Floats:
    """The smoothed energy, and the logarithm of its peak."""
    return np.array([0, -100], np.float32)


@kernel
def with_peaks(log_mel: Floats, level: Floats) -> Floats:
    """Each frame's log energies, and the peak after them. `level` carries on from call to call."""
    n_frames, n_bands = log_mel.shape
    out = np.empty((n_frames, n_bands + 1), np.float32)
    for t in range(n_frames):
        energy = np.float32(0)
        for band in range(n_bands):
            out[t, band] = log_mel[t, band]
            if band >= _FIRST_BAND:
                energy += np.exp(log_mel[t, band])
        level[0] += _SMOOTHING * (energy / np.float32(n_bands) - level[0])
        out[t, n_bands] = level[1] = max(level[1] - FALL, fast_log(level[0] + np.float32(1e-12)))
    return out
