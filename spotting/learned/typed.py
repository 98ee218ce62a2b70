"""Builds word chains from a spelling, with no recordings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product

import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Ints
from ..bundle import Bundle
from ..search.chains import MAX_STATES, Chain, Limits, Outputs
from ..search.memberships import Stream
from .lexicon import Pronunciation, parse_phones, pronounce
from .units import N_WORD_UNITS, OTHER_SPEECH, PHONE_INDEX, PHONES, SILENCE, STATES_PER_PHONE, phone_units

MAX_PHONES = 30
_MAX_VARIANTS = 4
_FITTED_PHONES = (4, 8)
"""The lengths for which the regression holds."""


@dataclass(frozen=True)
class TypedSettings:
    """Tuned with the network, on speakers set aside."""

    same_state: float = 0.01
    """How much a state accepts its phone's units for other neighbours."""
    same_phone: float = 0.001
    floor: float = 2e-4
    """How much it accepts anything at all; this caps the cost of one bad frame."""
    # The logit is a logistic regression on hits and false alarms. Pairs are `(a, b)` of `a + b / n_phones`,
    # because a short word matches by chance more easily.
    bias: tuple[float, float] = (23.1, -70.8)
    match: tuple[float, float] = (6.3, -18.3)
    rhythm: float = 4.4
    pause_before: float = 3.4
    pause_after: float = 2.5
    usual_score: float = -1.8
    """Of real speech. A longer phrase may fall short of it by no more in total than one of eight phones, or a
    right first half would carry a wrong second one."""
    loop_phone_weight: float = 0.5
    """In the digit loop every chain scores the word units, plus this much of the phone units."""
    loop_entry: float = -12.0
    built_in: float = 0.3
    """There, how much a typed word accepts the units of the built-in words."""


def pronunciations(word: str, phones: str | None) -> list[tuple[Pronunciation, ...]]:
    """Ways to say a keyword, each as the phones of its words."""
    variants = pronounce(word) if phones is None else [[parse_phones(phones)]]
    ways = list(islice(product(*variants), _MAX_VARIANTS))
    if any(sum(map(len, way)) > MAX_PHONES for way in ways):
        raise VoxdialError(f"the keyword {word!r} is too long: the limit is {MAX_PHONES} phones")
    return ways


class Speller:
    """`typed.tying` gives each phone state's unit, and `typed.frames` each unit's mean duration."""

    def __init__(self, settings: TypedSettings, streams: Sequence[Stream], bundle: Bundle) -> None:
        self._settings, self._streams = settings, streams
        n_phones, n_units = len(PHONES), streams[0].n_units
        self.tying = bundle.array("typed.tying", np.int32, n_phones, n_phones, n_phones, STATES_PER_PHONE)
        self._frames = np.maximum(bundle.array("typed.frames", np.float32, n_units), 1)
        if self.tying.min() < 0 or self.tying.max() >= n_units:
            raise VoxdialError("the model's phone table names a unit that does not exist")
        self.arrays = {name: values for name, values in bundle.arrays.items() if name.startswith("typed.")}

    def likeness(self, same_state: float, same_phone: float, other: float) -> Floats:
        """`[n_units, n_units]`: how much a state of one phone unit accepts each of the others."""
        places = np.zeros(self._streams[0].n_units, np.intp)
        places[self.tying] = np.arange(len(PHONES) * STATES_PER_PHONE).reshape(-1, 1, STATES_PER_PHONE)
        phones = places // STATES_PER_PHONE
        table = np.where(phones[:, None] == phones, same_phone, other)
        table[places[:, None] == places] = same_state
        np.fill_diagonal(table, 1)
        return table.astype(np.float32)

    @cached_property
    def similarity(self) -> Floats:
        """The likeness that typed words use."""
        return self.likeness(self._settings.same_state, self._settings.same_phone, self._settings.floor)

    def _outputs(self, phone_weight: float, word_weight: float) -> Outputs:
        """An output for each phone unit. Among the word units, it expects other speech."""
        n_units = len(self.similarity)
        probabilities = np.ones((n_units, sum(stream.n_units for stream in self._streams)), np.float32)
        probabilities[:, :n_units] = self.similarity
        probabilities[:, n_units + OTHER_SPEECH + 1 : n_units + N_WORD_UNITS] = self._settings.built_in
        weights = np.zeros((n_units, len(self._streams)), np.float32)
        weights[:, :2] = phone_weight, word_weight
        return Outputs(probabilities, weights)

    @cached_property
    def _alone(self) -> Outputs:
        return self._outputs(1, 0)

    @cached_property
    def _connected(self) -> Outputs:
        return self._outputs(self._settings.loop_phone_weight, 1)

    def spell(self, word: str, phones: str | None) -> list[Chain]:
        """A chain for each pronunciation; for a phrase, also one with pauses between its words.

        Each has a twin for the digit loop, which keeps "dial" from being taken for "nine".
        """
        chains = []
        for way in pronunciations(word, phones):
            words = [[PHONE_INDEX[phone] for phone in each] for each in way]
            chains.append(
                self._chain(word, phone_units(self.tying, [phone for each in words for phone in each]))
            )
            paused = [unit for each in words for unit in (SILENCE, *phone_units(self.tying, each))][1:]
            if len(words) > 1 and len(paused) <= MAX_STATES:
                chains.append(self._chain(word, np.array(paused, np.int32)))
        rival = Limits(entry=self._settings.loop_entry, alone=0)
        return chains + [replace(chain, outputs=self._connected, limits=rival) for chain in chains]

    def _chain(self, word: str, units: Ints) -> Chain:
        settings, frames = self._settings, self._frames[units]
        length = float(frames.sum())
        durations = np.zeros((len(units), 4), np.float32)
        durations[:, 1] = frames / length
        durations[:, 3] = 2 + frames
        shortness = 1 / np.clip(len(units) / STATES_PER_PHONE, *_FITTED_PHONES)
        slope = settings.match[0] + settings.match[1] * shortness
        centre = -(settings.bias[0] + settings.bias[1] * shortness) / slope
        excess = max(1, len(units) / STATES_PER_PHONE / _FITTED_PHONES[1])
        centre = settings.usual_score + (centre - settings.usual_score) / excess
        slope *= excess
        limits = Limits(
            shortest=0.9 * length,
            longest=2.5 * length,
            length_dev=0.1 * length,
            least_likelihood=centre + 0.6,
            likelihood_dev=0.2,
            balance=0.65,
            worst=0.12,
            centre=centre,
            slope=slope,
            connected=0,
            rhythm=settings.rhythm / slope,
            pause_before=settings.pause_before / slope,
            pause_after=settings.pause_after / slope,
        )
        return Chain(word, self._alone, units, np.zeros((len(units), 2), np.float32), durations, limits)
