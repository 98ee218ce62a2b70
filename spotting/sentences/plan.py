"""A plan with sentences: each grammar is one more job, beside those of the keywords."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Mask
from ..bundle import Bundle
from ..entries import reported_word
from ..grammar.graph import Grammar
from ..stages import INNER, UNKNOWN, Plan, Vocabulary, Watch, least_logit, normal_word, rule_flag
from .layout import NO_MEANING, arrays_of
from .picker import Reading, SentencePicker
from .search import MARKERS
from .shares import KIND, GraphPlace, ShareSettings
from .sounds import Sounds
from .trees import lay_out

_PATIENCE, _DIALLER_PATIENCE = 84, 72
"""Frames of quiet that end a sentence which could go on. The dialogue joins what longer pauses part."""
_MOST_EAGER = -2.0
"""The threshold, in logits, below which unknown speech costs no more."""
_COST = 1500.0
"""Of a graph, in states of a spotted word. The beam keeps it much the same at any size."""


class _Job:
    def __init__(
        self, grammar: Grammar, vocabulary: Vocabulary, sounds: Sounds, first: int, hop: int
    ) -> None:
        orders = vocabulary.orders if vocabulary.orders and grammar is vocabulary.orders.grammar else None
        same = orders.same if orders else {}
        names = [
            UNKNOWN if orders and entry.startswith(INNER) else same.get(entry) or reported_word(entry)
            for entry, _ in grammar.words
        ]
        numbers = {UNKNOWN: NO_MEANING}
        meanings = [numbers.setdefault(name, len(numbers)) for name in names]
        own = {normal_word(word): least_logit(value) for word, value in vocabulary.word_sensitivity.items()}
        usual = least_logit(max(vocabulary.sensitivity, orders.sensitivity if orders else 0))
        talk_cost = -sounds.settings.eagerness * min(max(usual, _MOST_EAGER), 0)
        self.layout, self.table = lay_out(
            grammar, meanings, orders.names if orders else (), sounds, talk_cost
        )
        self.reading = Reading(
            grammar, names, [own.get(name, usual) for name in names], first, hop, not orders
        )
        self.place = GraphPlace(first, _DIALLER_PATIENCE if orders else _PATIENCE)
        self.words = (
            *([INNER + name for name in names] if orders else names),
            *(INNER + marker for marker in MARKERS),
            *(rule_flag(grammar, rule) for rule in grammar.starts),
        )


class SentencePlan:
    """`keywords` is the plan for the rest of the vocabulary, if there is any."""

    def __init__(self, keywords: Plan | None, vocabulary: Vocabulary, sounds: Sounds, hop: int) -> None:
        self._keywords, self._sounds = keywords, sounds
        self.words = keywords.words if keywords else ()
        self._n_keywords, self._jobs = len(self.words), []
        self._rules: list[slice] = []
        for grammar in vocabulary.grammars:
            self._jobs.append(_Job(grammar, vocabulary, sounds, len(self.words), hop))
            self.words += self._jobs[-1].words
            self._rules.append(slice(len(self.words) - len(grammar.starts), len(self.words)))
        self.costs = np.array([*(keywords.costs if keywords else ()), *[_COST] * len(self._jobs)], np.float32)

    def share(self, jobs: Sequence[int]) -> Bundle:
        n_spotted = len(self.costs) - len(self._jobs)
        spotted = [job for job in jobs if job < n_spotted]
        keywords = self._keywords.share(spotted) if self._keywords and spotted else None
        graphs = [self._jobs[job - n_spotted] for job in jobs if job >= n_spotted]
        arrays: dict[str, NDArray[Any]] = dict(keywords.arrays) if keywords else {}
        for number, job in enumerate(graphs):
            arrays |= arrays_of(f"graph{number}", job.layout, job.table)
        settings = ShareSettings(
            self._sounds.streams,
            self._sounds.settings,
            len(self.words),
            [job.place for job in graphs],
            keywords.meta if keywords else None,
            self._n_keywords,
        )
        return Bundle(KIND, msgspec.to_builtins(settings), arrays, 2)

    def watch(self, jobs: Sequence[int], active: Mask) -> Watch | None:
        n_spotted = len(self.costs) - len(self._jobs)
        if not self._keywords or any(
            active[self._rules[job - n_spotted]].any() for job in jobs if job >= n_spotted
        ):
            return None
        return self._keywords.watch([job for job in jobs if job < n_spotted], active[: self._n_keywords])

    def picker(self) -> SentencePicker:
        keywords = self._keywords.picker() if self._keywords else None
        return SentencePicker([job.reading for job in self._jobs], keywords, self._n_keywords)
