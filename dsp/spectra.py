"""Spectra of a whole word: Chik's filter bank and van Veelen's spectrogram."""

import numpy as np
from numpy.typing import NDArray

from . import RATE
from .arrays import Floats, Samples
from .endpoints import HOP
from .framing import Framer
from .mel import BIN_HZ, ENERGY_FLOOR, N_BINS

WINDOW = 2 * N_BINS
BANDS_HZ = (
    *((low, low + 200) for low in range(100, 701, 150)),
    *((900, 1200), (1200, 1500), (1500, 1800), (1800, 2300), (2300, 2800), (2800, 3400), (3400, RATE // 2)),
)
"""Chik, table 2.1."""
SPECTROGRAM_SIZE = 16

_HAMMING = np.hamming(WINDOW) / np.linalg.norm(np.hamming(WINDOW))
_BANDS = np.array([(low <= BIN_HZ) & (high > BIN_HZ) for low, high in BANDS_HZ], float).T


def centred_frames(samples: Samples, window: int = WINDOW) -> Floats:
    """`[len(samples) // HOP, window]`: frame `t` is centred on the endpoint detector's frame `t`."""
    if len(samples) < HOP:
        return np.empty((0, window), np.float32)
    return Framer(HOP, window).process(np.pad(samples, (window - HOP) // 2, mode="edge"))


def emphasised(samples: Samples) -> Samples:
    """The samples with a first-order lift of the high frequencies."""
    return np.concatenate([0.05 * samples[:1], samples[1:] - 0.95 * samples[:-1]])


def power_spectra(samples: Samples) -> NDArray[np.float64]:
    """`[n_frames, N_BINS]` at `BIN_HZ`, from a 32 ms Hamming window every 10 ms."""
    return np.abs(np.fft.rfft(centred_frames(samples) * _HAMMING)[:, :N_BINS]) ** 2


def floored_log(energies: NDArray[np.float64]) -> NDArray[np.float64]:
    """Logarithms with a floor 30 dB below the mean, so that a clean and a noisy take look more alike."""
    return np.log(energies + 1e-3 * energies.sum() / max(energies.size, 1) + ENERGY_FLOOR**2)


def filter_bank(samples: Samples) -> Floats:
    """`[n_frames, 12]` log band energies, less each frame's mean (Chik, eq. 2.10)."""
    log_energies = floored_log(power_spectra(emphasised(samples)) @ _BANDS)
    return (log_energies - log_energies.mean(axis=1, keepdims=True)).astype(np.float32)


def time_slices(frames: Floats, n_slices: int) -> Floats:
    """Means over equal parts of a word. A frame on a border counts in both parts, by its share in each."""
    borders = np.linspace(0, len(frames), n_slices + 1)[:, None]
    starts = np.arange(len(frames))
    shares = np.maximum(0, np.minimum(borders[1:], starts + 1) - np.maximum(borders[:-1], starts))
    return (shares @ frames / shares.sum(axis=1, keepdims=True)).astype(np.float32)


def spectrogram(samples: Samples) -> Floats:
    """`[16, 16]`: time slices by equal bands of mean log power, scaled to 0..1 (van Veelen, 5.2)."""
    log_power = floored_log(power_spectra(emphasised(samples)))
    bands = log_power.reshape(len(log_power), SPECTROGRAM_SIZE, -1).mean(axis=2)
    picture = time_slices(bands.astype(np.float32), SPECTROGRAM_SIZE)
    return (picture - picture.min()) / max(np.ptp(picture), np.float32(1e-6))
