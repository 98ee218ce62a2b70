"""Turns recordings of a word into features to train on, as a clear line and a poor one would give them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Floats, Samples
from ...dsp.endpoints import finite, main_word
from ...dsp.framing import WINDOW
from ..search.chains import MAX_FRAMES
from .channel import CLEAR, POOR, degraded
from .features import analyse

MARGIN = 10
"""Frames kept on either side of a word."""

_PAD = RATE * 3 // 10
_WANTED = 60
"""Degraded copies make a chain's takes up to this number."""
_MAX_COPIES = 10
_MAX_TRIALS = 100


class Takes(NamedTuple):
    """What one chain is made from: features of a word, each with `MARGIN` frames round it."""

    word: str
    n_recordings: int
    lessons: list[Floats]
    trials: list[Floats]
    """Further copies, which the chain has not learned, for its statistics."""


def _padded_words(recordings: Sequence[Samples]) -> list[Samples]:
    """Some of the real pause is kept, and silence is added where a take was cut tightly."""
    words = []
    for samples in map(finite, recordings):
        if span := main_word(samples):
            before, after = min(span.start, _PAD), min(len(samples) - span.end, _PAD)
            kept = samples[span.start - before : span.end + after]
            words.append(np.pad(kept - kept.mean(), (_PAD - before, _PAD - after)))
    return words


def prepare(
    item: tuple[str, Sequence[Samples]], hop: int, n_states: int, noises: Sequence[Samples]
) -> list[Takes]:
    """For `(word, recordings)`, the takes of two chains.

    One chain could not serve both lines: its streams are independent, so each would pay for the mixture.
    """
    word, words = item[0], _padded_words(item[1])
    if not words:
        raise VoxdialError(f"no speech was found in any recording of {word!r}")
    random = np.random.default_rng(list(word.encode()))
    n_copies = min(math.ceil(_WANTED / len(words)), _MAX_COPIES)
    trial_step = math.ceil(len(words) / _MAX_TRIALS)
    clear, poor = Takes(word, len(words), [], []), Takes(word, len(words), [], [])
    for number, samples in enumerate(words):
        power = float(samples[_PAD:-_PAD].var())
        n_trials = 0 if number % trial_step else math.ceil(n_copies / 2)
        for takes, line in ((clear, CLEAR), (poor, POOR)):
            for copy in range(n_copies + n_trials):
                # One lesson in three, or a few takes would teach every line but the user's own.
                as_recorded = line is CLEAR and 3 * copy < n_copies
                heard, stretch = (
                    (samples, 1) if as_recorded else degraded(samples, power, line, random, noises)
                )
                first, end = (round((at * stretch - WINDOW / 2) / hop) for at in (_PAD, len(samples) - _PAD))
                if n_states <= end - first <= MAX_FRAMES:
                    # In a stream, an earlier word may still be masking this one's onset.
                    peak = float(np.diff(heard).var()) * 10 ** random.uniform(-1.5, 1.2)
                    features = analyse(heard, hop, peak)[first - MARGIN : end + MARGIN].copy()
                    (takes.lessons if copy < n_copies else takes.trials).append(features)
    if not all(takes.lessons and takes.trials for takes in (clear, poor)):
        raise VoxdialError(
            f"the recordings of {word!r} are too short for {n_states} states, "
            f"or longer than {MAX_FRAMES * hop / RATE:.0f} s"
        )
    return [clear, poor]
