"""Fits the second pass's ranking, its confidence and its thresholds on held-out speakers.

The requests are those that the first pass really makes, through the decoder that users run.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ....dsp import RATE
from ....dsp.arrays import Floats
from ...decoder import Decoder, LocalSearch
from ...numbers import digits_in
from ...rescoring import Request, RescoringSettings
from ...second_pass.confidence import (
    KINDS,
    N_READING_FEATURES,
    N_SENTENCE_FEATURES,
    N_WORD_FEATURES,
    Fusion,
    lead,
    reading_features,
    sentence_features,
    word_features,
)
from ...second_pass.evidence import Evidence, extent, is_only_begun, overlap
from ...second_pass.examiner import Examiner
from ...second_pass.network import Network
from ...second_pass.perceptron import Perceptron
from ...second_pass.window import Reading
from ...stages import UNKNOWN, Detection, Hypothesis, Model, logit_of_score, score_of_logit
from ..data.sets import Recording
from ..wording import n_phones
from .tasks import KEYWORD_PHONES, Task

ASKING = RescoringSettings(floor=0.018, sure=1.1, before_s=0.6, after_s=0.3, patience_s=2.0, digit_gap_s=1.5)
"""Asks about every candidate that the first pass finds. The fit lowers `sure`, and leaves the rest."""
_SURE_SHARE = 0.25
"""Of the false alarms, this share goes to the keywords that are reported without asking."""
_LEAST_KEYWORD = -1.0
"""No keyword is reported at lower log odds, however few false alarms that would cost."""
_SHRINKAGE = 0.5
"""The weight of the squared weights. It matters only for a feature that few examples have."""
_N_HIDDEN, _HIDDEN_SHRINKAGE = 12, 1.0
"""By cross-validation, hidden units take a fifth off the loss. Their exact count matters little."""
_SLACK_S = 0.15
_log = logging.getLogger(__name__)


class Case(NamedTuple):
    task: Task
    evidence: Evidence
    said: list[Detection]
    """What was really said in the window, in the form in which it would be reported."""

    def is_right(self, word: Detection) -> bool:
        there = (
            each
            for each in self.said
            if each.start - _SLACK_S < word.end and word.start < each.end + _SLACK_S
        )
        return f" {word.word} " in f" {' '.join(each.word for each in there)} "

    def text_of(self, reading: Reading) -> str:
        return " ".join(word.word for word, _ in self.evidence.words(reading) if word.word != UNKNOWN)

    @property
    def right_text(self) -> str:
        """What a sentence or number should come out as: the words said that its grammar has."""
        text, grammar = " ".join(each.word for each in self.said), self.evidence.request.grammar
        if grammar is None or self.task.name == "sentences":
            return text
        known = {word.alias or word.entry for word in grammar.words}
        return text if text in known else " ".join(word for word in text.split() if word in known)


@dataclass
class _Recorder:
    """A rescorer that keeps its evidence, and leaves the first pass's results alone."""

    examiner: Examiner
    settings: RescoringSettings = ASKING
    found: list[Evidence] = field(default_factory=list)
    has_spare_time: bool = False

    def submit(self, request: Request) -> None:
        evidence = self.examiner.examine(request)
        self.found += [evidence] if evidence.readings else []

    def collect(self, request: Request, timeout: float) -> Sequence[Hypothesis]:
        return request.hypotheses


def _said(recording: Recording, request: Request) -> list[Detection]:
    words = [
        Detection("zero" if word in ("oh", "o") and request.kind != "keyword" else word, start, end, 1)
        for start, end, word in recording.words
        if request.start + request.context_s < (start + end) / 2 < request.end
    ]
    words = [word for word in words if not is_only_begun(request, word)]
    if request.kind == "sentence" and not any(overlap(word, extent(request)) for word in words):
        return []
    return digits_in(words) if request.kind == "number" else words


def gather_cases(model: Model, network: Network, tasks: Iterable[Task]) -> list[Case]:
    """Every request of the tasks."""
    recorder, cases = _Recorder(Examiner(network), replace(ASKING, patience_s=math.inf)), []
    for task in tasks:
        plan = model.plan(replace(task.vocabulary, is_rescored=True))
        decoder = Decoder(model, LocalSearch(plan), recorder)
        for recording in task.recordings:
            for first in range(0, len(recording.samples), 4 * RATE):
                decoder.process(recording.samples[first : first + 4 * RATE])
            decoder.flush()
            cases += [Case(task, each, _said(recording, each.request)) for each in recorder.found]
            recorder.found = []
    return cases


def _minimise(loss: Callable[[Tensor], Tensor], *shape: int) -> Floats:
    """The weights start at random, or hidden units would all stay alike."""
    weights = torch.tensor(np.random.default_rng(0).normal(0, 0.1, shape), requires_grad=True)
    optimiser = torch.optim.LBFGS([weights], max_iter=300, line_search_fn="strong_wolfe")

    def total() -> Tensor:
        optimiser.zero_grad()
        (value := loss(weights) + _SHRINKAGE * weights.square().sum()).backward()
        return value

    optimiser.step(total)
    return weights.detach().numpy()


