"""The forward-backward procedure, for left-to-right chains that skip no state."""

import numpy as np
from numpy.typing import NDArray

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, for_kernel
from ...dsp.jit import kernel

Doubles = NDArray[np.float64]

_DEAD = -1e30


def forward_backward(log_outputs: Floats, stay: Floats) -> tuple[float, Floats]:
    """The log likelihood of a take, and the probability of being in each state at each frame.

    `log_outputs` and the result are `[n_frames, n_states]`; `stay` is each state's probability of repeating.
    Every path starts in the first state and ends in the last.
    """
    n_frames, n_states = log_outputs.shape
    if n_frames < n_states or stay.shape != (n_states,):
        raise VoxdialError(f"{n_frames} frames and {len(stay)} transitions do not fit {n_states} states")
    return _forward_backward(for_kernel(log_outputs), np.require(stay, np.float64, ["C", "W"]))


def stay_probabilities(occupancy: Floats, n_takes: int) -> Floats:
    """Re-estimate `stay` from the frames spent in each state, given that a take leaves each state once."""
    return np.clip(1 - n_takes / occupancy, 0.05, 0.98).astype(np.float32)


@kernel
def _log_add(a: float, b: float) -> float:
    gap = abs(a - b)
    return max(a, b) + (np.log1p(np.exp(-gap)) if gap < 20 else 0.0)


@kernel
def _forward_backward(log_outputs: Floats, stay: Doubles) -> tuple[float, Floats]:
    n_frames, n_states = log_outputs.shape
    log_stay, log_move = np.log(stay), np.log(1 - stay)
    forward = np.full((n_frames, n_states), _DEAD)
    forward[0, 0] = log_outputs[0, 0]
    for t in range(1, n_frames):
        for j in range(n_states):
            moved = forward[t - 1, j - 1] + log_move[j - 1] if j else _DEAD
            forward[t, j] = _log_add(forward[t - 1, j] + log_stay[j], moved) + log_outputs[t, j]
    total = forward[-1, -1]
    occupancy = np.zeros((n_frames, n_states), np.float32)
    backward = np.full(n_states, _DEAD)
    backward[-1] = 0
    for t in range(n_frames - 1, -1, -1):
        for j in range(n_states):
            log_share = forward[t, j] + backward[j] - total
            occupancy[t, j] = np.exp(log_share) if log_share > -20 else 0.0
            backward[j] += log_outputs[t, j]
        for j in range(n_states):
            moved = backward[j + 1] + log_move[j] if j + 1 < n_states else _DEAD
            backward[j] = _log_add(backward[j] + log_stay[j], moved)
    return total, occupancy
