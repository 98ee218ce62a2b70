"""What the daemon listens for: the user's keywords always, and the dialler's words as it needs them."""

import asyncio
import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...dsp import VoxdialError
from ...dsp.arrays import Mask
from ...spotting.decoder import Decoder, warm_up
from ...spotting.entries import reported_name, reported_word
from ...spotting.grammar.graph import Grammar
from ...spotting.learned.sentry import Sentry
from ...spotting.stages import (
    DIGITS,
    GRAMMARS,
    Detection,
    Model,
    Phrase,
    Plan,
    Rule,
    Vocabulary,
    pruning_with,
)
from ..settings import SpottingSettings
from ..sockets.events import Publish, VocabularyChanged
from ..telephone.listening import Listening
from ..telephone.settings import DEFAULT_WAKE_WORD
from ..telephone.telephone import Telephone
from ..threads import run_in_thread
from ..workers.pool import compile_searches
from ..workers.second_pass.client import SecondPassClient
from .guarding import post, sentry_for
from .no_telephone import NoTelephone
from .requested import RequestedSpotting
from .wake_gate import WakeGate

_log = logging.getLogger(__name__)

_CARRIED_OVER = 1.2
"""Seconds. A word this recent when the plan changes may still be undecided, so it is searched for again."""


class Planned(NamedTuple):
    model: Model
    spotting: RequestedSpotting
    vocabulary: Vocabulary
    plan: Plan
    places: dict[str | Rule, int]
    """The number of each keyword and rule among the plan's targets."""
    sentry: Sentry | None


def _planned(model: Model, spotting: RequestedSpotting, wanted: Vocabulary, dialler: Listening) -> Planned:
    plan = model.plan(wanted)
    places = {target: place for place, target in enumerate(plan.targets) if target}
    sentry = sentry_for(model, wanted, dialler.wake_word) if spotting.sentry else None
    return Planned(model, spotting, wanted, plan, places, sentry)


def _kinds_of_search(planned: Planned) -> set[tuple[type, str]]:
    """Each kind of search, of each kind of model, has kernels of its own."""
    wanted = planned.vocabulary
    kinds = {"words": wanted.words, "digits": wanted.grammar in GRAMMARS, "sentences": wanted.grammars}
    return {(type(planned.model), kind) for kind, is_wanted in kinds.items() if is_wanted}


def first_plan(model: Model, settings: SpottingSettings, dialler: Listening) -> Planned:
    spotting = RequestedSpotting(**structs.asdict(settings))
    planned = _planned(model, spotting, vocabulary(model, spotting, dialler), dialler)
    listened_for = set(planned.plan.words)
    if dialler.n_best and spotting.word_sensitivity:
        listened_for.update(map(reported_name, dialler.n_best.grammar.words))
    if unknown := set(map(reported_word, spotting.word_sensitivity)) - listened_for:
        _log.warning("a sensitivity is set for %r, which is not listened for", min(unknown))
    return planned


