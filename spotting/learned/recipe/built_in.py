"""Chains for the built-in words, over the network's word units. Settings are tuned on `tuning.py`'s sets."""

from dataclasses import dataclass, replace

import numpy as np

from ....dsp.arrays import Floats, Ints
from ...hmm.chains import Chain, Limits, Outputs, plain_chain
from ..quantiser import LearnedQuantiser
from ..units import BUILT_IN, N_WORD_UNITS, OTHER_SPEECH, PHONE_INDEX, SILENCE, WORD_UNITS, phone_units


@dataclass(frozen=True)
class Alone:
    """For spotting a word by itself, where what matters is which word it is, not which state."""

    same_word: float = 0.3
    """How much a state accepts the word's other units."""
    floor: float = 1e-3
    lateness: float = 0.7
    """The last state counts this much more than average: by then the network has heard the whole word."""
    shortest: float = 0.5
    """As a share of the mean length."""
    pause: float = 0.2
    centre: float = -0.95
    slope: float = 4.0


@dataclass(frozen=True)
class Connected:
    """For the digit loop, where the order of the states is what tells "four four" from "four"."""

    same_word: float = 0.02
    floor: float = 1e-4
    spare_frames: int = 4
    """A word lasts at least this much longer than a frame for each state."""
    other_speech: float = -2.3
    """Added for each frame of the filler, which would otherwise win whenever the network is in doubt."""
    centre: float = -2.2
    slope: float = 3.0


def _outputs(quantiser: LearnedQuantiser, units: range, settings: Alone | Connected) -> Outputs:
    streams = quantiser.streams
    probabilities = np.ones((len(units), sum(stream.n_units for stream in streams)), np.float32)
    table = probabilities[:, streams[0].n_units :][:, :N_WORD_UNITS]
    table[:] = settings.floor
    table[:, units] = np.where(np.eye(len(units)), 1, settings.same_word)
    weights = np.zeros((len(units), len(streams)), np.float32)
    weights[:, 1] = 1
    return Outputs(probabilities, weights)


def alone_chains(quantiser: LearnedQuantiser, frames: Floats, settings: Alone) -> list[Chain]:
    """`frames` is each word unit's mean duration."""
    chains = []
    for word, units in WORD_UNITS.items():
        outputs, length = _outputs(quantiser, units, settings), float(frames[units].sum())
        outputs.stream_weights[:, 1] += np.linspace(-settings.lateness, settings.lateness, len(units))
        durations = np.zeros((len(units), 4), np.float32)
        durations[:, 1], durations[:, 3] = frames[units] / length, 2 + frames[units]
        limits = Limits(
            shortest=settings.shortest * length + 3,
            longest=100,
            least_likelihood=settings.centre,
            likelihood_dev=0.35,
            centre=settings.centre,
            slope=settings.slope,
            pause_before=settings.pause,
            pause_after=settings.pause,
            connected=0,
        )
        chains.append(replace(plain_chain(word, outputs), durations=durations, limits=limits))
    return chains


def connected_chains(quantiser: LearnedQuantiser, settings: Connected) -> list[Chain]:
    """They score the phone units too, so that typed words can compete with them."""
    speller, typed = quantiser.speller, quantiser.settings.typed

    def chain(word: str, units: range, phones: Ints, limits: Limits) -> Chain:
        outputs = _outputs(quantiser, units, settings)
        outputs.probabilities[:, : len(speller.similarity)] = speller.similarity[phones]
        outputs.stream_weights[:, 0] = typed.loop_phone_weight
        return replace(plain_chain(word, outputs), limits=limits)

    limits = Limits(centre=settings.centre, slope=settings.slope, entry=typed.loop_entry, alone=0)
    chains = [
        chain(
            word,
            units,
            phone_units(speller.tying, [PHONE_INDEX[phone] for phone in BUILT_IN[word].split()]),
            limits._replace(shortest=len(units) + settings.spare_frames),
        )
        for word, units in WORD_UNITS.items()
    ]
    silence = chain("", range(SILENCE, SILENCE + 1), np.array([SILENCE], np.int32), Limits(alone=0))
    speech = replace(
        plain_chain("", _outputs(quantiser, range(OTHER_SPEECH, OTHER_SPEECH + 1), settings)),
        transitions=np.array([[settings.other_speech, 0]], np.float32),
        limits=Limits(entry=typed.loop_entry / 2, alone=0),
    )
    return [*chains, silence, speech]
