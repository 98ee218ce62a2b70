"""What the daemon listens for: the user's keywords always, and the dialler's words as it needs them."""

import asyncio
import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Mask
from ...spotting.decoder import Decoder, warm_up
from ...spotting.entries import reported_word
from ...spotting.grammar.graph import Grammar
from ...spotting.stages import (
    DIGITS,
    GRAMMARS,
    INNER,
    Detection,
    Model,
    Phrase,
    Plan,
    Vocabulary,
    pruning_with,
    rule_flag,
)
from ..aside import aside
from ..settings import SpottingSettings
from ..sockets import control
from ..sockets.events import Publish, VocabularyChanged
from ..telephone.lexicon import Listening
from ..telephone.settings import DEFAULT_WAKE_WORD
from ..telephone.telephone import Telephone

_log = logging.getLogger(__name__)

_CARRIED_OVER = 1.2
"""Seconds. A word this recent when the plan changes may still be undecided, so it is searched for again."""


class Planned(NamedTuple):
    model: Model
    spotting: SpottingSettings
    vocabulary: Vocabulary
    plan: Plan
    places: dict[str, int]
    """The number of each of the plan's words."""


def _planned(model: Model, spotting: SpottingSettings, wanted: Vocabulary) -> Planned:
    plan = model.plan(wanted)
    # Reversed, since a grammar's words may repeat the keywords, which come first.
    places = {word: place for place, word in reversed(list(enumerate(plan.words)))}
    return Planned(model, spotting, wanted, plan, places)


def first_plan(model: Model, spotting: SpottingSettings, dialler: Listening) -> Planned:
    planned = _planned(model, spotting, vocabulary(model, spotting, dialler))
    listened_for = {word.removeprefix(INNER) for word in planned.plan.words}
    if unknown := set(map(reported_word, spotting.word_sensitivity)) - listened_for:
        _log.warning("a sensitivity is set for %r, which is not listened for", min(unknown))
    return planned


class LiveVocabulary:
    """Keeps the decoder's words in step with the settings, the model file and the telephone."""

    def __init__(self, planned: Planned, decoder: Decoder, telephone: Telephone, publish: Publish) -> None:
        self._planned, self._decoder, self._telephone, self._publish = planned, decoder, telephone, publish
        self._planned_for = telephone.listening
        self._followed: Listening | None = None
        self._reported: VocabularyChanged | None = None
        self._advised: list[str] = []

    @property
    def spotting(self) -> SpottingSettings:
        return self._planned.spotting

    def follow_telephone(self) -> None:
        """Flag words on and off for the dialler's state."""
        if (dialler := self._telephone.listening) is not self._followed:
            is_first, self._followed = self._followed is None, dialler
            active = self._active()
            if is_first or not np.array_equal(active, self._decoder.active):
                self._decoder.listen(active, dialler.since)
            self._report()

    def _report(self) -> None:
        if (status := self.status()) != self._reported:
            self._reported = status
            self._publish(status)

    @property
    def outdated(self) -> bool:
        """Whether the dialler needs words that have not been planned, as after a new contact."""
        planned, wanted = self._planned_for, self._telephone.listening
        if planned is wanted:
            return False
        return replace(planned, active=wanted.active, since=wanted.since, expected=wanted.expected) != wanted

    async def plan(self, model: Model, spotting: SpottingSettings) -> Planned:
        """Compile a plan without holding up the frames. Raises `VoxdialError` for a word it cannot spot."""
        old = self._planned
        self._planned_for = self._telephone.listening  # Even if it fails, which would only happen again.
        wanted = await asyncio.to_thread(vocabulary, model, spotting, self._planned_for)
        if model is old.model and wanted == old.vocabulary:
            return old._replace(spotting=spotting)
        planned = await aside(partial(_planned, model, spotting, wanted))
        if model is not old.model:
            if model.hop != old.model.hop:
                raise VoxdialError("the new model has another frame period, so it needs a restart")
            await asyncio.to_thread(warm_up, model, planned.plan)
        return planned

    def adopt(self, planned: Planned, now: float) -> None:
        self._planned = planned
        if planned.plan is self._decoder.plan:
            self._decoder.listen(self._active(), now - _CARRIED_OVER)
        else:
            self._decoder.change(
                planned.model, planned.plan, self._active(), since=now - _CARRIED_OVER, now=now
            )
        self._reported = None
        self._report()

    def advise(self, wake_word: str) -> None:
        """Log each warning about the user's words once."""
        lines = _advice(self._planned.model, self.spotting, wake_word)
        for line in lines:
            if line not in self._advised:
                _log.warning("%s", line)
        self._advised = lines

    def is_keyword(self, word: str) -> bool:
        """Whether the user has it spotted, whatever the dialler hears."""
        return word in _keyword_names(self.spotting)

    def log(self, detection: Detection, *, numbers: bool) -> None:
        """The dialler's words spell out numbers and names, so they are logged only on request."""
        diallers = map(reported_word, self._telephone.listening.words)
        is_own = self.is_keyword(detection.word) or isinstance(detection, Phrase)
        if numbers or (is_own and not (detection.word in DIGITS or detection.word in diallers)):
            _log.info("heard %r (%.2f)", detection.word, detection.score)

    def status(self) -> VocabularyChanged:
        keywords, places = _keyword_names(self.spotting), self._planned.places
        expected = self._telephone.listening.expected
        if not self._planned.vocabulary.orders:
            expected = tuple(word for word in expected if word in places)
        return VocabularyChanged(keywords, [*expected, *(word for word in keywords if word not in expected)])

    def _active(self) -> Mask:
        wanted, places = (
            {*self._telephone.listening.active, *_keyword_names(self.spotting)},
            self._planned.places,
        )
        if isinstance(grammar := self._planned.vocabulary.grammar, Grammar):
            wanted.update(rule_flag(grammar, rule) for rule in grammar.starts)
        active = np.zeros(len(self._planned.plan.words), bool)
        active[[places[word] for word in wanted if word in places]] = True
        return active