class LiveVocabulary:
    """Keeps the decoder and its second pass in step with the settings, the model file and the telephone."""

    def __init__(
        self,
        planned: Planned,
        decoder: Decoder,
        second_pass: SecondPassClient,
        telephone: Telephone | NoTelephone,
        publish: Publish,
    ) -> None:
        assert decoder.rescoring
        self._rescoring, self._second_pass = decoder.rescoring, second_pass
        self._planned, self._decoder, self._telephone, self._publish = planned, decoder, telephone, publish
        self._planned_for = telephone.listening
        self._followed: Listening | None = None
        self._reported: VocabularyChanged | None = None
        self._advised: list[str] = []
        self._gate: WakeGate | None
        self._woken_at: float | None
        self._set_gate()

    @property
    def spotting(self) -> RequestedSpotting:
        return self._planned.spotting

    def _set_gate(self) -> None:
        word, self._gate, self._woken_at = self.spotting.wake_word, None, None
        if word:
            timeout_s, is_echo = self.spotting.wake_timeout_s, self._telephone.echo.is_echo
            self._gate = WakeGate(reported_word(word), timeout_s, self._decoder, is_echo, self._publish)
        self._decoder.on_block = self._gate.add if self._gate else None

    def hear(self, detection: Detection) -> None:
        if self._gate:
            self._gate.hear(detection)

    def follow(self, now: float = 0.0) -> None:
        """Flag words on and off for the dialler's state, and for the grammar's wake phrase."""
        if gate := self._gate:
            gate.check(now)
        dialler, woken_at = self._telephone.listening, gate.woken_at if gate and gate.is_open else None
        if dialler is not self._followed or woken_at != self._woken_at:
            since = woken_at if dialler is self._followed and woken_at else dialler.since
            is_first, self._followed, self._woken_at = self._followed is None, dialler, woken_at
            active = self._active()
            if is_first or not np.array_equal(active, self._decoder.active):
                self._decoder.listen(active, since)
                self._post_sentry()
            self._report()

    def _report(self) -> None:
        if (status := self.status()) != self._reported:
            self._reported = status
            self._publish(status)

    @property
    def outdated(self) -> bool:
        """Whether the dialler needs unplanned words, as after a new contact, or the second pass is mended."""
        if self._rescoring.settings != self._second_pass.settings:
            return True
        planned, wanted = self._planned_for, self._telephone.listening
        if planned is wanted:
            return False
        return replace(planned, active=wanted.active, since=wanted.since, expected=wanted.expected) != wanted

    async def plan(self, model: Model, spotting: RequestedSpotting) -> Planned:
        """Compile a plan without holding up the frames. Raises `VoxdialError` for a word it cannot spot."""
        old = self._planned
        self._planned_for = self._telephone.listening  # Even if it fails, which would only happen again.
        wanted = await asyncio.to_thread(vocabulary, model, spotting, self._planned_for)
        if model is old.model and wanted == old.vocabulary and spotting.sentry == old.spotting.sentry:
            return old._replace(spotting=spotting)
        planned = await run_in_thread(partial(_planned, model, spotting, wanted, self._planned_for))
        if model is not old.model:
            if model.hop != old.model.hop:
                raise VoxdialError("the new model has another frame period, so it needs a restart")
            await asyncio.to_thread(warm_up, model, planned.plan)
        if _kinds_of_search(planned) - _kinds_of_search(old):  # A worker would compile them in mid-stream.
            await run_in_thread(partial(compile_searches, planned.plan, model.front_end().width))
        return planned

    def adopt(self, planned: Planned, now: float) -> None:
        old, self._planned = self._planned, planned
        self._second_pass.follow(planned.model, planned.plan.vocabulary, is_on=planned.spotting.second_pass)
        asked_by, self._rescoring.settings = self._rescoring.settings, self._second_pass.settings
        if planned.model is not old.model or planned.spotting != old.spotting:
            self._set_gate()
        if planned.plan is self._decoder.plan and asked_by == self._rescoring.settings:
            self._decoder.listen(self._active(), now - _CARRIED_OVER)
        else:
            self._decoder.change(
                planned.model, planned.plan, self._active(), since=now - _CARRIED_OVER, now=now
            )
        self._post_sentry()
        self._reported = None
        self._report()

    def _post_sentry(self) -> None:
        """A keyword of the user's is found just as `spot` finds it, so it is never left to the sentry."""
        is_wanted = not (_keyword_names(self.spotting) or self._rules())
        post(self._planned.sentry if is_wanted else None, self._decoder, self._telephone.listening.active)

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
        if not self._planned.vocabulary.n_best:
            expected = tuple(word for word in expected if word in places)
        active = [*expected, *(word for word in keywords if word not in expected)]
        return VocabularyChanged(keywords, active, tuple(rule.name for rule in self._rules()))

    def _rules(self) -> list[Rule]:
        """Those of the user's grammar, unless they wait for its wake phrase."""
        grammar = self._planned.vocabulary.grammar
        if not isinstance(grammar, Grammar) or (self._gate and not self._gate.is_open):
            return []
        return [Rule(grammar.name, rule) for rule in grammar.starts]

    def _active(self) -> Mask:
        wanted = {*self._telephone.listening.active, *_keyword_names(self.spotting), *self._rules()}
        places = self._planned.places
        active = np.zeros(len(self._planned.plan.targets), bool)
        active[[places[word] for word in wanted if word in places]] = True
        return active


def _entries(spotting: SpottingSettings) -> tuple[str, ...]:
    return (*spotting.words, *filter(None, [spotting.wake_word]))


def _keyword_names(spotting: SpottingSettings) -> list[str]:
    names = [*map(reported_word, _entries(spotting)), *(DIGITS if spotting.grammar in GRAMMARS else ())]
    return list(dict.fromkeys(names))


def check_keywords(model: Model, spotting: SpottingSettings) -> None:
    """Refuse a word that the model cannot spot, before the telephone has opened anything."""
    if _entries(spotting) or spotting.grammar:
        model.plan(Vocabulary(words=_entries(spotting), grammar=spotting.grammar))


def _advice(model: Model, spotting: SpottingSettings, wake_word: str) -> list[str]:
    """Warnings about the words that the user chose."""
    chosen = list(_entries(spotting))
    if wake_word != DEFAULT_WAKE_WORD and reported_word(wake_word) != "none":
        chosen.append(wake_word)
    if not chosen:
        return []
    from ...spotting.learned.advice import keyword_warnings

    return keyword_warnings(
        model, Vocabulary(words=chosen, grammar="digits" if spotting.grammar in GRAMMARS else None)
    )


def vocabulary(model: Model, spotting: RequestedSpotting, dialler: Listening) -> Vocabulary:
    """All that may be needed in any state, so that a change of state only flags words on and off."""
    keywords = set(_keyword_names(spotting))
    eager = {
        word: max(least, spotting.sensitivity)
        for word, least in dialler.sensitivity.items()
        if word not in keywords
    }
    return Vocabulary(
        words=tuple(dict.fromkeys((*dialler.words, *_entries(spotting)))),
        grammar=spotting.sent or spotting.grammar or dialler.grammar,
        sensitivity=spotting.sensitivity,
        word_sensitivity=eager
        | {reported_word(word): value for word, value in spotting.word_sensitivity.items()},
        pruning=pruning_with(model, spotting.tolerances),
        n_best=dialler.n_best,
        is_rescored=spotting.second_pass,
    )
