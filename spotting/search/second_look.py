"""A second look at a candidate: a small perceptron that weighs how each state matched and how long it lasted.

A mean lets a good start carry a wrong end. This looks at every state with its neighbours, and sees both the
sum of its findings and the worst of them. It runs only on candidates, so it costs nothing in between.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ..bundle import Bundle

N_STATE_FACTS = 9
N_WORD_FACTS = 8
STATE_SCALE = 24
"""The states of an ordinary keyword, by which sums over states are divided."""


class SecondLook(NamedTuple):
    """Each layer has a row for each input, then its bias."""

    states: Floats
    """From a state's facts to findings."""
    word: Floats
    """From the sums of the findings, their greatest values and the word's facts, to a hidden layer."""
    verdict: Floats
    """From that to the logit."""

    @classmethod
    def blank(cls) -> "SecondLook":
        """For a model whose chains ask for none."""
        return cls(*(np.zeros((n_in + 1, 1), np.float32) for n_in in (N_STATE_FACTS, 2 + N_WORD_FACTS, 1)))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {f"second_look.{name}": layer for name, layer in self._asdict().items()}

    @classmethod
    def read(cls, bundle: Bundle) -> "SecondLook | None":
        if "second_look.states" not in bundle.arrays:
            return None
        states = bundle.array("second_look.states", np.float32, N_STATE_FACTS + 1, None)
        word = bundle.array("second_look.word", np.float32, 2 * states.shape[1] + N_WORD_FACTS + 1, None)
        return cls(states, word, bundle.array("second_look.verdict", np.float32, word.shape[1] + 1, 1))


@kernel
def describe(
    means: Floats, durations: Floats, usual: Floats, speech: tuple[float, float, float]
) -> tuple[Floats, Floats]:
    """The facts of each state, and those of the word.

    For each state, `means` is its mean score, `durations` its frames, and `usual` the frames that it lasts on
    average: zero for a gap between words, which is left out. `speech` is how much other speech there was
    for some time before the word, just before it, and after it.
    """
    sounds = np.flatnonzero(usual > 0)
    n_states, length, total = len(sounds), 0.0, 0.0
    for j in sounds:
        length += durations[j]
        total += durations[j] * means[j]
    tempo = length / usual.sum()
    facts = np.empty((n_states, N_STATE_FACTS), np.float32)
    for i in range(n_states):
        before, own, after = sounds[max(i - 1, 0)], sounds[i], sounds[min(i + 1, n_states - 1)]
        three = (durations[before] + durations[own] + durations[after]) / (
            usual[before] + usual[own] + usual[after]
        )
        facts[i, 0], facts[i, 1], facts[i, 2] = means[before] / 3, means[own] / 3, means[after] / 3
        facts[i, 3], facts[i, 4] = np.log(durations[own]) - 0.7, np.log(usual[own]) - 0.8
        facts[i, 5], facts[i, 6] = 2 * np.log(three / tempo), i % 3 == 1
        facts[i, 7], facts[i, 8] = i < 3, i >= n_states - 3
    word = np.empty(N_WORD_FACTS, np.float32)
    word[0], word[1], word[2] = np.log(n_states / STATE_SCALE), 2 * np.log(tempo), total / length / 2
    word[3], word[4], word[5] = speech
    word[6] = word[7] = 0
    for gap in range(len(usual)):
        if not usual[gap] > 0:
            word[6], word[7] = min(word[6], means[gap] / 3), max(word[7], np.log(durations[gap]) / 3)
    return facts, word


@kernel
def _layer(x: Floats, weights: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = weights[-1, k]
    for i in range(len(x)):
        value, row = x[i], weights[i]
        for k in range(len(out)):
            out[k] += value * row[k]


@kernel
def verdict(look: SecondLook, facts: Floats, word: Floats) -> float:
    """The logit of a candidate, from what `describe` says of it."""
    n_findings = look.states.shape[1]
    findings, pooled = np.empty(n_findings, np.float32), np.zeros(2 * n_findings + N_WORD_FACTS, np.float32)
    for state in facts:
        _layer(state, look.states, findings)
        for k in range(n_findings):
            pooled[k] += max(findings[k], np.float32(0)) / np.float32(STATE_SCALE)
            pooled[n_findings + k] = max(pooled[n_findings + k], findings[k])
    for k in range(N_WORD_FACTS):
        pooled[2 * n_findings + k] = word[k]
    hidden, logit = np.empty(look.word.shape[1], np.float32), look.verdict[-1, 0]
    _layer(pooled, look.word, hidden)
    for k in range(len(hidden)):
        logit += max(hidden[k], np.float32(0)) * look.verdict[k, 0]
    return logit
