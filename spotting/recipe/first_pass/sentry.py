"""Fits the sentry's threshold to what the first pass finds in held-out speech."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ....dsp import RATE
from ...learned.quantiser import LearnedQuantiser
from ...learned.sentry import LEAST_PHONES, search_for, with_threshold
from ...search.chains import LOWEST_LOGIT
from ...search.model import HmmModel
from ...stages import Detection, Model, Vocabulary
from ..data.sets import Recording, Sets
from ..wording import n_phones
from .trials import detections, encode_recordings

_SETS = [f"{name}{where}" for name in ("sentences", "alone") for where in ("", "-phone", "-room", "-talk")]
_N_RECORDINGS, _MOST_PHONES = 250, 14
_RESCUED = 0.9
"""At this sensitivity the first pass finds nearly all that the second would rescue."""
_MISSED = 0.005
"""The share of those that the sentry may miss."""
_LOOSEST = -8.0


def _phrases(recording: Recording) -> Iterator[Detection]:
    """The words of a recording, in runs that are long enough for the sentry."""
    first = 0
    for last, (_, end, _) in enumerate(recording.words):
        text = " ".join(word for *_, word in recording.words[first : last + 1])
        if not 0 < (size := n_phones(text)) < LEAST_PHONES:
            yield from [Detection(text, recording.words[first][0], end, 1)] * (0 < size <= _MOST_PHONES)
            first = last + 1


def _found(model: Model, recording: Recording) -> list[Detection]:
    assert isinstance(model, HmmModel)
    if not (said := list(_phrases(recording))):
        return []
    vocabulary = Vocabulary(words=[*{each.word for each in said}], sensitivity=_RESCUED)
    (found,) = detections(model, vocabulary, encode_recordings(model.quantiser, [recording]))
    return [
        each for each in found if any(s.word == each.word and s.start < each.middle < s.end for s in said)
    ]


def _best_matches(
    sentry: LearnedQuantiser, recording: Recording, phrases: Sequence[Detection]
) -> Iterator[float]:
    """For each phrase, by how much the sentry's best match that ends near it clears the threshold."""
    if not phrases:
        return
    (encoded,) = encode_recordings(sentry, [recording])
    for phrase in phrases:
        search = search_for(sentry, [phrase.word])
        found = np.concatenate([search.process(block) for block in encoded.blocks])
        times = found["end"] * sentry.hop / RATE
        near = found["logit"][(phrase.middle < times) & (times < phrase.end + 0.3)]
        yield float(near.max(initial=LOWEST_LOGIT)) - LOWEST_LOGIT


def fit_threshold(small: Model, guarded: Model, sets: Sets, effort: float) -> float:
    """The value of `LEAST_MATCH` at which `small` keeps nearly all the phrases that `guarded` finds."""
    loose, size = with_threshold(small, _LOOSEST), max(1, round(effort * _N_RECORDINGS))
    margins = [
        margin
        for name in _SETS
        for recording in islice(sets(name), size)
        for margin in _best_matches(loose, recording, _found(guarded, recording))
    ]
    return _LOOSEST + float(np.quantile(margins or [0], _MISSED))
