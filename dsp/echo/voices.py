"""Whether a word holds a second voice, judged by loudness alone, so that it needs no trained filter."""

import numpy as np

from .. import RATE
from ..arrays import Floats
from .speex import BLOCK
from .suppressor import WIDTH, power, spread

_BAND = slice(8, 230)
_DECAY = 0.7
_SLACK = range(-4, 3)
"""Frames by which the echo may be out of place."""
_ABOVE = 4.0
_LEAST_SHARE, _SHORT = 0.3, RATE * 6 // 10
"""A longer word needs less, because chance evens out over it."""


def has_other_voice(left: Floats, heard: Floats, played: Floats, start: int, end: int) -> bool:
    """Whether enough of `left[start:end]` is louder than any echo of `played` at that time and pitch.

    `heard` is the input of which `left` remains. All three cover the same few seconds.
    """
    echo = spread(power(played))
    for frame in range(1, len(echo)):
        np.maximum(echo[frame], _DECAY * echo[frame - 1], out=echo[frame])
    gain = spread(power(heard).sum(axis=0)) / (echo.sum(axis=0) + 1e-9)
    loudest = gain * np.max([np.roll(echo, shift, axis=0) for shift in _SLACK], axis=0)
    frames = slice(*(max(0, (at - WIDTH // 2) // BLOCK) for at in (start, end)))
    word = power(left)[frames, _BAND]
    clear = word[word > _ABOVE * loudest[frames, _BAND]]
    return bool(clear.sum() > word.sum() * _LEAST_SHARE * min(1, _SHORT / max(end - start, 1)))
