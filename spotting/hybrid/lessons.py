"""Turns the takes of one word into states, and into labelled frames for the head."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Ints, Samples
from ..classic.features import LAG, analyse
from ..enrol.copies import AMONG_WORDS, AS_SAID, CONDITIONS, NEIGHBOUR, Copy, copy_of
from ..enrol.profiles import Profile
from ..enrol.states import aligned, chance_score, estimate, own_scores, raised
from ..enrol.takes import Take
from ..learned.head import AHEAD, PAST, describe
from ..learned.quantiser import LearnedQuantiser
from ..learned.units import OTHER_SPEECH, SILENCE
from ..search.chains import Outputs
from ..search.front_end import encode
from ..search.memberships import layout

N_GENERAL = 2
"""The head's units for silence and for other speech, which come before those of the words."""
UNLABELLED = -1

_FRAMES_PER_STATE = 3
_MAX_STATES = 64
_POWER = 0.75
_PAUSE_FRAMES = 14
"""Of each side of a word, as much is learned as silence."""
_BACKWARDS = 0.5
"""Words played backwards for each take. They are all that the head hears of other speech."""


class Course(NamedTuple):
    """What the words have in common."""

    quantiser: LearnedQuantiser
    profile: Profile
    axes: Floats
    babble: Sequence[Samples]
    n_copies: int
    """Of each take, besides the take itself."""


class States(NamedTuple):
    outputs: Outputs
    """Each state scores zero on its own frames."""
    chance: float


class Frames(NamedTuple):
    vectors: NDArray[np.float16]
    labels: Ints
    """`UNLABELLED`, a general unit, or `N_GENERAL` plus the word's state."""

    def first(self, n_frames: int) -> "Frames":
        return Frames(self.vectors[:n_frames], self.labels[:n_frames])


class Lesson(NamedTuple):
    word: str
    lengths: Ints
    shares: Floats
    """The part of the word that each state lasts."""
    states: States
    frames: Frames
    trial_states: States
    n_trial_frames: int
    """The states, and how many of the frames, come from the takes that are not held back."""
    held_back: Sequence[Take]


def n_held_back(n_takes: int) -> int:
    """The last ones: files in name order keep a speaker's takes together, so these tend to be new voices."""
    return max(n_takes // 4, min(n_takes - 1, 1))


def _states(words: Sequence[Floats], occupancy: Floats, profile: Profile) -> States:
    rows = np.concatenate(words)
    outputs = estimate(rows, occupancy[: len(rows)], profile, _POWER)
    outputs = raised(outputs, -own_scores(outputs, rows, occupancy[: len(rows)], profile), profile)
    return States(outputs, chance_score(outputs, profile))


def _frames(course: Course, copy: Copy, rows: Floats, word: Ints, beside: int) -> Frames:
    """`word` labels the frames of the take as it was said, and `beside` is the unit on either side."""
    hop = course.quantiser.hop
    first, end = copy.frames(hop)
    cepstra = analyse(np.pad(copy.samples, (0, (LAG + AHEAD + 2) * hop)), hop)[AHEAD:]
    vectors = describe(rows, layout(course.quantiser.streams), cepstra, course.axes)
    margin = _PAUSE_FRAMES if beside == SILENCE else NEIGHBOUR // hop - 3
    labels = np.full(len(rows), UNLABELLED, np.int32)
    labels[first - margin : end + margin] = beside
    labels[first:end] = word[np.arange(end - first) * len(word) // (end - first)]
    kept = slice(max(first - margin - PAST[-1], 0), end + margin)
    labels[kept][: PAST[-1]] = UNLABELLED
    return Frames(vectors[kept].astype(np.float16), labels[kept])


def _copies(
    course: Course, take: Take, rows: Floats, labels: Ints, random: np.random.Generator
) -> list[Frames]:
    parts = [_frames(course, copy_of(take, AS_SAID, (), random), rows, labels, SILENCE)]
    lessons = [
        (take, labels, each) for each in np.resize(random.permutation(CONDITIONS[1:]), course.n_copies)
    ]
    for _ in range(int(_BACKWARDS * max(1, course.n_copies / 3) + random.random())):
        backwards = Take(take.samples[::-1])
        lessons.append((backwards, np.full_like(labels, OTHER_SPEECH), random.choice(CONDITIONS)))
    for source, word, condition in lessons:
        copy = copy_of(source, condition, course.babble, random)
        beside = OTHER_SPEECH if condition == AMONG_WORDS else SILENCE
        parts.append(_frames(course, copy, encode(course.quantiser, copy.samples), word, beside))
    return parts


def prepare(course: Course, item: tuple[str, Sequence[Take]]) -> Lesson:
    name, quantiser = item[0], course.quantiser
    random = np.random.default_rng(list(name.encode()))
    spans = [copy_of(take, AS_SAID, (), random).frames(quantiser.hop) for take in item[1]]
    lengths = np.array([end - first for first, end in spans], np.int32)
    n_states = min(round(float(np.median(lengths)) / _FRAMES_PER_STATE), _MAX_STATES)
    if n_states < 1:
        raise VoxdialError(f"the recordings of {name!r} are too short")
    # A take of under a third of the usual length is a scrap of the word.
    usable = np.flatnonzero(lengths >= n_states).tolist()
    takes = [item[1][index] for index in usable]
    heard = [encode(quantiser, take.samples) for take in takes]
    words = [rows[slice(*spans[index])] for rows, index in zip(heard, usable, strict=True)]
    occupancy = aligned(words, len(words), n_states, 3, course.profile, 1.0)
    labels = np.split(N_GENERAL + occupancy.argmax(axis=1).astype(np.int32), np.cumsum(lengths[usable])[:-1])
    copies = [_copies(course, *each, random) for each in zip(takes, heard, labels, strict=True)]
    n_trial = len(takes) - n_held_back(len(takes))
    return Lesson(
        name,
        lengths[usable],
        occupancy.sum(axis=0) / len(occupancy),
        _states(words, occupancy, course.profile),
        Frames(*map(np.concatenate, zip(*(part for each in copies for part in each), strict=True))),
        _states(words[:n_trial], occupancy, course.profile),
        sum(len(part.labels) for each in copies[:n_trial] for part in each),
        takes[n_trial:],
    )
