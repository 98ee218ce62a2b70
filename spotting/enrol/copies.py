"""Copies of a take as it might be heard in use: on another line, in a room, among other words, over talk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...dsp import RATE
from ...dsp.arrays import Samples
from ...dsp.framing import WINDOW
from ..classic.channel import ANY, CLEAR, degraded, echoing
from .takes import PAUSE, Take

AS_SAID, ON_A_LINE, IN_A_ROOM, AMONG_WORDS, OVER_TALK = CONDITIONS = range(5)

NEIGHBOUR = RATE * 3 // 10
"""Samples of other speech on either side of a word among words."""
_LEAD, _TAIL = RATE * 4 // 10, RATE * 3 // 10
_TALK_DB = 12, 22


class Copy(NamedTuple):
    samples: Samples
    start: float
    end: float
    """Of the word, in samples."""

    def frames(self, hop: int) -> tuple[int, int]:
        return round((self.start - WINDOW / 2) / hop), round((self.end - WINDOW / 2) / hop)


def _babble(words: Sequence[Samples], n_samples: int, random: np.random.Generator) -> Samples:
    """At unit power. Played backwards, words are speech but no known word."""
    parts: list[Samples] = []
    while sum(map(len, parts)) < 2 * n_samples:
        word = words[int(random.integers(len(words)))]
        parts.append(word[::-1] / max(float(word.std()), 1e-9))
    talk = np.concatenate(parts)
    return talk[int(random.integers(len(talk) - n_samples)) :][:n_samples]


def copy_of(take: Take, condition: int, words: Sequence[Samples], random: np.random.Generator) -> Copy:
    """`words` are the stuff of which other speech is made."""
    if condition == AS_SAID:
        return Copy(take.samples, PAUSE, len(take.samples) - PAUSE)
    samples, level = take.samples[PAUSE - _LEAD : _TAIL - PAUSE].copy(), float(take.word.std())
    start, end = _LEAD, _LEAD + len(take.word)
    if condition == IN_A_ROOM:
        samples = echoing(samples, random)
    elif condition == AMONG_WORDS:
        for at in (start - NEIGHBOUR, end):
            samples[at : at + NEIGHBOUR] += (
                level * random.uniform(0.6, 1.2) * _babble(words, NEIGHBOUR, random)
            )
    elif condition == OVER_TALK:
        samples += level * 10 ** (-random.uniform(*_TALK_DB) / 20) * _babble(words, len(samples), random)
    samples, stretch = degraded(samples, level**2, ANY if condition == ON_A_LINE else CLEAR, random)
    return Copy(samples, start * stretch, end * stretch)
