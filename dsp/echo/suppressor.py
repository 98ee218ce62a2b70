"""What an adaptive filter cannot do, done in the spectrum: its residue, and tones too short to learn from."""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Samples
from .speex import BLOCK

WIDTH = 4 * BLOCK
DELAY = WIDTH - BLOCK
_WINDOW = np.hanning(WIDTH + 1)[:-1].astype(np.float32)
_OVERLAP = 1.5
"""The sum of the squared windows over any sample."""
_BINS = np.arange(WIDTH // 2 + 1)

_DECAY = 0.75
"""For each block, of the echo's power: as a room's reverberation dies away."""
_MARGIN = 4.0
"""The residue is taken to be this many times its usual share of the echo."""
_LEAK_STEP = 0.04
_LEAK_QUANTILE = 0.3
"""Low, so that the user's speech is not taken for residue."""
_LEAKS = 1e-4, 0.5
_FIRST_LEAK = 0.03
_TONE_RANGE = 10 ** (-20 / 10)
_BANDS = np.array([0, 16, 32, 64, 96, 128, 192])
_BAND_WIDTHS = np.diff(_BANDS, append=len(_BINS))


def power(samples: Floats) -> Floats:
    """The spectrum of each whole frame."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, WIDTH)[::BLOCK]
    return np.abs(np.fft.rfft(frames * _WINDOW)) ** 2


def spread(levels: Floats) -> Floats:
    """Each bin's level, shared with its two neighbours."""
    shared = levels * np.float32(0.5)
    shared[..., 1:] += levels[..., :-1] / 4
    shared[..., :-1] += levels[..., 1:] / 4
    return shared


def tone_bins(played: Floats) -> NDArray[np.bool_]:
    """The bins that the tones in these samples take up."""
    total = power(played).sum(axis=0)
    return total > total.max() * _TONE_RANGE


class Suppressor:
    """Takes a block and gives one, `DELAY` samples later."""

    def __init__(self) -> None:
        self._leak = np.full(len(_BANDS), _FIRST_LEAK)
        self.start(np.zeros(WIDTH, np.float32), np.zeros(WIDTH, np.float32))

    def start(self, before: Samples, quiet: Samples) -> None:
        """`before` is the last frame of the input, and `quiet` a stretch of its background."""
        self._frames = np.stack([before, np.zeros_like(before)])
        self._removed = np.zeros(WIDTH, np.float32)
        self._echo = np.zeros(len(_BINS))
        self._background = spread(power(quiet).mean(axis=0))

    def process(self, left: Samples, echo: Samples, tones: NDArray[np.bool_] | None) -> Samples:
        """`left` is what remained when the filter had taken `echo` away."""
        self._frames = np.hstack([self._frames[:, BLOCK:], [left, echo]])
        if tones is not None or self._frames[1].any():
            self._suppress(tones)
        block = self._frames[0, :BLOCK] - self._removed[:BLOCK]
        self._removed = np.concatenate([self._removed[BLOCK:], np.zeros(BLOCK, np.float32)])
        return block

    def _suppress(self, tones: NDArray[np.bool_] | None) -> None:
        spectra = np.fft.rfft(self._frames * _WINDOW)
        levels = spectra.real**2 + spectra.imag**2
        level = levels[0] + 1e-20
        self._echo = np.maximum(spread(levels[1]), _DECAY * self._echo)
        self._learn_leak(level)
        residue = _MARGIN * np.repeat(self._leak, _BAND_WIDTHS) * self._echo
        # Never below the background: a hole in it would be a sound of its own.
        kept = np.maximum(level * (level / (level + residue)) ** 2, self._background)
        if tones is not None and not tones.all():
            beside = np.convolve(np.where(tones, 0, level), np.ones(9), "same")[~tones]
            beside /= np.convolve(~tones, np.ones(9), "same")[~tones]
            kept[tones] = np.minimum(kept[tones], np.interp(_BINS[tones], _BINS[~tones], beside))
        taken = 1 - np.sqrt(np.minimum(kept / level, 1))
        self._removed += np.fft.irfft(taken * spectra[0]) * _WINDOW / _OVERLAP

    def _learn_leak(self, level: Floats) -> None:
        """Follow the share of the echo that the filter leaves, in the bands where there is an echo."""
        left, echo, background = np.add.reduceat(
            np.stack([level, self._echo, self._background]), _BANDS, axis=1
        )
        above = left - background > self._leak * echo
        step = _LEAK_STEP * np.where(above, _LEAK_QUANTILE, _LEAK_QUANTILE - 1) * (echo > 100 * background)
        self._leak = np.clip(self._leak * np.exp(step), *_LEAKS)
