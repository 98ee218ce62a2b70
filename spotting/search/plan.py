"""Compiles a vocabulary into jobs for workers, and rules for the master's peak picker."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...dsp import VoxdialError
from ..bundle import Bundle
from ..stages import DIGITS, Vocabulary, normal_word
from .chains import Chain
from .loop import UNREPORTED
from .peaks import LONGER_WAIT, PeakPicker, PeakRules
from .shares import Numbered, ShareSettings, make_share

if TYPE_CHECKING:
    from .model import HmmModel

_LOOP_COST = 4.0
"""The connected-word search is not vectorised, so a state costs about this much more there."""
_SHARED_STATES = 7
_SHARED_HOLD = 16


def _threshold(sensitivity: float) -> float:
    if sensitivity in (0, 1):
        return math.inf if sensitivity == 0 else -math.inf
    return math.log((1 - sensitivity) / sensitivity)


def _parts(words: Sequence[str]) -> dict[int, frozenset[int]]:
    """Which words occur whole inside longer phrases."""
    numbers = {word: number for number, word in enumerate(words)}
    wholes = defaultdict(set)
    for phrase, whole in numbers.items():
        pieces = phrase.split()
        for first in range(len(pieces)):
            for end in range(first + 1, len(pieces) + 1):
                part = numbers.get(" ".join(pieces[first:end]), whole)
                if part != whole:
                    wholes[part].add(whole)
    return {part: frozenset(each) for part, each in wholes.items()}


def _holds(jobs: Sequence[Sequence[Chain]], parts: Mapping[int, frozenset[int]]) -> dict[int, int]:
    """Words that wait for a rival which starts alike and may end later, as "lights on" for "lights off"."""
    asked = (max((chain.limits.hold for chain in job), default=0) for job in jobs)
    holds = {word: int(min(frames, LONGER_WAIT)) for word, frames in enumerate(asked) if frames >= 1}
    if len(holds) == 1:
        holds = {}
    openings = defaultdict(set)
    for word, job in enumerate(jobs):
        if word not in parts:
            for chain in job:
                openings[chain.outputs, chain.states[:_SHARED_STATES].tobytes()].add(word)
    return {word: _SHARED_HOLD for words in openings.values() if len(words) > 1 for word in words} | holds


def _find_chains(model: "HmmModel", entries: Sequence[str]) -> dict[str, list[Chain]]:
    stored = defaultdict(list)
    for chain in model.chains:
        stored[chain.word].append(chain)
    found: dict[str, list[Chain]] = {}
    for entry in entries:
        name, has_phones, phones = entry.partition("=")
        word = normal_word(name)
        if not word:
            raise VoxdialError(f"a keyword is empty: {entry!r}")
        if has_phones or word not in stored:
            chains = model.quantiser.spell(word, phones if has_phones else None)
        else:
            chains = stored[word]
        if not chains:
            known = ", ".join(model.words[:30])
            raise VoxdialError(f"unknown word {word!r}: this model takes no typed words, and knows {known}")
        found[word] = [*found.get(word, ()), *chains] if has_phones else found.get(word, list(chains))
    return found


def _loop(model: "HmmModel", numbers: Mapping[str, int], others: Numbered) -> Numbered:
    """The digits, and all that should absorb what is no digit: fillers, decoys and the other keywords."""
    missing = [digit for digit in DIGITS if digit not in model.words]
    if missing:
        raise VoxdialError(
            f"the digits grammar needs a model with all ten digits; this lacks {', '.join(missing)}"
        )
    reported = {digit: numbers[digit] for digit in DIGITS} | {"oh": numbers["zero"]}
    members = {"", *reported, *model.search.loop_decoys}
    own = [(reported.get(chain.word, UNREPORTED), chain) for chain in model.chains if chain.word in members]
    if all(chain.word for _, chain in own):
        raise VoxdialError("the digits grammar needs a model with a filler for silence; this one has none")
    # Only a chain made for the loop is on the same scale as the digits' chains.
    rivals = [
        (number, chain) for number, chain in others if not chain.limits.alone and chain.word not in members
    ]
    return [(number, chain) for number, chain in (*own, *rivals) if chain.limits.connected]


class HmmPlan:
    """Each word is a job, and the digit loop is one more."""

    def __init__(self, model: "HmmModel", vocabulary: Vocabulary) -> None:
        connected = DIGITS if vocabulary.grammar else ()
        chains = _find_chains(model, vocabulary.words or (() if connected else model.words))
        spotted = [word for word in chains if word not in connected]
        self.words = (*spotted, *connected)
        numbers = {word: number for number, word in enumerate(self.words)}
        self._spotted = [[chain for chain in chains[word] if chain.limits.alone] for word in spotted]
        others = [(numbers[word], chain) for word in spotted for chain in chains[word]]
        self._looped = _loop(model, numbers, others) if connected else []
        costs = [float(sum(len(chain.states) for chain in job)) for job in self._spotted]
        if connected:
            costs.append(_LOOP_COST * sum(len(chain.states) for _, chain in self._looped))
        self.costs = np.array(costs, np.float32)

        search = model.search
        pruning = vocabulary.pruning or search.pruning
        self._settings = ShareSettings(
            model.quantiser.streams,
            pruning,
            search.loop_delay,
            len(self.words),
            len(spotted),
            search.speech_unit,
        )
        overrides = {normal_word(word): value for word, value in vocabulary.word_sensitivity.items()}
        parts = _parts(self.words)
        self._rules = PeakRules(
            self.words,
            [_threshold(overrides.get(word, vocabulary.sensitivity)) for word in self.words],
            model.hop,
            search.peak_reach,
            search.peak_hold,
            frozenset(numbers[digit] for digit in connected),
            parts,
            search.loop_delay,
            _holds(self._spotted, parts),
        )

    def share(self, jobs: Sequence[int]) -> Bundle:
        spotted = [(job, chain) for job in jobs if job < len(self._spotted) for chain in self._spotted[job]]
        return make_share(self._settings, spotted, self._looped if len(self._spotted) in jobs else [])

    def picker(self) -> PeakPicker:
        return PeakPicker(self._rules)
