"""Compiles a vocabulary into jobs for workers, and rules for the master's peak picker."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Annotated

import msgspec
import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Mask
from ..bundle import Bundle
from ..entries import parse_entry
from ..numbers import NUMBER_WORDS, PAUSE
from ..sentences.settings import UNSTORED, SentenceSettings
from ..stages import DIGITS, Pruning, Thresholds, Vocabulary, Watch
from .chains import Chain
from .front_end import Quantiser
from .loop import UNREPORTED
from .peaks import LONGER_WAIT, PeakPicker, PeakRules
from .shares import Delay, Frames, Numbered, Opening, ShareSearch, ShareSettings, make_share
from .trellis import SpeechUnit
from .watch import MAX_CHAINS, MAX_LOOP_STATES, LoopWatch, OpeningWatch

_LOOP_COST = 4.0
"""The connected-word search is not vectorised, so a state costs about this much more there."""
_MOST_FLOATS = 1 << 24
"""A plan with larger distributions than this has them as bytes."""
_SHARED_STATES = 7
"""Words start alike if they share this many states: two phones, and the start of a third."""
_SHARED_HOLD = 16
"""Such words wait this many frames for each other, which is about one syllable."""


@dataclass(frozen=True)
class SearchSettings:
    """The search's settings in a model file, with times in frames.

    The defaults suit word models over codebooks, and are what an older file without a key gets. Each bundled
    model's recipe gives its own where they differ.
    """

    pruning: Pruning = field(default_factory=Pruning)
    peak_reach: Annotated[int, msgspec.Meta(ge=1, le=16)] = 5
    """L of eq. 18."""
    peak_hold: Frames = 0
    """How much longer a peak waits for a better word that overlaps it."""
    loop_delay: Delay = 8
    """How long after reaching its ending a connected word is decided."""
    loop_decoys: tuple[str, ...] = ()
    """Words that join the digit loop without being reported."""
    unlisted: tuple[str, ...] = ()
    """Words that are spotted only when asked for by name."""
    speech_unit: SpeechUnit = None
    sentences: SentenceSettings = UNSTORED
    loop_opening: Opening = 0.0
    """What the first connected word of a string pays, as a log probability."""

    def listed_words(self, chains: Sequence[Chain]) -> tuple[str, ...]:
        """The words that are spotted when none is asked for."""
        return tuple(dict.fromkeys(chain.word for chain in chains if chain.word not in ("", *self.unlisted)))


def _parts(words: Sequence[str]) -> dict[int, frozenset[int]]:
    """Map each word that occurs whole inside longer phrases to those phrases."""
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
    """Find the words that wait for a longer one that starts alike, as "lights on" for "lights off"."""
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


def _find_chains(
    entries: Sequence[str], quantiser: Quantiser, trained: Sequence[Chain], listed: Sequence[str]
) -> dict[str, list[Chain]]:
    stored = defaultdict(list)
    for chain in trained:
        stored[chain.word].append(chain)
    found: dict[str, list[Chain]] = {}
    for entry in entries:
        word, phones = parse_entry(entry)
        if not word:
            raise VoxdialError(f"a keyword is empty: {entry!r}")
        chains = stored[word] if phones is None and word in stored else quantiser.keyword_chains(word, phones)
        if not chains:
            known = ", ".join(listed[:30])
            raise VoxdialError(f"unknown word {word!r}: this model takes no typed words, and knows {known}")
        found[word] = found.get(word, list(chains)) if phones is None else [*found.get(word, ()), *chains]
    return found


def _loop(
    trained: Sequence[Chain], search: SearchSettings, numbers: Mapping[str, int], others: Numbered
) -> Numbered:
    """The digits, and all that should absorb what is no digit: fillers, decoys and the other keywords."""
    listed = search.listed_words(trained)
    if missing := [digit for digit in DIGITS if digit not in listed]:
        raise VoxdialError(
            f"the digits grammar needs a model with all ten digits; this lacks {', '.join(missing)}"
        )
    reported = {digit: numbers[digit] for digit in DIGITS} | {"oh": numbers["zero"]}
    members = {"", *reported, *search.loop_decoys}
    own = [(reported.get(chain.word, UNREPORTED), chain) for chain in trained if chain.word in members]
    if all(chain.word for _, chain in own):
        raise VoxdialError("the digits grammar needs a model with a filler for silence; this one has none")
    # Only a chain made for the loop is on the same scale as the digits' chains.
    competitors = [
        (number, chain) for number, chain in others if not chain.limits.alone and chain.word not in members
    ]
    return [(number, chain) for number, chain in (*own, *competitors) if chain.limits.connected]


def _number_words(quantiser: Quantiser, first: int) -> Numbered:
    """Chains in the loop for what a number holds besides digits, numbered from `first`."""
    spelled = [
        (number, quantiser.keyword_chains(word, None)) for number, word in enumerate(NUMBER_WORDS, first)
    ]
    if not all(chains for _, chains in spelled):
        raise VoxdialError(
            "the number grammar needs a model that takes typed words; this one can hear digits"
        )
    # They wait, since "thirty" is the start of a slow "thirteen".
    return [
        (number, replace(chain, limits=chain.limits._replace(hold=1)))
        for number, chains in spelled
        for chain in chains
        if chain.limits.connected
    ]


class HmmPlan:
    """A plan in which each keyword is a job, and the digit loop is one more."""

    def __init__(
        self, quantiser: Quantiser, trained: Sequence[Chain], search: SearchSettings, vocabulary: Vocabulary
    ) -> None:
        listed = search.listed_words(trained)
        connected = vocabulary.digits
        chains = _find_chains(vocabulary.words or (() if connected else listed), quantiser, trained, listed)
        inner = (*NUMBER_WORDS, PAUSE) if vocabulary.grammar == "number" else ()
        spotted = [word for word in chains if word not in connected]
        self.vocabulary, self.words = vocabulary, (*spotted, *connected)
        self.targets = (*self.words, *[None] * len(inner))
        numbers = {word: number for number, word in enumerate(self.words)}
        self._spotted = [[chain for chain in chains[word] if chain.limits.alone] for word in spotted]
        others = [(numbers[word], chain) for word in spotted for chain in chains[word]]
        self._looped = _loop(trained, search, numbers, others) if connected else []
        if inner:
            self._looped = [*self._looped, *_number_words(quantiser, len(self.words))]
        costs = [float(sum(len(chain.states) for chain in job)) for job in self._spotted]
        if connected:
            costs.append(_LOOP_COST * sum(len(chain.states) for _, chain in self._looped))
        self.costs = np.array(costs, np.float32)

        pruning = vocabulary.pruning or search.pruning
        tables = {chain.outputs for job in self._spotted for chain in job}
        self._settings = ShareSettings(
            quantiser.streams,
            pruning,
            search.loop_delay,
            len(self.targets),
            len(spotted),
            search.speech_unit,
            len(inner),
            sum(each.probabilities.size for each in tables) > _MOST_FLOATS,
            search.loop_opening,
        )
        self._verifier = quantiser.verifier
        thresholds, parts = Thresholds(vocabulary), _parts(self.words)
        self._rules = PeakRules(
            (*self.words, *inner),
            [*map(thresholds.of, self.words), *[thresholds.usual] * len(inner)],
            quantiser.hop,
            search.peak_reach,
            search.peak_hold,
            frozenset(range(len(spotted), len(self.targets))),
            parts,
            search.loop_delay,
            _holds(self._spotted, parts),
            reads_numbers=bool(inner),
        )

    def share(self, jobs: Sequence[int]) -> Bundle:
        spotted = [(job, chain) for job in jobs if job < len(self._spotted) for chain in self._spotted[job]]
        return make_share(
            self._settings, spotted, self._looped if len(self._spotted) in jobs else [], self._verifier
        )

    def watch(self, jobs: Sequence[int], active: Mask) -> Watch | None:
        settings, n_spotted = self._settings, len(self._spotted)
        chains = (chain for job in jobs if job < n_spotted and active[job] for chain in self._spotted[job])
        few = list(islice(chains, MAX_CHAINS + 1))
        is_pruned = settings.pruning.r3 is not None and all(chain.limits.path_dev > 0 for chain in few)
        if few and (settings.as_bytes or len(few) > MAX_CHAINS or not is_pruned):
            return None
        keywords = OpeningWatch(few, settings.streams, settings.pruning) if few else None
        if n_spotted not in jobs or not active[n_spotted:].any():
            return keywords
        if self.costs[n_spotted] > _LOOP_COST * MAX_LOOP_STATES:
            return None
        loop = ShareSearch(self._loop_share)
        loop.restart(active)
        return LoopWatch(loop, keywords)

    @cached_property
    def _loop_share(self) -> Bundle:
        return self.share([len(self._spotted)])

    def picker(self, floor: float = 1.0) -> PeakPicker:
        return PeakPicker(self._rules, floor)
