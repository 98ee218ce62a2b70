"""A plan with sentences: each grammar is one more job, beside those of the keywords."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Mask
from ..bundle import Bundle
from ..entries import reported_name
from ..grammar.graph import Grammar
from ..search.peaks import PeakPicker, PeakRules
from ..stages import UNKNOWN, Picker, Plan, Rule, Thresholds, Vocabulary, Watch
from .layout import NO_MEANING, arrays_of
from .shares import KIND, GraphPlace, SentenceShareSettings
from .trees import lay_out
from .word_hmms import WordHmms

_PHRASE_PATIENCE, _N_BEST_PATIENCE = 84, 72
"""Frames of quiet that end a sentence which could go on. A reader of N-best lists can join pieces itself."""
_MOST_EAGER = -2.0
"""The threshold, in logits, below which unknown speech costs no more."""
_PHRASE_LEAD = 1.0
"""Phrases are sought this many logits more eagerly for a second pass, which can rescue only what is found.
On held-out speakers, that halves the sentences that are missed. Alone, the first would accept too many."""
_COST = 1500.0
"""A graph costs about as much as this many keyword states. The beam keeps it much the same at any size."""


class _Job:
    def __init__(self, grammar: Grammar, vocabulary: Vocabulary, hmms: WordHmms, place: GraphPlace) -> None:
        numbers = {UNKNOWN: NO_MEANING}
        meanings = [numbers.setdefault(name, len(numbers)) for name in map(reported_name, grammar.words)]
        is_read = not vocabulary.gives_phrases(grammar)
        lead = _PHRASE_LEAD if vocabulary.is_rescored and not is_read else 0
        threshold = Thresholds(vocabulary, grammar).usual - lead
        garbage_cost = -hmms.settings.eagerness * min(max(threshold, _MOST_EAGER), 0)
        self.layout, self.table = lay_out(grammar, meanings, hmms, garbage_cost, with_fragments=is_read)
        self.place, self.rules = place, slice(place.first_rule, place.first_rule + len(grammar.starts))


class SentencePlan:
    """`keywords` is the plan for the rest of the vocabulary, if there is any."""

    def __init__(self, keywords: Plan | None, vocabulary: Vocabulary, hmms: WordHmms, hop: int) -> None:
        self.vocabulary, self._keywords, self._hmms, self._hop = vocabulary, keywords, hmms, hop
        self.words, self.targets = (keywords.words, keywords.targets) if keywords else ((), ())
        self._n_keywords, self._jobs = len(self.targets), []
        for number, grammar in enumerate(vocabulary.grammars):
            gives_phrases = vocabulary.gives_phrases(grammar)
            patience = _PHRASE_PATIENCE if gives_phrases else _N_BEST_PATIENCE
            job = _Job(grammar, vocabulary, hmms, GraphPlace(number, len(self.targets), patience))
            self._jobs.append(job)
            self.targets += tuple(Rule(grammar.name, rule) for rule in grammar.starts)
            if gives_phrases:
                heard = map(reported_name, filter(hmms.hears, grammar.words))
                self.words = tuple(dict.fromkeys([*self.words, *heard]))
        self.costs = np.array([*(keywords.costs if keywords else ()), *[_COST] * len(self._jobs)], np.float32)

    def share(self, jobs: Sequence[int]) -> Bundle:
        n_spotted = len(self.costs) - len(self._jobs)
        spotted = [job for job in jobs if job < n_spotted]
        keywords = self._keywords.share(spotted) if self._keywords and spotted else None
        graphs = [self._jobs[job - n_spotted] for job in jobs if job >= n_spotted]
        arrays: dict[str, NDArray[Any]] = dict(keywords.arrays) if keywords else {}
        for number, job in enumerate(graphs):
            arrays |= arrays_of(f"graph{number}", job.layout, job.table)
        settings = SentenceShareSettings(
            self._hmms.streams,
            self._hmms.settings,
            len(self.targets),
            [job.place for job in graphs],
            keywords.meta if keywords else None,
            self._n_keywords,
        )
        return Bundle(KIND, msgspec.to_builtins(settings), arrays, 2)

    def watch(self, jobs: Sequence[int], active: Mask) -> Watch | None:
        n_spotted = len(self.costs) - len(self._jobs)
        if not self._keywords or any(
            active[self._jobs[job - n_spotted].rules].any() for job in jobs if job >= n_spotted
        ):
            return None
        return self._keywords.watch([job for job in jobs if job < n_spotted], active[: self._n_keywords])

    def picker(self, floor: float = 1.0) -> Picker:
        return self._keywords.picker(floor) if self._keywords else PeakPicker(PeakRules((), (), self._hop))
