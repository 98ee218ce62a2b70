"""Builds word chains from a spelling, with no recordings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product

import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Ints
from ..search.chains import LOWEST_LOGIT, MAX_FRAMES, MAX_STATES, Chain, Limits, Outputs
from ..search.memberships import Stream
from .lexicon import Pronunciation, parse_phones, pronounce
from .phone_table import PhoneTable
from .regression import Regression
from .units import (
    N_WORD_UNITS,
    OTHER_SPEECH,
    PHONE_INDEX,
    SILENCE,
    STATES_PER_PHONE,
    STEMS,
    WORD_UNITS,
    phone_units,
)

MAX_PHONES = 30
_MAX_VARIANTS = 4
_PHRASE_PHONES = 5, 10
"""Of a short phrase and a long one."""


@dataclass(frozen=True)
class Sieve:
    """What a candidate must pass to get the second look."""

    least_match: tuple[float, float]
    """Its mean score over states, as `(a, b)` of `a + b / n_phones`: a short word matches by chance more."""
    least_likelihood: float
    likelihood_dev: float
    """Its mean score over frames (eq. 17)."""
    path_dev: float = 0.0
    """As in `Limits`."""

    def limits(self, n_phones: float, lengths: Limits) -> Limits:
        """`lengths` with the scoring filled in."""
        return lengths._replace(
            least_likelihood=self.least_likelihood,
            likelihood_dev=self.likelihood_dev,
            path_dev=self.path_dev,
            balance=1,
            centre=self.least_match[0] + self.least_match[1] / n_phones - LOWEST_LOGIT,
        )


@dataclass(frozen=True)
class TypedSettings(Regression):
    """The recipe chooses them with the network, on speakers set aside."""

    same_state: float = 0.01
    """How much a state accepts its phone's units for other neighbours."""
    same_phone: float = 0.001
    floor: float = 2e-4
    """How much it accepts anything at all; this caps the cost of one bad frame."""
    sieve: Sieve | None = None
    """With none, words are scored by the regression, and their edges expect silence."""
    phrase_caution: float = 0.0
    """Taken off a phrase's logit for each phone past a short one's: a long one carries a wrong word."""
    loop_phone_weight: float = 0.5
    """In the digit loop every chain scores the word units, plus this much of the phone units."""
    loop_entry: float = -12.0
    built_in: float = 0.3
    """There, how much a typed word accepts the units of the built-in words."""
    loop_centre: float = -2.0
    loop_slope: float = 1.8
    """Of the words of a number, which are reported from there."""


def pronunciations(word: str, phones: str | None) -> list[tuple[Pronunciation, ...]]:
    """Ways to say a keyword, each as the phones of its words."""
    variants = pronounce(word) if phones is None else [[parse_phones(phones)]]
    ways = list(islice(product(*variants), _MAX_VARIANTS))
    if any(sum(map(len, way)) > MAX_PHONES for way in ways):
        raise VoxdialError(f"the keyword {word!r} is too long: the limit is {MAX_PHONES} phones")
    return ways


