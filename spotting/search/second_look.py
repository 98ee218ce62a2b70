"""A second look at a candidate: a small perceptron that weighs how each state matched and how long it lasted.

A mean lets a good start carry a wrong end. This looks at every state with its neighbours, and sees both the
sum of its findings and the worst of them. It runs only on candidates, so it costs nothing in between.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Ints
from ...dsp.jit import lean_kernel
from ..bundle import Bundle
from .chains import MAX_STATES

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


class Scratch(NamedTuple):
    states: Floats
    word: Floats
    """The facts of the candidate that was last described."""
    sounds: Ints
    findings: Floats
    pooled: Floats
    hidden: Floats

    @classmethod
    def for_look(cls, look: SecondLook) -> "Scratch":
        sizes = N_WORD_FACTS, look.states.shape[1], len(look.word) - 1, look.word.shape[1]
        word, *layers = (np.zeros(size, np.float32) for size in sizes)
        return cls(
            np.zeros((MAX_STATES, N_STATE_FACTS), np.float32), word, np.zeros(MAX_STATES, np.int32), *layers
        )


@lean_kernel
def describe(
    means: Floats, frames: Floats, usual: Floats, n_all: int, speech: tuple[float, float, float], out: Scratch
) -> int:
    """Work out the facts of each state and of the word, and count the states that have any.

    For each state, `means` is its mean score, `frames` its duration, and `usual` the frames that it lasts on
    average: zero for a gap between words, which is left out. `speech` is how much other speech there was
    for some time before the word, just before it, and after it.
    """
    facts, word, sounds = out.states, out.word, out.sounds
    n_states, length, total, usual_length, worst_gap, longest_gap = 0, 0.0, 0.0, 0.0, 0.0, 1.0
    for j in range(n_all):
        if usual[j] > 0:
            sounds[n_states], n_states, usual_length = j, n_states + 1, usual_length + usual[j]
            length, total = length + frames[j], total + frames[j] * means[j]
        else:
            worst_gap = means[j] if means[j] < worst_gap else worst_gap
            longest_gap = frames[j] if frames[j] > longest_gap else longest_gap
    tempo = length / usual_length
    for i in range(n_states):
        before, own, after = sounds[i - (i > 0)], sounds[i], sounds[i + (i + 1 < n_states)]
        three = (frames[before] + frames[own] + frames[after]) / (usual[before] + usual[own] + usual[after])
        fact = facts[i]
        fact[0], fact[1], fact[2] = means[before] / 3, means[own] / 3, means[after] / 3
        fact[3], fact[4] = np.log(frames[own]) - 0.7, np.log(usual[own]) - 0.8
        fact[5], fact[6], fact[7], fact[8] = 2 * np.log(three / tempo), i % 3 == 1, i < 3, i >= n_states - 3
    word[0], word[1], word[2] = np.log(n_states / STATE_SCALE), 2 * np.log(tempo), total / length / 2
    word[3], word[4], word[5] = speech
    word[6], word[7] = worst_gap / 3, np.log(longest_gap) / 3
    return n_states


@lean_kernel
def _layer(x: Floats, weights: Floats, out: Floats) -> None:
    """With negative results set to zero."""
    for k in range(len(out)):
        out[k] = weights[len(x), k]
    for i in range(len(x)):
        value = x[i]
        for k in range(len(out)):
            out[k] += value * weights[i, k]
    for k in range(len(out)):
        out[k] = out[k] if out[k] > 0 else np.float32(0)


@lean_kernel
def verdict(look: SecondLook, facts: Floats, n_states: int, word: Floats, scratch: Scratch) -> float:
    """The logit of a candidate, from what `describe` says of it."""
    findings, pooled, n_findings = scratch.findings, scratch.pooled, len(scratch.findings)
    for k in range(len(pooled)):
        pooled[k] = word[k - 2 * n_findings] if k >= 2 * n_findings else np.float32(0)
    for state in range(n_states):
        _layer(facts[state], look.states, findings)
        for k in range(n_findings):
            pooled[k] += findings[k] / np.float32(STATE_SCALE)
            if findings[k] > pooled[n_findings + k]:
                pooled[n_findings + k] = findings[k]
    _layer(pooled, look.word, scratch.hidden)
    logit = look.verdict[len(scratch.hidden), 0]
    for k in range(len(scratch.hidden)):
        logit += scratch.hidden[k] * look.verdict[k, 0]
    return logit
