"""Random rooms, microphones, lines and noise, applied to energies because that is far cheaper than audio."""

import numpy as np
from numpy.random import Generator

from ....dsp.arrays import Floats
from ....dsp.jit import kernel
from ....dsp.mel import BIN_HZ, ENERGY_FLOOR, N_BANDS, mel_matrix

_BANDS = mel_matrix()
_BAND_HZ = BIN_HZ @ _BANDS
_RIPPLES = np.cos(np.pi * np.outer(np.arange(1, 9), np.linspace(0, 1, N_BANDS)))
# Independent bins in each band; energies of noise fluctuate less the more there are.
_FREEDOM = np.maximum(1, 0.55 / (_BANDS**2).sum(axis=0))


def _power(decibels: float) -> float:
    return float(10 ** (decibels / 10))


@kernel
def _decay(energy: Floats, keep: Floats, delay: int) -> Floats:
    tail = np.zeros_like(energy)
    for t in range(delay, len(energy)):
        for band in range(energy.shape[1]):
            tail[t, band] = keep[band] * tail[t - 1, band] + (1 - keep[band]) * energy[t - delay, band]
    return tail


class Acoustics:
    """Distorts `[n_frames, N_BANDS]` energies of speech. `noises` are energies of noise recordings."""

    def __init__(self, noises: list[Floats], random: Generator) -> None:
        self._noises = [noise / noise.mean() for noise in noises]
        self._random = random
        self._hiss = (random.gamma(_FREEDOM, size=(50_000, N_BANDS)) / _FREEDOM).astype(np.float32)
        self._beats = (random.standard_normal((50_000, N_BANDS)) / np.sqrt(2 * _FREEDOM)).astype(np.float32)
        # Other vocal tracts: the spectrum is stretched, less so near the top so that it stays in range.
        stretch = np.clip(np.exp(random.normal(0, 0.06, (200, 1))), 0.82, 1.22)
        self._voices = [mel_matrix(hz) for hz in BIN_HZ * (1 + (stretch - 1) * (1 - (BIN_HZ / 4000) ** 4))]

    def voice(self) -> Floats:
        """A filter bank that hears the speaker with a longer or shorter vocal tract."""
        return self._voices[self._random.integers(len(self._voices))]

    def log_mel(self, speech: Floats, level: float, babble: Floats) -> Floats:
        """Return the network's input for speech whose mean energy, while it lasts, is `level`."""
        random, n_frames = self._random, len(speech)
        colour = self._colour(4)
        energy = speech * (colour * speech.sum() / max((speech @ colour).sum(), 1e-20) / level)
        if random.random() < 0.3:
            energy = self._reverberate(energy)
        if random.random() < 0.8:
            noise = self._noise(n_frames, babble) * _power(-random.triangular(3, 13, 38))
            if random.random() < 0.3:
                energy, noise = energy * self._line(), noise * (self._line() if random.random() < 0.5 else 1)
            energy = self._mix(energy, noise)
        if random.random() < 0.3:
            energy = energy * self._line()
        if random.random() < 0.4:  # Companding adds white noise that follows the signal's level.
            energy += energy.mean(axis=1, keepdims=True) * self._slice(self._hiss, n_frames) * _power(-39)
        if random.random() < 0.7:
            energy += self._slice(self._hiss, n_frames) * _power(-random.uniform(35, 70))
        return np.log(energy * _power(random.triangular(-58, -20, -6)) + ENERGY_FLOOR, dtype=np.float32)

    def _slice(self, rows: Floats, n_frames: int) -> Floats:
        first = self._random.integers(len(rows) - n_frames + 1)
        return rows[first : first + n_frames]

    def _colour(self, decibels: float) -> Floats:
        weights = self._random.normal(0, decibels, len(_RIPPLES)) / np.arange(1, len(_RIPPLES) + 1) ** 0.7
        return (10 ** (weights @ _RIPPLES / 10)).astype(np.float32)

    def _line(self) -> Floats:
        """A band-pass filter near the telephone's 300-3400 Hz."""
        low, high, order = self._random.uniform((180, 3000, 4), (400, 3700, 14))
        gain = 1 / (1 + (low / _BAND_HZ) ** order) / (1 + (_BAND_HZ / high) ** (4 * order))
        return (gain + _power(-45)).astype(np.float32)

    def _mix(self, first: Floats, second: Floats) -> Floats:
        """Two sounds add with random phases, so their energies add only on average."""
        beats = np.clip(self._slice(self._beats, len(first)), -0.95, 0.95)
        return first + second + 2 * np.sqrt(first * second) * beats

    def _reverberate(self, energy: Floats) -> Floats:
        seconds = self._random.uniform(0.12, 0.7) * np.linspace(1.15, 0.75, N_BANDS)
        keep = (10 ** (-6 * 0.012 / seconds)).astype(np.float32)
        tail = _decay(energy, keep, int(self._random.integers(1, 4))) * self._slice(self._hiss, len(energy))
        share = _power(self._random.uniform(-16, 3))
        return self._mix(energy, tail * share) / (1 + share)

    def _noise(self, n_frames: int, babble: Floats) -> Floats:
        kind = self._random.random()
        if kind < 0.2:
            noise = babble
        elif kind < 0.45:
            tilt = (_BAND_HZ ** -self._random.uniform(0, 2)).astype(np.float32)
            noise = self._slice(self._hiss, n_frames) * tilt
        else:
            noise = self._slice(self._noises[self._random.integers(len(self._noises))], n_frames)
            noise = np.roll(noise, self._random.integers(-2, 3), axis=1)[:: self._random.choice((1, -1))]
        noise = noise * self._colour(6)
        return noise / max(noise.mean(), 1e-20)
