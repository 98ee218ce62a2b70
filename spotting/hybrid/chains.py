"""The chains of trained words: each state scores the head's unit for it, and the streams beneath the head."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...dsp.arrays import Floats, Ints
from ..learned.head import MAX_UNITS
from ..learned.units import OTHER_SPEECH, SILENCE
from ..search.chains import MAX_FRAMES, Chain, Limits, Outputs, plain_chain
from ..search.memberships import Stream
from .lessons import N_GENERAL, Lesson, States

SLOPE = 16.0
"""Logits for a whole shortfall: see `enrol.profiles.Bounds`."""

_BENEATH = 0.7
"""What the streams beneath count for. The head chooses among the words; they know best what is no word."""
_FLOOR = 2e-3
_SPEECH_BEFORE, _SPEECH_AFTER = 0.01, 0.02
_IN_LOOP = Limits(entry=-12.0, centre=-3.5, slope=1.8, alone=0)
_FILLER_ENTRIES = {SILENCE: 0.0, OTHER_SPEECH: -6.0}


def head_units(lessons: Sequence[Lesson]) -> list[Ints]:
    """For each word, its states' units. With very many words, neighbouring states share one."""
    sizes = np.array([len(lesson.shares) for lesson in lessons])
    spare = MAX_UNITS - N_GENERAL - len(sizes)
    counts = np.minimum(sizes, 1 + sizes * spare // sizes.sum())
    firsts = N_GENERAL + np.cumsum(counts) - counts
    return [
        (first + np.arange(size) * count // size).astype(np.int32)
        for first, size, count in zip(firsts, sizes, counts, strict=True)
    ]


def _accepting(units: Ints, n_units: int) -> Floats:
    """A state also accepts its neighbours' units, since the borders between them are vague."""
    table, own = np.full((len(units), n_units), _FLOOR, np.float32), np.unique(units)
    table[:, own] = np.maximum(np.exp(-0.25 * (units[:, None] - own) ** 2), _FLOOR)
    return table


def _head_alone(units: Ints, streams: Sequence[Stream]) -> Outputs:
    n_beneath = sum(stream.n_units for stream in streams[:-1])
    table = np.pad(_accepting(units, streams[-1].n_units), ((0, 0), (n_beneath, 0)), constant_values=1)
    return Outputs(table, np.tile(np.eye(len(streams), dtype=np.float32)[-1], (len(units), 1)))


def spread_of(states: States) -> float:
    """From a perfect match down to chance."""
    return -float(np.log(_FLOOR)) - _BENEATH * states.chance


def word_chain(
    lesson: Lesson, states: States, units: Ints, n_units: int, spread: float, shortfall: float
) -> Chain:
    """`shortfall` is its threshold, as a part of `spread`."""
    beneath = states.outputs
    outputs = Outputs(
        np.hstack([beneath.probabilities, _accepting(units, n_units)]),
        np.pad(_BENEATH * beneath.stream_weights, ((0, 0), (0, 1)), constant_values=1),
    )
    length, centre = float(np.median(lesson.lengths)), -shortfall * spread
    limits = Limits(
        shortest=0.55 * length,
        longest=min(2 * length, MAX_FRAMES),
        length_dev=0.05 * length,
        least_likelihood=centre,
        likelihood_dev=0.07 * spread,
        balance=0.7,
        worst=0.1,
        centre=centre,
        slope=SLOPE / spread,
        rhythm=0.07 * spread,
        pause_before=_SPEECH_BEFORE * spread,
        pause_after=_SPEECH_AFTER * spread,
        connected=0,
    )
    chain = replace(plain_chain(lesson.word, outputs), limits=limits)
    chain.durations[:, 1] = lesson.shares
    chain.durations[:, 3] = 3 + 2 * length * lesson.shares
    return chain


def loop_chain(lesson: Lesson, units: Ints, streams: Sequence[Stream]) -> Chain:
    """For connected digits, where all chains compete on the head's scale."""
    limits = _IN_LOOP._replace(shortest=0.35 * float(np.median(lesson.lengths)))
    return replace(plain_chain(lesson.word, _head_alone(units, streams)), limits=limits)


def fillers(streams: Sequence[Stream]) -> list[Chain]:
    return [
        replace(plain_chain("", _head_alone(np.array([unit]), streams)), limits=Limits(entry=entry, alone=0))
        for unit, entry in _FILLER_ENTRIES.items()
    ]
