"""Li's three kinds of cepstra (4.4), each `[n_frames, 12]` for a whole word, without the level term."""

import numpy as np

from . import RATE
from .arrays import Doubles, Floats, Samples
from .lpc import ORDER, autocorrelation, cepstra, deltas, levinson
from .mel import BIN_HZ, mel_matrix
from .spectra import centred_frames, emphasised, floored_log, power_spectra

N_MEL_BANDS = 24
RASTA_POLE = 0.98

_TERMS = np.arange(1, ORDER + 1)
_LIFTER = (1 + ORDER / 2 * np.sin(np.pi * _TERMS / ORDER)).astype(np.float32)
_MEL = mel_matrix(n_bands=N_MEL_BANDS)
_DCT = np.sqrt(2 / N_MEL_BANDS) * np.cos(np.pi / N_MEL_BANDS * np.outer(np.arange(N_MEL_BANDS) + 0.5, _TERMS))


def weighted_cepstra(samples: Samples) -> Floats:
    """LPC cepstra under a raised-sine window (eq. 4.13)."""
    lags = autocorrelation(centred_frames(samples))
    lags[:, 0] += 1e-3 * lags[:, 0].sum() / max(len(lags), 1)  # The same floor as `floored_log`.
    return cepstra(levinson(lags)) * _LIFTER


def mfcc(samples: Samples) -> Floats:
    """The cosine transform of log mel-band energies."""
    return (floored_log(power_spectra(emphasised(samples)) @ _MEL) @ _DCT).astype(np.float32)


def _critical_bands() -> tuple[Doubles, Doubles]:
    """Masking curves about one Bark apart, `[N_BINS, 17]`, and the ear's sensitivity at their centres."""
    centres = np.linspace(0, 6 * np.arcsinh(RATE / 2 / 600), 17)
    offset = 6 * np.arcsinh(BIN_HZ / 600)[:, None] - centres
    curves = 10 ** np.minimum(0, np.minimum(offset + 0.5, -2.5 * (offset - 0.5)))
    square = (600 * np.sinh(centres / 6)) ** 2
    return curves, (square / (square + 1.6e5)) ** 2 * (square + 1.44e6) / (square + 9.61e6)


_CURVES, _EQUAL_LOUDNESS = _critical_bands()


def rasta(log_bands: Doubles) -> Doubles:
    """Band-pass each column over time: a five-frame slope, then a leaky sum.

    A word is too short for the filter to settle, so it starts as if it had long heard the word's mean.
    """
    filtered = deltas(log_bands.astype(np.float32)).astype(float)
    filtered[0] += log_bands[0] - log_bands.mean(axis=0)
    for t in range(1, len(filtered)):
        filtered[t] += RASTA_POLE * filtered[t - 1]
    return filtered


def rasta_plp(samples: Samples) -> Floats:
    """Cepstra of an all-pole fit to the relative auditory spectrum (4.4.3)."""
    bands = power_spectra(samples) @ _CURVES
    if not len(bands):
        return np.empty((0, ORDER), np.float32)
    auditory = (np.exp(rasta(floored_log(bands))) * _EQUAL_LOUDNESS) ** 0.33
    auditory[:, 0], auditory[:, -1] = auditory[:, 1], auditory[:, -2]  # The end bands are half missing.
    return cepstra(levinson(np.fft.irfft(auditory)[:, : ORDER + 1]))