def _fit_ranking(cases: Sequence[Case]) -> Floats:
    """Maximises the probability of the right readings, where a window has one."""
    features, right = [torch.zeros(1, N_READING_FEATURES)], [torch.ones(1, dtype=torch.bool)]
    for case in cases:
        if case.evidence.request.kind != "keyword":
            marks = [case.text_of(reading) == case.right_text for reading in case.evidence.readings]
            if any(marks):
                features.append(torch.from_numpy(reading_features(case.evidence)[: len(marks)]))
                right.append(torch.tensor(marks))
    rows, is_right = pad_sequence(features).double(), pad_sequence(right)
    is_there = pad_sequence([torch.ones_like(each) for each in right])

    def loss(weights: Tensor) -> Tensor:
        every, own = ((rows @ weights).where(among, -math.inf).logsumexp(0) for among in (is_there, is_right))
        return (every - own).sum()

    return _minimise(loss, N_READING_FEATURES)


def _fit_perceptron(
    features: Sequence[Floats], are_right: Sequence[bool], n_features: int, n_hidden: int = 0
) -> Perceptron:
    rows = torch.tensor(np.reshape(features, (-1, n_features)), dtype=torch.float64)
    signs = torch.tensor(are_right) * 2.0 - 1

    def loss(weights: Tensor) -> Tensor:
        """A row holds a unit's input weights, and then its output weight. The first is the direct path."""
        sums = rows @ weights[:, :-1].T
        logits = sums[:, 0] + sums[:, 1:].tanh() @ weights[1:, -1]
        hidden = _HIDDEN_SHRINKAGE * weights[1:].square().sum()
        return torch.nn.functional.softplus(-signs * logits).sum() + hidden

    direct, *hidden = map(_rounded, _minimise(loss, 1 + n_hidden, n_features + 1))
    return Perceptron(direct[:-1], tuple(row[:-1] for row in hidden), tuple(row[-1] for row in hidden))


class _Word(NamedTuple):
    features: Floats
    is_right: bool
    is_chance: bool
    """Whether it is a false alarm of a long keyword, and no mere variant of a phrase that was said."""
    first_pass: float


def _words(case: Case, fusion: Fusion) -> Iterator[_Word]:
    """The words of the best reading."""
    ranked, acoustic = fusion.ranked(case.evidence)
    for best in ranked[:1]:
        for word, places in best.words:
            if word.word != UNKNOWN:
                is_right = case.is_right(word)
                is_long = " " not in word.word and n_phones(word.word) >= KEYWORD_PHONES
                features = word_features(case.evidence, acoustic, best.reading, places[-1], word)
                first_pass = case.evidence.request.hypotheses[0].confidence
                is_chance = case.task.name == "keywords" and is_long and not is_right
                yield _Word(features, is_right, is_chance, first_pass)


def _fit_whole(cases: Sequence[Case], fusion: Fusion) -> Perceptron:
    features, are_right = [], []
    for case in cases:
        ranked, acoustic = fusion.ranked(case.evidence)
        if case.evidence.request.kind != "keyword" and ranked[0].names:
            best = fusion.scored(case.evidence, acoustic, ranked[0])
            features.append(sentence_features(case.evidence, best, lead(ranked, 0)))
            are_right.append(" ".join(best.names) == case.right_text)
    return _fit_perceptron(features, are_right, N_SENTENCE_FEATURES)


def _threshold(false_logits: Sequence[float], n_allowed: int, least: float) -> float:
    """The lowest logit that lets through no more than so many of these."""
    return max([least, *sorted(false_logits, reverse=True)[n_allowed:][:1]])


def fit(cases: Sequence[Case]) -> tuple[Fusion, RescoringSettings]:
    """Long keywords get as many false alarms as the first pass alone gives them, and so fewer misses."""
    fusion = Fusion(_rounded(_fit_ranking(cases)), Perceptron(()), Perceptron(()))
    words = [word for case in cases for word in _words(case, fusion)]
    confidence = _fit_perceptron(
        [word.features for word in words], [word.is_right for word in words], N_WORD_FEATURES, _N_HIDDEN
    )
    _log.info("fitted on %d words, %d of them wrong", len(words), sum(not word.is_right for word in words))

    chance = [(logit_of_score(word.first_pass), word.features) for word in words if word.is_chance]
    n_allowed = sum(logit >= 0 for logit, _ in chance)
    n_sure = int(_SURE_SHARE * n_allowed)
    sure = _threshold([logit for logit, _ in chance], n_sure, least=0)
    asked = [confidence.logit(features) for logit, features in chance if logit <= sure]
    direct = np.array(confidence.direct)
    direct[KINDS.index("keyword") - len(KINDS)] -= _threshold(asked, n_allowed - n_sure, least=_LEAST_KEYWORD)
    fusion = replace(fusion, confidence=replace(confidence, direct=_rounded(direct)))
    return replace(fusion, whole=_fit_whole(cases, fusion)), replace(ASKING, sure=score_of_logit(sure))


def _rounded(weights: Floats) -> tuple[float, ...]:
    return tuple(weights.round(4).tolist())