class Speller:
    def __init__(self, settings: TypedSettings, streams: Sequence[Stream], table: PhoneTable) -> None:
        self._settings, self._streams, self._table = settings, streams, table

    @cached_property
    def similarity(self) -> Floats:
        """`[n_sounds, n_units]`: how much a typed word's state accepts each phone unit."""
        settings = self._settings
        likeness = self._table.likeness(settings.same_state, settings.same_phone, settings.floor)
        return self._table.widened(likeness) if settings.sieve else likeness

    def _outputs(
        self, similarity: Floats, phone_weight: float, word_weight: float, built_in: float
    ) -> Outputs:
        """An output for each sound. Among the word units, it expects other speech."""
        n_sounds, n_units = similarity.shape
        probabilities = np.ones((n_sounds, sum(stream.n_units for stream in self._streams)), np.float32)
        probabilities[:, :n_units] = similarity
        probabilities[:, n_units + OTHER_SPEECH + 1 : n_units + N_WORD_UNITS] = built_in
        weights = np.zeros((n_sounds, len(self._streams)), np.float32)
        weights[:, :2] = phone_weight, word_weight
        return Outputs(probabilities, weights)

    @cached_property
    def _alone(self) -> Outputs:
        return self._outputs(self.similarity, 1, 0, 1)

    @cached_property
    def _connected(self) -> Outputs:
        return self._outputs(self.similarity, self._settings.loop_phone_weight, 1, self._settings.built_in)

    @cached_property
    def _widened(self) -> Floats:
        return self.similarity if self._settings.sieve else self._table.widened(self.similarity)

    def in_any_company(self, built_in: float) -> Outputs:
        """For the sounds of `PhoneTable.sounds` in a connected-word search, whatever the model's age."""
        return self._outputs(self._widened, self._settings.loop_phone_weight, 1, built_in)

    def number_word(self, word: str, sounds: Ints) -> Outputs:
        """An output for each of its sounds there. It must not take a digit, as "thirty" would "three"."""
        own = self._outputs(
            self._widened[sounds], self._settings.loop_phone_weight, 1, self._settings.built_in
        )
        if word in STEMS:
            self._accept_stem(word, own)
        return own

    def spell(self, word: str, phones: str | None) -> list[Chain]:
        """A chain for each pronunciation, and its twin for the digit loop, which keeps "dial" from being
        taken for "nine"."""
        chains = []
        for way in pronunciations(word, phones):
            words = [[PHONE_INDEX[phone] for phone in each] for each in way]
            chains += (
                [self.chain(word, words)] if self._settings.sieve else self._between_silences(word, words)
            )
        return chains + [self._twin(chain) for chain in chains]

    def chain(self, word: str, words: Sequence[Sequence[int]]) -> Chain:
        """For the phones of each word of a phrase."""
        n_more = np.clip(sum(map(len, words)), *_PHRASE_PHONES) - _PHRASE_PHONES[0] if len(words) > 1 else 0
        return self._chain(word, *self._table.sounds(words), float(self._settings.phrase_caution * n_more))

    def _between_silences(self, word: str, words: list[list[int]]) -> list[Chain]:
        """What the regression was fitted on: the words run together, and with pauses between them all."""
        tying = self._table.tying
        ways = [phone_units(tying, [phone for each in words for phone in each])]
        paused = [unit for each in words for unit in (SILENCE, *phone_units(tying, each))][1:]
        if len(words) > 1 and len(paused) <= MAX_STATES:
            ways.append(np.array(paused, np.int32))
        return [self._chain(word, units, self._table.frames[units]) for units in ways]

    def _chain(self, word: str, sounds: Ints, frames: Floats, caution: float = 0) -> Chain:
        sieve, length = self._settings.sieve, float(frames.sum())
        durations = np.zeros((len(sounds), 4), np.float32)
        durations[:, 1] = frames / length
        durations[:, 3] = np.where(frames > 0, 2 + frames, MAX_FRAMES)
        lengths = Limits(
            shortest=(0.75 if sieve else 0.9) * length,
            longest=2.5 * length,
            length_dev=0.1 * length,
            connected=0,
            usual_length=length if sieve else 0,
            caution=caution,
        )
        limits = (sieve or self._settings).limits(np.count_nonzero(frames) / STATES_PER_PHONE, lengths)
        return Chain(word, self._alone, sounds, np.zeros((len(sounds), 2), np.float32), durations, limits)

    def _twin(self, chain: Chain) -> Chain:
        settings = self._settings
        limits = Limits(
            entry=settings.loop_entry, centre=settings.loop_centre, slope=settings.loop_slope, alone=0
        )
        twin = replace(chain, outputs=self._connected, limits=limits)
        if chain.word not in STEMS:
            return twin
        own = Outputs(twin.outputs.probabilities[twin.states], twin.outputs.stream_weights[twin.states])
        self._accept_stem(chain.word, own)
        return replace(twin, outputs=own, states=np.arange(len(twin.states), dtype=np.int32))

    def _accept_stem(self, word: str, own: Outputs) -> None:
        """Let the start of one of `STEMS` also accept its digit. `own` has an output for each state."""
        stem = WORD_UNITS[STEMS[word]]
        own.probabilities[: len(stem) + 1, self._streams[0].n_units + np.array(stem)] = 1
