"""Forward-backward over two left-to-right chains that run side by side (Chik, eq. 3.23 to 3.30).

The second chain's transitions depend on the state that the first has just entered. With one state in the
second chain this is a plain HMM. A path starts in both first states and ends in the first chain's last.
"""

from typing import NamedTuple

import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ..bundle import Bundle
from .interface import Arrays, Doubles, read

_MAX_PAIRS = 256
_LEAST = 1e-3
"""No transition is ever ruled out."""


class Chains(NamedTuple):
    """Probabilities of staying in a state. A last state cannot be left, whatever its entry says."""

    stay: Floats
    """`[n_states]`"""
    second_stay: Floats
    """`[n_states, n_second_states]`"""

    @classmethod
    def even(cls, n_frames: float, n_states: int, n_second: int = 1) -> "Chains":
        stay, second = (np.clip(1 - n / n_frames, 0.3, 0.97) for n in (n_states, n_second))
        return cls(np.full(n_states, stay, np.float32), np.full((n_states, n_second), second, np.float32))

    @classmethod
    def from_counts(cls, moves: Doubles, second_moves: Doubles) -> "Chains":
        """Eq. 3.27 and 3.28, from the summed counts of `expectations`."""
        stay, second = ((c[..., 0] + 0.1) / (c.sum(axis=-1) + 0.2) for c in (moves, second_moves))
        return cls(*(np.clip(p, _LEAST, 1 - _LEAST).astype(np.float32) for p in (stay, second)))

    @classmethod
    def of_words(cls, bundle: Bundle, n_words: int, n_second: int | None = 1) -> list["Chains"]:
        stay = read(bundle, "word.stay", n_words, None, low=_LEAST / 2, high=1 - _LEAST / 2)
        second = read(bundle, "word.second_stay", *stay.shape, n_second, low=_LEAST / 2, high=1 - _LEAST / 2)
        if second[0].size > _MAX_PAIRS:
            raise VoxdialError(f"the model's words have more than the limit of {_MAX_PAIRS} states")
        return list(map(cls, stay, second))

    def arrays(self) -> Arrays:
        return self._asdict()


class Expectations(NamedTuple):
    log_likelihood: float
    occupancy: Doubles
    """`[n_frames, n_states, n_second_states]`"""
    moves: Doubles
    """`[n_states, 2]`: expected stays and departures."""
    second_moves: Doubles
    """`[n_states, n_second_states, 2]`"""


@kernel
def _add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + np.log1p(np.exp(low - high)) if low > high - 30 else high


@kernel
def _forward(log_b: Doubles, log_a: Doubles, log_second: Doubles) -> tuple[Doubles, Doubles]:
    """Also returns the scores half-way through each step, when only the first chain has moved."""
    n_frames, n, m = log_b.shape
    alpha, half = np.full(log_b.shape, -np.inf), np.full(log_b.shape, -np.inf)
    alpha[0, 0, 0] = log_b[0, 0, 0]
    for t in range(1, n_frames):
        for i in range(max(0, n - n_frames + t), min(n, t + 1)):
            for k in range(m):
                entering = alpha[t - 1, i - 1, k] + log_a[i - 1, 1] if i else -np.inf
                half[t, i, k] = _add(alpha[t - 1, i, k] + log_a[i, 0], entering)
                entering = half[t, i, k - 1] + log_second[i, k - 1, 1] if k else -np.inf
                alpha[t, i, k] = _add(half[t, i, k] + log_second[i, k, 0], entering) + log_b[t, i, k]
    return alpha, half


@kernel
def _count(
    alpha: Doubles, half: Doubles, log_a: Doubles, log_second: Doubles, total: float
) -> tuple[Doubles, Doubles, Doubles]:
    """The backward pass: each state's occupancy is handed back to its predecessors by their shares."""
    n_frames, n, m = alpha.shape
    occupancy, moves, second_moves = np.zeros(alpha.shape), np.zeros((n, 2)), np.zeros((n, m, 2))
    occupancy[-1, -1] = np.exp(alpha[-1, -1] - total)
    midway = np.zeros(m)
    for t in range(n_frames - 1, 0, -1):
        for i in range(n):
            midway[:] = 0
            for k in range(m):
                mass = occupancy[t, i, k]
                if mass > 1e-14:
                    moved = 0.0
                    if k:
                        odds = (
                            half[t, i, k] + log_second[i, k, 0] - half[t, i, k - 1] - log_second[i, k - 1, 1]
                        )
                        moved = mass / (1 + np.exp(odds))
                        midway[k - 1] += moved
                        second_moves[i, k - 1, 1] += moved
                    midway[k] += mass - moved
                    second_moves[i, k, 0] += mass - moved
            for k in range(m):
                if midway[k] > 1e-14:
                    stayed = midway[k] * np.exp(alpha[t - 1, i, k] + log_a[i, 0] - half[t, i, k])
                    occupancy[t - 1, i, k] += stayed
                    moves[i, 0] += stayed
                    if i:
                        occupancy[t - 1, i - 1, k] += max(midway[k] - stayed, 0.0)
                        moves[i - 1, 1] += max(midway[k] - stayed, 0.0)
    return occupancy, moves, second_moves


def _prepared(log_b: Doubles, chains: Chains) -> tuple[Doubles, Doubles, Doubles]:
    if log_b.shape[1:] != chains.second_stay.shape or not len(log_b) >= len(chains.stay) == log_b.shape[1]:
        raise ValueError(f"outputs of shape {log_b.shape} do not fit chains of {chains.second_stay.shape}")
    logs = []
    for stay in chains:
        pairs = np.log(np.stack([stay, 1 - stay.astype(float)], axis=-1))
        pairs[..., -1, 0] = 0
        logs.append(pairs)
    return np.require(log_b, float, ["C", "W"]), logs[0], logs[1]


def log_likelihood(log_b: Doubles, chains: Chains) -> float:
    """log P(frames | word), given finite log outputs `[n_frames, n_states, n_second_states]`."""
    alpha, _ = _forward(*_prepared(log_b, chains))
    return float(np.logaddexp.reduce(alpha[-1, -1]))


def expectations(log_b: Doubles, chains: Chains) -> Expectations:
    """The counts of one Baum-Welch step."""
    log_b, log_a, log_second = _prepared(log_b, chains)
    alpha, half = _forward(log_b, log_a, log_second)
    total = float(np.logaddexp.reduce(alpha[-1, -1]))
    return Expectations(total, *_count(alpha, half, log_a, log_second, total))


def reestimate(outputs: list[Doubles], chains: Chains) -> tuple[Doubles, Chains]:
    """One step over a word's takes: the occupancy of all their frames, end to end, and the new chains."""
    counts = [expectations(log_b, chains) for log_b in outputs]
    moves, second_moves = np.sum([c.moves for c in counts], 0), np.sum([c.second_moves for c in counts], 0)
    return np.concatenate([c.occupancy for c in counts]), Chains.from_counts(moves, second_moves)


def even_occupancy(lengths: list[int], n_states: int, n_second: int = 1) -> Doubles:
    """Where training starts: both chains pass through their states at an even pace."""
    progress = np.concatenate([(np.arange(length) + 0.5) / length for length in lengths])
    first, second = (np.eye(n)[(progress * n).astype(int)] for n in (n_states, n_second))
    return first[:, :, None] * second[:, None, :]
