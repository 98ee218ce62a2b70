"""How far a few takes are trusted to generalise, for each kind of quantiser."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from ...dsp.arrays import Floats
from ..classic.codebooks import Codebooks
from ..classic.quantiser import FuzzyQuantiser
from ..learned.quantiser import LearnedQuantiser
from ..loading import load_model
from ..search.chains import Limits
from ..search.front_end import Quantiser
from ..search.memberships import Stream
from ..search.model import HmmModel
from .copies import AS_SAID, CONDITIONS, ON_A_LINE

_SAME_STATE, _SAME_PHONE, _OTHER_PHONE = 0.1, 0.02, 5e-4
_PITCH_WEIGHT, _CEPSTRAL_WEIGHT = 0.7, 0.3
_PITCH_DEVIATION = 1.25
"""In points of a scale: about two semitones."""
_OTHER_PITCH, _OTHER_VOICING = 0.08, 0.3
_CODE_VARIANCE, _OTHER_CODE = 0.22, 3e-4


class Bounds(NamedTuple):
    """Shortfalls: 0 is as good as a word's own takes, and 1 no better than chance."""

    tolerance: float
    """The threshold, before the takes' own shortfall adds to it."""
    lenience: float
    """The part that is added. Words compete by their lead over their thresholds, so much of it would let a
    word of careless takes win over the others."""
    untried: float
    """What a single take is assumed to fall short by, and the most that counts."""
    few_takes: float
    """Added for one take, and a quarter of it for two."""
    short_word: float
    """A short word matches by chance more easily, and loses this much for each frame that it lacks."""
    speech_before: float
    speech_after: float
    """What other speech costs on either side. A name may follow "call"; a longer name's start must lose."""
    found: float
    """Below it, a search of a take is trusted over its endpoints."""
    odd: float
    odd_lead: float
    unrelated: float
    """A take is odd beyond `odd` if it trails the rest by `odd_lead`, and always beyond `unrelated`."""


LEARNED_BOUNDS = Bounds(
    tolerance=0.21,
    lenience=0.15,
    untried=0.2,
    few_takes=0.06,
    short_word=0.0005,
    speech_before=0.015,
    speech_after=0.03,
    found=0.25,
    odd=0.38,
    odd_lead=0.18,
    unrelated=0.5,
)
"""`benchmarks/enrolment.py --choose` shows the best tolerance for a network."""
_CLASSIC_BOUNDS = Bounds(
    tolerance=0.22,
    lenience=0.6,
    untried=0.27,
    few_takes=0.0,
    short_word=0.0015,
    speech_before=0.12,
    speech_after=0.3,
    found=0.45,
    odd=0.58,
    odd_lead=0.25,
    unrelated=0.73,
)


class Profile(NamedTuple):
    streams: tuple[Stream, ...]
    weights: tuple[float, ...]
    likeness: tuple[Floats | None, ...]
    """For each stream that counts, `[n_units, n_units]`: how far a state of one unit accepts another."""
    conditions: tuple[int, ...]
    """Of the copies that are made of a take."""
    scoring: Limits
    bounds: Bounds
    is_density: bool
    """Whether the rows' background is a true likelihood, against which a state must be one too."""


def _scale(n_units: int) -> Floats:
    """For points on a scale and a last unit for "not voiced", which a weak or creaky vowel may also give."""
    points = np.arange(n_units)
    table = np.exp(-0.5 * ((points[:, None] - points) / _PITCH_DEVIATION) ** 2)
    table[-1, :], table[:, -1], table[-1, -1] = _OTHER_VOICING, _OTHER_VOICING, 1
    return np.maximum(table, _OTHER_PITCH).astype(np.float32)


def _nearness(codebooks: Codebooks) -> list[Floats]:
    distances = (np.square(codes[:, None] - codes).sum(axis=2) for codes in codebooks.codes)
    return [np.exp(-each / (2 * _CODE_VARIANCE)) + np.float32(_OTHER_CODE) for each in distances]


def _learned(quantiser: LearnedQuantiser) -> Profile:
    _, _, pitch, slope, *_ = quantiser.streams
    cepstral = _nearness(quantiser.own.codebooks) if quantiser.own.codebooks else []
    alike = quantiser.table.likeness(_SAME_STATE, _SAME_PHONE, _OTHER_PHONE)
    n_heads = quantiser.own.head is not None
    return Profile(
        quantiser.streams,
        (1, 0, _PITCH_WEIGHT, _PITCH_WEIGHT, *[_CEPSTRAL_WEIGHT] * len(cepstral), *[0] * n_heads),
        (alike, None, _scale(pitch.n_units), _scale(slope.n_units), *cepstral, *[None] * n_heads),
        tuple(CONDITIONS),
        Limits(balance=0.8, rhythm=0.5),
        LEARNED_BOUNDS,
        False,
    )


def _classic(quantiser: FuzzyQuantiser) -> Profile:
    return Profile(
        quantiser.streams,
        tuple(quantiser.background.stream_weights[0].tolist()),
        tuple(_nearness(quantiser.codebooks)),
        (AS_SAID, *[ON_A_LINE] * 3),
        Limits(worst=0.5, rhythm=1.0),
        _CLASSIC_BOUNDS,
        True,
    )


@cache
def classic_codebooks() -> Codebooks:
    """Those of the bundled model. Hundreds of voices and lines chose their axes, which a few takes cannot."""
    return cast(FuzzyQuantiser, cast(HmmModel, load_model("classic")).quantiser).codebooks


def for_enrolment(quantiser: Quantiser) -> Quantiser:
    """The quantiser with any further streams that enrolled words use."""
    if not isinstance(quantiser, LearnedQuantiser) or quantiser.own.codebooks:
        return quantiser
    return quantiser.with_own(replace(quantiser.own, codebooks=classic_codebooks()))


def profile_of(quantiser: Quantiser) -> Profile:
    if isinstance(quantiser, LearnedQuantiser):
        return _learned(quantiser)
    return _classic(cast(FuzzyQuantiser, quantiser))
