"""Log mel energies by a fast Fourier transform, whose tables are small enough to read after every sleep."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, for_kernel
from .framing import WINDOW
from .jit import allocation_free_kernel
from .matrix import aligned
from .mel import ENERGY_FLOOR, N_BANDS, N_BINS, hamming, mel_matrix
from .pinned import pinned
from .simd import fast_log

_N_STAGES = N_BINS.bit_length() - 1
"""Stages of butterflies before the last, of which only the half for positive frequencies is needed."""


class FilterBank(NamedTuple):
    """Tables, and scratch arrays for one thread."""

    window: Floats
    twiddles: Floats
    """`[_N_STAGES, 2, N_BINS]`: the real and the imaginary parts."""
    lower_band: NDArray[np.uint8]
    shares: Floats
    """A bin lies in two neighbouring bands at most. These two tables are in the transform's order."""
    points: Floats
    """`[2, 2, 2 * N_BINS]`: the stages take turns to read one half and to write the other."""
    energies: Floats


def new_filter_bank() -> FilterBank:
    places, stages = np.arange(N_BINS), np.arange(_N_STAGES)[:, None]
    angles = -np.pi / N_BINS * (places >> stages << stages)
    bit_reversed = ((places >> stages & 1) << stages[::-1]).sum(axis=0)
    triangles = mel_matrix()[bit_reversed]
    lower = np.minimum((triangles > 0).argmax(axis=1), N_BANDS - 2)
    return pinned(
        FilterBank(
            hamming().astype(np.float32),
            np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32),
            lower.astype(np.uint8),
            np.stack([triangles[places, lower], triangles[places, lower + 1]]),
            aligned(np.float32, 2, 2, 2 * N_BINS),
            aligned(np.float32, N_BANDS),
        )
    )


def log_mel(frames: Floats) -> Floats:
    """`[n, WINDOW]` frames to `[n, N_BANDS]` log energies."""
    out = np.empty((len(frames), N_BANDS), np.float32)
    fill_log_mel(new_filter_bank(), for_kernel(frames), len(frames), out)
    return out


@allocation_free_kernel
def _butterflies(x: Floats, twiddles: Floats, y: Floats) -> None:
    """A stage of Pease's transform. All its stages read and write in one pattern, which vectorises."""
    for i in range(N_BINS):
        a, b, c, d = x[0, i], x[1, i], x[0, N_BINS + i], x[1, N_BINS + i]
        cosine, sine = twiddles[0, i], twiddles[1, i]
        y[0, 2 * i], y[0, 2 * i + 1] = a + c, (a - c) * cosine - (b - d) * sine
        y[1, 2 * i], y[1, 2 * i + 1] = b + d, (a - c) * sine + (b - d) * cosine


@allocation_free_kernel
def fill_log_mel(bank: FilterBank, frames: Floats, n_frames: int, out: Floats) -> None:
    points, energies = bank.points, bank.energies
    for t in range(n_frames):
        for i in range(2 * N_BINS):
            points[0, 0, i] = points[0, 1, i] = 0
        for i in range(WINDOW):
            points[0, 0, i] = frames[t, i] * bank.window[i]
        for stage in range(_N_STAGES):
            _butterflies(points[stage % 2], bank.twiddles[stage], points[1 - stage % 2])
        for band in range(N_BANDS):
            energies[band] = ENERGY_FLOOR
        last = points[_N_STAGES % 2]
        for i in range(N_BINS):
            real, imaginary = last[0, i] + last[0, N_BINS + i], last[1, i] + last[1, N_BINS + i]
            power, band = real * real + imaginary * imaginary, bank.lower_band[i]
            energies[band] += power * bank.shares[0, i]
            energies[band + 1] += power * bank.shares[1, i]
        for band in range(N_BANDS):
            out[t, band] = fast_log(energies[band])
