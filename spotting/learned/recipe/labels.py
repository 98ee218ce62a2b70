"""Turns an alignment into a target for each of the network's outputs."""

from dataclasses import dataclass

import numpy as np

from ....dsp.arrays import Ints
from ..units import OTHER_SPEECH, SILENCE, STATES_PER_PHONE, WORD_UNITS
from .clips import Clip, Clips

NO_TARGET = -100

_SAME_SOUND = {"o": "oh", "owe": "oh", "too": "two", "won": "one", "ate": "eight", "know": "no"}
# Said slowly these are "two" and "four", and said quickly they are not; only the quick ones get a target.
_WEAK_FORMS = ("to", "for")
_WEAK_FRAMES = 9
_LONGEST_LINK = 4
"""Across a pause of more frames than this, two words no longer colour each other's phones."""


@dataclass
class Labels:
    """For each frame of a `Clips`."""

    contexts: Ints
    """`[n_frames, 4]`: left neighbour, phone, right neighbour and state; all zero in silence."""
    word_units: Ints
    spans: list[Ints]
    """For each clip, `[n_words, 2]`: where each word starts and ends, as frames of the whole set."""


def _word_units(word: str, n_states: int, n_frames: int) -> Ints:
    units = WORD_UNITS.get(_SAME_SOUND.get(word, word))
    if units:
        return (units.start + np.arange(n_states) * len(units) // n_states).astype(np.int32)
    unsure = word in _WEAK_FORMS and n_frames > _WEAK_FRAMES
    return np.full(n_states, NO_TARGET if unsure else OTHER_SPEECH, np.int32)


def _clip_labels(clip: Clip, states: Ints) -> tuple[Ints, Ints, Ints]:
    sizes = [STATES_PER_PHONE * len(phones) for phones in clip.phones]
    edges = np.cumsum([0, *sizes])
    spoken = np.flatnonzero(states >= 0)
    if not len(spoken):
        return (
            np.zeros((len(states), 4), np.int32),
            np.full_like(states, NO_TARGET),
            np.zeros((0, 2), np.int32),
        )
    places = np.searchsorted(states[spoken], edges)
    spans = np.stack([spoken[np.minimum(places[:-1], len(spoken) - 1)], spoken[places[1:] - 1] + 1], axis=1)

    phones = np.concatenate(clip.phones)
    left, right = np.append(SILENCE, phones[:-1]), np.append(phones[1:], SILENCE)
    after_pause = edges[1:-1][spans[1:, 0] - spans[:-1, 1] > _LONGEST_LINK] // STATES_PER_PHONE
    left[after_pause] = right[after_pause - 1] = SILENCE
    phone, state = np.divmod(states, STATES_PER_PHONE)
    contexts = np.stack([left[phone], phones[phone], right[phone], state], axis=1) * (states >= 0)[:, None]

    lengths = spans[:, 1] - spans[:, 0]
    units = np.concatenate([_word_units(*each) for each in zip(clip.words, sizes, lengths, strict=True)])
    return contexts, np.where(states >= 0, units[states], SILENCE), spans + clip.first


def make_labels(data: Clips) -> Labels:
    contexts, word_units, spans = zip(
        *(_clip_labels(clip, data.states[clip.frames]) for clip in data.clips), strict=True
    )
    return Labels(np.concatenate(contexts).astype(np.int32), np.concatenate(word_units), list(spans))
