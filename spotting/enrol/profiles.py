"""How far a few takes are trusted to generalise, for each kind of quantiser."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ...dsp.arrays import Floats
from ..hmm.front_end import Quantiser
from ..learned.units import STATES_PER_PHONE

if TYPE_CHECKING:
    from ..classic.quantiser import FuzzyQuantiser
    from ..learned.quantiser import LearnedQuantiser

K = dict(ss=0.1, sp=0.02, pw=0.4, sw=0.4, ww=0.0, pd=1.2, sd=1.3, fl=0.0005, vf=0.08, cd=1.5, cf=1e-3)


class StreamProfile(NamedTuple):
    weight: float
    likeness: Floats
    """`[n_units, n_units]`: how much a state that was taught one unit accepts each other one."""


def _scale(n_units: int, deviation: float) -> Floats:
    """For points on a scale and a last unit for "not voiced", which a weak or creaky vowel may also give."""
    points = np.arange(n_units)
    table = np.exp(-0.5 * ((points[:, None] - points) / deviation) ** 2)
    table[-1, :], table[:, -1], table[-1, -1] = 0.3, 0.3, 1
    return np.maximum(table, K["vf"]).astype(np.float32)


def _learned(quantiser: "LearnedQuantiser") -> list[StreamProfile]:
    phones, words, pitch, slope = quantiser.streams
    tying = quantiser.speller.tying
    places = np.zeros(phones.n_units, np.intp)
    places[tying] = np.arange(tying.shape[1] * STATES_PER_PHONE).reshape(-1, 1, STATES_PER_PHONE)
    same_phone = places[:, None] // STATES_PER_PHONE == places // STATES_PER_PHONE
    alike = np.select([places[:, None] == places, same_phone], [K["ss"], K["sp"]], K["fl"]).astype(np.float32)
    np.fill_diagonal(alike, 1)
    return [
        StreamProfile(1.0, alike),
        StreamProfile(K["ww"], np.eye(words.n_units, dtype=np.float32) + 0.01),
        StreamProfile(K["pw"], _scale(pitch.n_units, K["pd"])),
        StreamProfile(K["sw"], _scale(slope.n_units, K["sd"])),
    ]


def _classic(quantiser: "FuzzyQuantiser") -> list[StreamProfile]:
    profiles = []
    for codes, weight in zip(quantiser.codebooks.codes, quantiser.background.stream_weights[0], strict=True):
        distances = np.square(codes[:, None] - codes).sum(axis=2)
        profiles.append(
            StreamProfile(float(weight), np.exp(-distances / (2 * K["cd"])) + np.float32(K["cf"]))
        )
    return profiles


def for_enrolment(quantiser: Quantiser) -> Quantiser:
    """The quantiser with any further streams that enrolled words use."""
    return cast("LearnedQuantiser", quantiser).with_voice() if quantiser.kind == "network" else quantiser


def profiles(quantiser: Quantiser) -> Sequence[StreamProfile]:
    """One for each stream."""
    if quantiser.kind == "network":
        return _learned(cast("LearnedQuantiser", quantiser))
    return _classic(cast("FuzzyQuantiser", quantiser))
