"""Runs the causal network on a stream of frames, without PyTorch, and without making any array."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.filter_bank import fill_log_mel
from ...dsp.gate import MAX_RUN
from ...dsp.jit import allocation_free_kernel
from ...dsp.matrix import aligned
from ...dsp.mel import N_BANDS
from ...dsp.pinned import pinned
from ..search.memberships import row_width
from .level import FALL, NO_PEAK, add_peaks, new_level
from .network import TAPS, Network
from .steps import MOST_STEPS, STEP, LayerState, Workspace, enqueue, run_queue

_FORGET_FRAMES = 170
"""After a rest of 2 s more than the gate's own wait, whoever speaks next is in front, however quiet."""


class StreamState(NamedTuple):
    carried: LayerState
    level: Floats
    n_frames: NDArray[np.int64]
    frames: Floats
    """The network's input. A frame that waits for its twin is the first."""
    steps: Floats
    """The same memory, two frames to a row."""


def new_state(network: Network) -> StreamState:
    shape, dilations = network.shape, network.weights.dilations
    carried = LayerState(
        aligned(np.float32, len(dilations), (TAPS - 1) * dilations.max() + 1, shape.channels),
        aligned(np.float32, len(shape.memories), shape.cells),
        np.zeros((MAX_RUN + 1, row_width((shape.phones, shape.words))), np.float32),
    )
    frames = aligned(np.float32, STEP * MOST_STEPS, N_BANDS + shape.follows_peak)
    steps = frames.reshape(MOST_STEPS, -1)
    return pinned(StreamState(carried, new_level(), np.zeros(1, np.int64), frames, steps))


@allocation_free_kernel
def encode_frames(
    workspace: Workspace, state: StreamState, n_rested: int, frames: Floats, n_frames: int, may_wait: bool
) -> int:
    """Run the network on `n_frames`, at most `MAX_RUN`, which follow `n_rested` that the gate dropped.

    Returns the count of rows in `state.carried.rows`. With `may_wait` they are there only once another
    stream has been encoded in the same workspace without it, and until then this one must not be encoded.
    """
    assert n_frames <= MAX_RUN
    carried, follows_peak, ahead = (
        state.carried,
        state.frames.shape[1] > N_BANDS,
        workspace.weights.look_ahead,
    )
    state.level[1] -= FALL * np.float32(n_rested)
    if n_rested >= _FORGET_FRAMES and follows_peak:
        state.level[0], state.level[1] = 0, NO_PEAK
        for i in range(carried.history.size):
            carried.history.flat[i] = 0
        for i in range(carried.cells.size):
            carried.cells.flat[i] = 0
    at, before = 0, state.n_frames[0] // STEP * STEP - ahead
    before = before if before > 0 else 0
    while at < n_frames:
        first_step, n_odd = divmod(state.n_frames[0], STEP)
        end = n_odd + n_frames - at
        end = end if end < STEP * MOST_STEPS else STEP * MOST_STEPS
        fill_log_mel(workspace.filter_bank, frames[at:], end - n_odd, state.frames[n_odd:])
        if follows_peak:
            add_peaks(state.frames, n_odd, end, state.level)
        for step in range(first_step, first_step + end // STEP):
            enqueue(workspace, carried, step, state.steps[step - first_step], STEP * step - ahead - before)
        for i in range(state.frames.shape[1]):
            state.frames[0, i] = state.frames[end - 1, i]
        at, state.n_frames[0] = at + end - n_odd, STEP * first_step + end
    if workspace.n_queued[0] and not may_wait:
        run_queue(workspace, carried)
    n_rows = state.n_frames[0] // STEP * STEP - ahead - before
    return n_rows if n_rows > 0 else 0
