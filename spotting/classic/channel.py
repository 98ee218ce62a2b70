"""Copies of a recording as another voice, room or telephone line would give it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp import RATE
from ...dsp.arrays import Samples

Spectrum = NDArray[Any]

_GRAIN = 256
"""Lengths are multiples of this, for the speed of the Fourier transform."""
_ECHO = RATE * 4 // 10


class Line(NamedTuple):
    """The range of conditions that copies are drawn from."""

    snr_db: tuple[float, float]
    narrow: float
    """The share of copies that are cut to the telephone band."""


CLEAR = Line((20, 40), 0.2)
POOR = Line((8, 22), 0.8)
ANY = Line((10, 35), 0.5)


def _ripple(hz: Spectrum, depth_db: float, random: np.random.Generator) -> Spectrum:
    """A smooth, random gain."""
    knots = np.linspace(0, RATE / 2, 6)
    return 10 ** (np.interp(hz, knots, random.normal(0, depth_db, len(knots))) / 20)


def band_gain(hz: Spectrum, low: float, high: float) -> Spectrum:
    return 1 / np.sqrt((1 + (low / np.maximum(hz, 1)) ** 8) * (1 + (hz / high) ** 32))


def _noise(n: int, noises: Sequence[Samples], random: np.random.Generator) -> Spectrum:
    """The spectrum of `n` samples of it."""
    if noises and random.random() < 0.6:
        source = noises[int(random.integers(len(noises)))]
        return np.fft.rfft(source.take(np.arange(n) + random.integers(len(source)), mode="wrap"))
    hz = np.fft.rfftfreq(n, 1 / RATE)
    slope = (hz + 100) ** -random.uniform(0, 1)
    return np.fft.rfft(random.standard_normal(n)) * slope * _ripple(hz, 3, random)


def echoing(samples: Samples, random: np.random.Generator) -> Samples:
    """A copy of the same length, as in some room."""
    room = random.standard_normal(_ECHO) * np.exp(-np.arange(_ECHO) / (RATE * random.uniform(0.02, 0.08)))
    room *= random.uniform(0, 0.7) / np.linalg.norm(room)
    room[0] = 1
    size = 1 << (len(samples) + _ECHO).bit_length()
    return np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(room, size))[: len(samples)].astype(
        np.float32
    )


def degraded(
    samples: Samples, power: float, line: Line, random: np.random.Generator, noises: Sequence[Samples] = ()
) -> tuple[Samples, float]:
    """A copy at another speed and colour, in noise, and often cut to the telephone band; and its stretch.

    `power` is the mean square of the speech. The noise is synthetic, or drawn from `noises`.
    """
    n_in = -(-len(samples) // _GRAIN) * _GRAIN
    n = round(n_in * random.uniform(0.92, 1.08) / _GRAIN) * _GRAIN
    hz = np.fft.rfftfreq(n, 1 / RATE)
    original = np.fft.rfft(samples, n_in)[: len(hz)]
    speech = np.pad(original, (0, len(hz) - len(original))) * _ripple(hz, 3, random)
    noise = _noise(n, noises, random)
    if random.random() < line.narrow:
        band = band_gain(hz, random.uniform(200, 350), random.uniform(3200, 3600))
        speech *= band
        noise = noise * band if random.random() < 0.7 else noise
    voice, hiss = np.fft.irfft(speech, n), np.fft.irfft(noise, n)
    power *= voice.var() / max(samples.var(), 1e-20)
    gain = np.sqrt(power / max(hiss.var(), 1e-20)) * 10 ** (-random.uniform(*line.snr_db) / 20)
    return (voice + gain * hiss).astype(np.float32), n / n_in
