"""Keeps the workers' vocabulary in step with the settings, the model file and the dialler."""

import asyncio
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from ...dsp import VoxdialError
from ...spotting.entries import reported_word
from ...spotting.stages import DIGITS, Detection, Model, Plan
from ..settings import SpottingSettings
from ..sockets.publisher import Publisher
from ..telephone.lexicon import Listening
from ..workers.decoder import Decoder, warm_up
from ..workers.pool import Pool
from . import words

_log = logging.getLogger(__name__)

_CARRIED_OVER = 1.2
"""Seconds. A word this recent when the plan changes may still be undecided, so it is searched for again."""


class Hearing:
    """The telephone calls `listen`; the change takes effect at the next `apply`."""

    def __init__(self, spotting: SpottingSettings, events: Publisher) -> None:
        self.spotting = spotting
        self._events = events
        self._changed = False
        self._advised: list[str] = []

    def listen(self, dialler: Listening) -> None:
        self._dialler = dialler
        self._changed = True

    def start(self, pool: Pool, model: Model) -> Decoder:
        """Call it after the telephone has said what it listens for."""
        self._planned_for = self._dialler
        self._vocabulary = words.vocabulary(model, self.spotting, self._dialler)
        plan = model.plan(self._vocabulary)
        if unknown := set(map(reported_word, self.spotting.word_sensitivity)) - set(plan.words):
            _log.warning("a sensitivity is set for %r, which is not listened for", min(unknown))
        self._decoder = Decoder(pool, model, plan)
        self._active = np.zeros(len(plan.words), bool)
        return self._decoder

    def apply(self) -> None:
        if self._changed:
            self._changed = False
            active = words.active_mask(self._decoder.plan, self.spotting, self._dialler)
            if not np.array_equal(active, self._active):
                self.restart(self._dialler.since)

    def restart(self, since: float) -> None:
        self._active = words.active_mask(self._decoder.plan, self.spotting, self._dialler)
        self._decoder.listen(self._active, since)
        self._events.publish("vocabulary", self.status())

    @property
    def outdated(self) -> bool:
        """Whether the dialler needs words that the plan lacks, as after a new contact."""
        planned, wanted = self._planned_for, self._dialler
        return replace(planned, active=wanted.active, since=wanted.since) != wanted

    async def prepare(self, model: Model, spotting: SpottingSettings) -> Plan:
        """Compile a plan without holding up the frames. Raises `VoxdialError` for a word it cannot spot."""
        self._planned_for = self._dialler
        vocabulary = words.vocabulary(model, spotting, self._dialler)
        if model is self._decoder.model and vocabulary == self._vocabulary:
            return self._decoder.plan
        plan = await asyncio.to_thread(model.plan, vocabulary)
        if model is not self._decoder.model:
            if model.hop != self._decoder.model.hop:
                raise VoxdialError("the new model has another frame period, so it needs a restart")
            await asyncio.to_thread(warm_up, model, plan)
        self._vocabulary = vocabulary
        return plan

    def adopt(self, model: Model, spotting: SpottingSettings, plan: Plan, now: float) -> None:
        self.spotting = spotting
        if plan is not self._decoder.plan:
            self._decoder.change(model, plan, now)
        self.restart(now - _CARRIED_OVER)

    def advise(self, wake_word: str) -> None:
        """Log each warning about the user's words once."""
        lines = words.advice(self._decoder.model, self.spotting, wake_word)
        for line in lines:
            if line not in self._advised:
                _log.warning("%s", line)
        self._advised = lines

    def log(self, detection: Detection, *, numbers: bool) -> None:
        """The dialler's words spell out numbers and names, so they are logged only on request."""
        private = detection.word in DIGITS or detection.word in map(reported_word, self._dialler.words)
        if numbers or not private:
            _log.info("heard %r (%.2f)", detection.word, detection.score)

    def status(self) -> dict[str, Any]:
        plan = self._decoder.plan
        active = np.flatnonzero(words.active_mask(plan, self.spotting, self._dialler))
        return {
            "keywords": words.keyword_names(self.spotting),
            "active": [plan.words[index] for index in active],
        }
