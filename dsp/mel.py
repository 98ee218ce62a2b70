"""Mel-band energies of frames."""

import numpy as np
from numpy.typing import NDArray

from . import RATE
from .arrays import Floats
from .framing import WINDOW

N_BINS = 128
"""Half of 256, the first power of two that holds a window."""
N_BANDS = 40
"""The usual count for a neural acoustic model. The narrowest band then still spans two bins."""
BIN_HZ: NDArray[np.float64] = np.arange(N_BINS, dtype=np.float64) * (RATE / 2 / N_BINS)
ENERGY_FLOOR = 1e-10
"""This is added before a logarithm. It is about the quantisation noise of 16-bit audio in one band."""


def hamming() -> NDArray[np.float64]:
    """The window, scaled so that white noise has its variance as the power of every bin."""
    window = np.hamming(WINDOW)
    return window / np.linalg.norm(window)


def fourier_matrix() -> Floats:
    """`[WINDOW, 2 * N_BINS]`: a frame times this is the real, then the imaginary, windowed spectrum."""
    phase = 2 * np.pi * np.outer(np.arange(WINDOW), BIN_HZ) / RATE
    basis = np.hstack([np.cos(phase), -np.sin(phase)])
    return (basis * hamming()[:, None]).astype(np.float32)


def _mel(hz: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.log1p(hz / 700)


def mel_matrix(bin_hz: NDArray[np.float64] = BIN_HZ, n_bands: int = N_BANDS) -> Floats:
    """`[N_BINS, n_bands]` triangles from 60 to 3900 Hz. Other values of `bin_hz` warp the spectrum."""
    # Below this range lies mains hum, and above it the edge of the resampler's filter.
    low, high = _mel(np.array([60.0, 3900.0]))
    centres, spacing = np.linspace(low, high, n_bands + 2, retstep=True)
    weights = np.maximum(0, 1 - np.abs(_mel(bin_hz)[:, None] - centres[1:-1]) / spacing)
    return (weights / np.maximum(weights.sum(axis=0), 1e-6)).astype(np.float32)
