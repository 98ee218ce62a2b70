"""The input's level and a coarse spectrum, for displays."""

import numpy as np

from ...dsp.arrays import Samples
from ..sockets.events import Level

_SAMPLES = 768
_N_BANDS = 32
_FLOOR = 1e-12


class Meter:
    """One reading for each 96 ms, in decibels: a full-scale sine has a peak of 0 and an RMS of -3."""

    def __init__(self) -> None:
        self._held = np.zeros(0, np.float32)
        window = np.hanning(_SAMPLES)
        # Scaled so that the bands' powers add up to the mean square of the samples.
        self._window = window * np.sqrt(2 / (_SAMPLES * np.sum(window**2)))

    def process(self, samples: Samples, at: float) -> list[Level]:
        """`at` is the time of the last sample, in seconds of audio."""
        held = np.concatenate([self._held, samples])
        whole = len(held) - len(held) % _SAMPLES
        self._held = held[whole:]
        return [self._reading(piece - piece.mean(), at) for piece in held[:whole].reshape(-1, _SAMPLES)]

    def _reading(self, piece: Samples, at: float) -> Level:
        bands = (np.abs(np.fft.rfft(piece * self._window)[:-1]) ** 2).reshape(_N_BANDS, -1).sum(axis=1)
        squares = np.square(piece, dtype=np.float64)
        rms, peak, *spectrum = (
            10 * np.log10(np.append([squares.mean(), squares.max()], bands) + _FLOOR)
        ).tolist()
        return Level(round(at, 3), round(rms, 1), round(peak, 1), [round(band) for band in spectrum])