def _keyword_names(spotting: SpottingSettings) -> list[str]:
    names = [*map(reported_word, spotting.words), *(DIGITS if spotting.grammar in GRAMMARS else ())]
    return list(dict.fromkeys(names))


def check_keywords(model: Model, spotting: SpottingSettings) -> None:
    """Refuse a word that the model cannot spot, before the telephone has opened anything."""
    if spotting.words or spotting.grammar:
        model.plan(Vocabulary(words=spotting.words, grammar=spotting.grammar))


def _advice(model: Model, spotting: SpottingSettings, wake_word: str) -> list[str]:
    """Warnings about the words that the user chose."""
    chosen = list(spotting.words)
    if wake_word != DEFAULT_WAKE_WORD and reported_word(wake_word) != "none":
        chosen.append(wake_word)
    if not chosen:
        return []
    from ...spotting.learned.advice import keyword_warnings

    return keyword_warnings(
        model, Vocabulary(words=chosen, grammar="digits" if spotting.grammar in GRAMMARS else None)
    )


def edited(words: tuple[str, ...], request: control.Vocabulary) -> tuple[str, ...]:
    """The keywords after a `vocabulary` request."""
    kept = words if request.words is None else tuple(request.words)
    removed = set(map(reported_word, request.remove))
    if unknown := removed - set(map(reported_word, kept)):
        raise VoxdialError(f"{min(unknown)!r} is not among the keywords")
    return tuple(dict.fromkeys(word for word in (*kept, *request.add) if reported_word(word) not in removed))


def vocabulary(model: Model, spotting: SpottingSettings, dialler: Listening) -> Vocabulary:
    """All that may be needed in any state, so that a change of state only flags words on and off."""
    keywords = set(_keyword_names(spotting))
    eager = {
        word: max(least, spotting.sensitivity)
        for word, least in dialler.sensitivity.items()
        if word not in keywords
    }
    return Vocabulary(
        words=tuple(dict.fromkeys((*dialler.words, *spotting.words))),
        grammar=spotting.grammar or dialler.grammar,
        sensitivity=spotting.sensitivity,
        word_sensitivity=eager
        | {reported_word(word): value for word, value in spotting.word_sensitivity.items()},
        pruning=pruning_with(model, spotting.tolerances),
        orders=dialler.orders,
    )
