"""Chooses every setting of the search for a trained network, on the speakers who are set aside."""

import logging
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ....dsp.arrays import Floats
from ...bundle import Bundle
from ...search.model import HmmModel
from ...search.plan import SearchSettings
from ...search.second_look import STATE_SCALE
from ...sentences.settings import SentenceSettings
from ...stages import DIGITS, Vocabulary
from ..quantiser import LearnedQuantiser
from ..typed import TypedSettings
from ..units import OTHER_SPEECH
from .built_in import Alone, Connected, alone_chains, connected_chains
from .candidates import Collector, Sighting, keywords_in
from .grammars import GrammarTasks
from .judging import Judging
from .trials import Trials

FALSE_ALARMS = 0.25
"""For each typed keyword of `LONG_PHONES` or more in an hour of talk, at the default sensitivity."""
LONG_PHONES = 6

_SEARCH = SearchSettings(
    peak_reach=3,
    peak_hold=1,
    loop_delay=3,
    loop_decoys=("go", "stop", "yes", "no"),
    unlisted=("oh",),
    speech_unit=(1, OTHER_SPEECH),
)
_SENTENCES = SentenceSettings(
    entry=3.0,
    hesitation=-18.0,
    beam=80.0,
    centre=-1.6,
    bare_vowel=0.2,
    talk=-1.5,
    eagerness=0.3,
    talk_floor=-2.0,
    stranger=-1.7,
    stranger_entry=-20.0,
    decoy=-7.0,
    run_on=-14.0,
    name_centre=-1.3,
)
"""Where the search for these settings starts. Those for strangers are from `benchmarks/names.py --tune`."""
# Each set with the share of it that is used, and what its hits, chance matches and near phrases count for.
# A hit said alone counts most, since a wake word or command is said so. Few strangers are said alone.
_TYPED_SETS = {
    "sentences": (1, 1.0, 1.0, 0.03),
    "sentences-phone": (3, 1.0, 1.0, 0.03),
    "sentences-room": (3, 1.0, 1.0, 0.03),
    "sentences-talk": (3, 1.0, 1.0, 0.03),
    "alone": (1, 4.0, 0.3, 0.06),
    "alone-room": (1, 4.0, 0.3, 0.06),
    "alone-talk": (1, 4.0, 0.3, 0.06),
    "words-phone": (4, 1.0, 0.3, 0.03),
    "noises": (1, 0.0, 1.0, 0.0),
    "music": (1, 0.0, 1.0, 0.0),
}
_STRING_SETS = {
    "numbers-phone": 1,
    "numbers-room": 1,
    "numbers-talk": 0.5,
    "connected": 2,
    "connected-phone": 1,
    "clipped": 1,
    "lone-phone": 1,
    "lead-in": 1,
    "lead-in-phone": 0.5,
    "prefaced": 0.5,
    "scraps": 1,
    "scraps-room": 0.5,
}
_MISSED_WORD = 3.0
"""Beside a wrong one, among single words."""
_NOISE_DIGIT, _TALK_DIGIT = 2.0, 0.3
"""What a digit heard in noise or music, or in sentences, costs beside a wrong digit of a number."""

Settings = TypeVar("Settings")
_log = logging.getLogger(__name__)


def climb(
    start: Settings, steps: Mapping[str, float], cost: Callable[[Settings], float], n_rounds: int
) -> Settings:
    """Change one field at a time while that lowers the cost by more than chance would.

    A field named `*NAME` is multiplied or divided by its step, and any other is moved by it.
    """
    best: Any = start
    lowest = cost(best)
    for _ in range(n_rounds):
        before = best
        for key, step in steps.items():
            name = key.lstrip("*")
            for sign in (1, -1):
                moved = best
                while True:
                    old = getattr(best, name)
                    tried = replace(
                        best, **{name: round(old + sign * step if key == name else old * step**sign, 6)}
                    )
                    if (found := cost(tried)) >= lowest - max(1, 0.005 * lowest):
                        break
                    best, lowest = tried, found
                if best is not moved:
                    break
        _log.info("cost %.1f with %s", lowest, {key: getattr(best, key.lstrip("*")) for key in steps})
        if best is before:
            break
    return best


def _retyped(
    quantiser: LearnedQuantiser, typed: TypedSettings, more: Mapping[str, Any] = {}
) -> LearnedQuantiser:
    return LearnedQuantiser(
        replace(quantiser.settings, typed=typed), Bundle("hmm", {}, quantiser.stored()[1] | dict(more))
    )


def _weight(sighting: Sighting, hit: float, chance: float, near: float) -> float:
    """A long phrase seldom matches by chance, so only near phrases can teach how strict to be with it."""
    length = sighting.states.shape[1] / STATE_SCALE
    return {"hit": hit, "chance": chance, "near": near * length**3}[sighting.kind]


