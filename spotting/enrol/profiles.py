"""How far a few takes are trusted to generalise, for each kind of quantiser."""

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ...dsp.arrays import Floats
from ..search.chains import Limits
from ..search.front_end import Quantiser
from ..search.memberships import Stream

if TYPE_CHECKING:
    from ..classic.quantiser import FuzzyQuantiser
    from ..learned.quantiser import LearnedQuantiser

_SAME_STATE, _SAME_PHONE, _OTHER_PHONE = 0.1, 0.02, 5e-4
_PITCH_WEIGHT = 0.7
_PITCH_DEVIATION = 1.25
"""In points of a scale: about two semitones."""
_OTHER_PITCH, _OTHER_VOICING = 0.08, 0.3
_CODE_VARIANCE, _OTHER_CODE = 0.22, 3e-4


class Profile(NamedTuple):
    streams: tuple[Stream, ...]
    weights: tuple[float, ...]
    likeness: tuple[Floats, ...]
    """For each stream, `[n_units, n_units]`: how much a state that was taught one unit accepts each other."""
    usual_spread: float
    """Of a `Template`. It follows mostly from the floors above."""
    scoring: Limits
    is_density: bool
    """Whether the rows' background is a true likelihood, against which a state must be one too."""


def _scale(n_units: int) -> Floats:
    """For points on a scale and a last unit for "not voiced", which a weak or creaky vowel may also give."""
    points = np.arange(n_units)
    table = np.exp(-0.5 * ((points[:, None] - points) / _PITCH_DEVIATION) ** 2)
    table[-1, :], table[:, -1], table[-1, -1] = _OTHER_VOICING, _OTHER_VOICING, 1
    return np.maximum(table, _OTHER_PITCH).astype(np.float32)


def _learned(quantiser: "LearnedQuantiser") -> Profile:
    _, words, pitch, slope = quantiser.streams
    alike = quantiser.table.likeness(_SAME_STATE, _SAME_PHONE, _OTHER_PHONE)
    unused = np.ones((words.n_units, words.n_units), np.float32)
    likeness = (alike, unused, _scale(pitch.n_units), _scale(slope.n_units))
    return Profile(
        quantiser.streams,
        (1, 0, _PITCH_WEIGHT, _PITCH_WEIGHT),
        likeness,
        3.4,
        Limits(balance=0.8, rhythm=0.35),
        False,
    )


def _classic(quantiser: "FuzzyQuantiser") -> Profile:
    distances = (np.square(codes[:, None] - codes).sum(axis=2) for codes in quantiser.codebooks.codes)
    likeness = tuple(np.exp(-each / (2 * _CODE_VARIANCE)) + np.float32(_OTHER_CODE) for each in distances)
    weights = tuple(quantiser.background.stream_weights[0].tolist())
    return Profile(quantiser.streams, weights, likeness, 3.6, Limits(worst=0.5, rhythm=1.0), True)


def for_enrolment(quantiser: Quantiser) -> Quantiser:
    """The quantiser with any further streams that enrolled words use."""
    return cast("LearnedQuantiser", quantiser).with_voice() if quantiser.kind == "network" else quantiser


def profile_of(quantiser: Quantiser) -> Profile:
    if quantiser.kind == "network":
        return _learned(cast("LearnedQuantiser", quantiser))
    return _classic(cast("FuzzyQuantiser", quantiser))