class Tuner:
    """`word_frames` is each word unit's mean duration. `effort` is 1 for a full run."""

    def __init__(
        self, quantiser: LearnedQuantiser, word_frames: Floats, trials: Trials, effort: float
    ) -> None:
        self._quantiser, self._word_frames, self._trials = quantiser, word_frames, trials
        self._n_rounds, self._n_steps = max(1, round(3 * effort)), max(10, round(2000 * effort))
        self._alone, self._connected, self._sentences = Alone(), Connected(), _SENTENCES

    def model(
        self,
        alone: Alone | None = None,
        connected: Connected | None = None,
        typed: TypedSettings | None = None,
        sentences: SentenceSettings | None = None,
    ) -> HmmModel:
        """With the settings chosen so far, or these."""
        quantiser = _retyped(self._quantiser, typed) if typed else self._quantiser
        chains = alone_chains(quantiser, self._word_frames, alone or self._alone)
        connected = connected or self._connected
        chains += connected_chains(quantiser, connected)
        search = replace(
            _SEARCH, sentences=sentences or self._sentences, loop_opening=min(0, connected.opening)
        )
        return HmmModel(quantiser, tuple(chains), search)

    def tune_words(self) -> None:
        """The built-in words, each spotted by itself."""

        def cost(settings: Alone) -> float:
            model, errors = self.model(alone=settings), self._trials.word_errors
            wrong = 0.0
            for name, every, weight in (("words-phone", 1, 1.0), ("words-talk", 2, 0.5)):
                _, misses, false_alarms = errors(model, DIGITS, name, every)
                wrong += weight * (_MISSED_WORD * misses + false_alarms)
            noise = sum(errors(model, DIGITS, name)[2] for name in ("noises", "music"))
            return wrong + _NOISE_DIGIT / 2 * noise + _TALK_DIGIT * errors(model, DIGITS, "sentences", 3)[2]

        steps = {
            "centre": 0.25,
            "*same_word": 1.8,
            "*floor": 3,
            "lateness": 0.2,
            "phone_weight": 0.1,
            "pause": 0.2,
            "shortest": 0.1,
        }
        self._alone = climb(self._alone, steps, cost, self._n_rounds)

    def _string_cost(self, model: HmmModel, grammar: Any) -> float:
        vocabulary, errors = Vocabulary(grammar=grammar), self._trials.string_errors
        cost = sum(weight * errors(model, vocabulary, name).sum() for name, weight in _STRING_SETS.items())
        cost += _NOISE_DIGIT * sum(errors(model, vocabulary, name).sum() for name in ("noises", "music"))
        return float(cost + _TALK_DIGIT * errors(model, vocabulary, "sentences", 3).sum())

    def tune_digits(self) -> None:
        def chains_cost(connected: Connected) -> float:
            return self._string_cost(self.model(connected=connected), "digits")

        def shared_cost(typed: TypedSettings) -> float:
            return self._string_cost(self.model(typed=typed), "digits")

        steps = {
            "centre": 0.6,
            "other_speech": 0.5,
            "opening": 20,
            "decoy": 15,
            "*same_word": 2.5,
            "*floor": 3,
            "spare_frames": 2,
            "other_entry": 3,
        }
        self._connected = climb(self._connected, steps, chains_cost, self._n_rounds)
        steps = {"loop_entry": 4, "loop_phone_weight": 0.15}
        typed = climb(self._quantiser.settings.typed, steps, shared_cost, 1)
        self._quantiser = _retyped(self._quantiser, typed)

    def tune_numbers(self) -> None:
        """The words of the number grammar, which must not cost plain digit strings much."""

        def cost(typed: TypedSettings) -> float:
            model, vocabulary = self.model(typed=typed), Vocabulary(grammar="number")
            spoken = (
                self._trials.string_errors(model, vocabulary, f"number-words{how}")
                for how in ("", "-phone", "-room")
            )
            return sum(each.sum() for each in spoken) + self._string_cost(model, "number") / 3

        # Their threshold is left low: a "thousand" that is dropped makes a wrong number.
        steps = {"*built_in": 2.5}
        self._quantiser = _retyped(
            self._quantiser, climb(self._quantiser.settings.typed, steps, cost, self._n_rounds)
        )

    def collect(self) -> dict[str, Collector]:
        random = np.random.default_rng(0)
        pool = [each for heard in self._trials.heard("sentences") for each in keywords_in(heard, random)]
        collectors = {}
        for name, (every, *_) in _TYPED_SETS.items():
            collectors[name] = found = Collector(
                self._quantiser, list({each.words: each for each in pool}.values()), random
            )
            found.collect(self._trials.heard(name, every))
            n_hits = sum(each.kind == "hit" for each in found.sightings)
            _log.info(
                "%s: %d candidates, %d true of %d said", name, len(found.sightings), n_hits, found.n_said
            )
        return collectors

    def tune_typed(self) -> None:
        collectors = self.collect()
        sightings: list[Sighting] = []
        weights: list[float] = []
        for name, (_, *counts) in _TYPED_SETS.items():
            sightings += collectors[name].sightings
            weights += [_weight(each, *counts) for each in collectors[name].sightings]
        judging = Judging(sightings)
        judging.fit(np.array(weights, np.float32), self._n_steps)
        talk = collectors["sentences"]
        threshold = talk.threshold(judging.logits()[: len(talk.sightings)], FALSE_ALARMS, LONG_PHONES)
        self._quantiser = _retyped(
            self._quantiser, self._quantiser.settings.typed, judging.second_look(threshold).arrays()
        )

    def tune_sentences(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            tasks = GrammarTasks(self._trials, Path(folder))

            def tune(steps: Mapping[str, float], *errors: Callable[[HmmModel], float]) -> None:
                def cost(settings: SentenceSettings) -> float:
                    model = self.model(sentences=settings)
                    return sum(each(model) for each in errors)

                self._sentences = climb(self._sentences, steps, cost, 1)

            # `talk` is left alone: these tasks are mostly other talk, and would trade "hang up" for silence.
            shared = {"typed": 0.3, "entry": 3}
            tune(shared, tasks.loose_phrase_errors, tasks.digit_errors, tasks.name_errors)
            tune({"centre": 0.15}, tasks.phrase_errors)
            tune({"name_centre": 0.15, "name_shortness": 0.8, "stranger": 0.3}, tasks.name_errors)
