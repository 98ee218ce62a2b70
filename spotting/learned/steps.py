"""The network's arithmetic, on a queue of steps that may come from one stream or from many.

A lone step spends most of its time reading the weights. Steps that run together read them once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.filter_bank import FilterBank, new_filter_bank
from ...dsp.jit import allocation_free_kernel, wide
from ...dsp.matrix import Rounded, aligned, apply, padded
from ...dsp.mel import N_BANDS
from ...dsp.pinned import address, found_at, pinned
from ..search.memberships import keep_best_of_many
from .network import LEAST_UPDATE, TAPS, Network, Weights

STEP = 2
"""Frames that the network takes at a time."""
MOST_STEPS = 24
"""This many steps are computed at once: a multiple of the product's three rows."""
_QUEUED = np.dtype([(name, "<i8") for name in ("owner", "number", "first_row")])
"""The address of a step's `LayerState`, its number in that stream, and where its rows go."""


class LayerState(NamedTuple):
    """The network's recurrent state and output rows for one stream."""

    history: Floats
    """For each block, a ring of its inputs."""
    cells: Floats
    rows: Floats
    """The results."""


class Workspace(NamedTuple):
    """The queue of steps, and scratch arrays. The streams that share a workspace must run on one thread."""

    weights: Weights
    filter_bank: FilterBank
    has_words: bool
    """Without them the word units' head is skipped, and their part of each row stays empty."""
    n_queued: NDArray[np.int64]
    queue: NDArray[Any]
    inputs: Floats
    rounded: Rounded
    x: Floats
    mixed: Floats
    hidden: Floats
    split: Floats
    halves: Floats
    """The same memory as `split`, a row for each frame."""
    logits: Floats
    sums: Floats


def new_workspace(network: Network, *, has_words: bool = True) -> Workspace:
    shape = network.shape
    width, n_frames = max(2 * shape.channels, 3 * shape.cells, shape.head_channels), STEP * MOST_STEPS

    def floats(*size: int) -> Floats:
        return aligned(np.float32, *size)

    split = floats(MOST_STEPS, STEP * shape.head_channels)
    return pinned(
        Workspace(
            network.weights,
            new_filter_bank(),
            has_words,
            np.zeros(1, np.int64),
            np.zeros(MOST_STEPS, _QUEUED),
            floats(MOST_STEPS, STEP * (N_BANDS + shape.follows_peak)),
            Rounded.of(n_frames, width),
            floats(MOST_STEPS, shape.channels),
            floats(MOST_STEPS, shape.channels),
            floats(MOST_STEPS, width),
            split,
            split.reshape(n_frames, -1),
            floats(n_frames, padded(max(shape.phones.n_units, shape.words.n_units))),
            floats(64),
        )
    )


@allocation_free_kernel
def enqueue(workspace: Workspace, carried: LayerState, number: int, inputs: Floats, first_row: int) -> None:
    """Queue a step, which `carried` must outlive. A row below zero is for the time before the stream."""
    at = workspace.n_queued[0]
    step, workspace.n_queued[0] = workspace.queue[at], at + 1
    step.owner, step.number, step.first_row = address(carried), number, first_row
    for i in range(len(inputs)):
        workspace.inputs[at, i] = inputs[i]
    if at + 1 == MOST_STEPS:
        run_queue(workspace, carried)


@allocation_free_kernel
def _layer(workspace: Workspace, number: int, x: Floats, n_rows: int, out: Floats) -> None:
    apply(workspace.weights.layers, number, x, n_rows, out, workspace.rounded)


@allocation_free_kernel
def _normalise(workspace: Workspace, x: Floats, n_rows: int) -> None:
    """Scale `x` to unit mean square, into `mixed`. Partial sums vectorise, where one sum cannot."""
    sums, out, width = workspace.sums, workspace.mixed, workspace.mixed.shape[1]
    for t in range(n_rows):
        for i in range(64):
            sums[i] = 0
        for part in range(width // 64):
            for i in range(64):
                value = x[t, 64 * part + i]
                sums[i] += value * value
        total = np.float32(0)
        for i in range(16):
            total += (sums[i] + sums[i + 16]) + (sums[i + 32] + sums[i + 48])
        scale = np.float32(1) / np.sqrt(total / np.float32(width) + np.float32(1e-5))
        for i in range(width):
            out[t, i] = x[t, i] * scale


@allocation_free_kernel
def _add_layer(workspace: Workspace, number: int, n_steps: int) -> None:
    """Apply a layer to `hidden`, and add the result to `x`."""
    _layer(workspace, number, workspace.hidden, n_steps, workspace.mixed)
    for t in range(n_steps):
        for i in range(workspace.x.shape[1]):
            workspace.x[t, i] += workspace.mixed[t, i]


@allocation_free_kernel
def _block(workspace: Workspace, like: LayerState, block: int, layer: int, n_steps: int) -> None:
    taps, dilation = workspace.weights.taps[block], workspace.weights.dilations[block]
    hidden, width, size = workspace.hidden, workspace.x.shape[1], (TAPS - 1) * dilation + 1
    for t in range(n_steps):
        ring, now = found_at(like, workspace.queue[t].owner).history[block], workspace.queue[t].number % size
        for c in range(width):
            ring[now, c] = workspace.x[t, c]
        for c in range(width):
            hidden[t, c] = 0
        for tap in range(TAPS):
            past = (now - tap * dilation) % size
            for c in range(width):
                hidden[t, c] += ring[past, c] * taps[tap, c]
    _normalise(workspace, hidden, n_steps)
    _layer(workspace, layer, workspace.mixed, n_steps, hidden)
    for t in range(n_steps):
        for i in range(2 * width):
            value = hidden[t, i]  # Read twice, it becomes a masked store, which is slow on some processors.
            hidden[t, i] = value if value > 0 else np.float32(0)
    _add_layer(workspace, layer + 1, n_steps)


@allocation_free_kernel
def _gate(x: np.float32) -> np.float32:
    """Squash to between 0 and 1, like the logistic function but in a form that vectorises."""
    return np.float32(0.5) + np.float32(0.5) * x / np.sqrt(np.float32(1) + x * x)


@allocation_free_kernel
def _memory(workspace: Workspace, like: LayerState, memory: int, layer: int, n_steps: int) -> None:
    rates, n_cells = workspace.weights.rates, len(workspace.weights.rates)
    _normalise(workspace, workspace.x, n_steps)
    _layer(workspace, layer, workspace.mixed, n_steps, workspace.hidden)
    for t in range(n_steps):
        cells = found_at(like, workspace.queue[t].owner).cells[memory]
        values, updates, outputs = (
            workspace.hidden[t],
            workspace.hidden[t, n_cells:],
            workspace.hidden[t, 2 * n_cells :],
        )
        for c in range(n_cells):
            gate = _gate(updates[c])
            cells[c] += (LEAST_UPDATE + rates[c] * gate * gate) * (values[c] - cells[c])
        for c in range(n_cells):
            values[c] = cells[c] * _gate(outputs[c])
    _add_layer(workspace, layer + 1, n_steps)


@allocation_free_kernel
def _head(workspace: Workspace, like: LayerState, is_words: bool, layer: int, n_steps: int) -> None:
    weights = workspace.weights
    _normalise(workspace, workspace.x, n_steps)
    _layer(workspace, layer, workspace.mixed, n_steps, workspace.split)
    _layer(workspace, layer + 1, workspace.halves, STEP * n_steps, workspace.logits)
    n_units = weights.n_word_units if is_words else weights.n_phone_units
    first, end = (weights.phone_width, like.rows.shape[1]) if is_words else (0, weights.phone_width)
    for t in range(STEP * n_steps):
        step = workspace.queue[t // STEP]
        rows, row = found_at(like, step.owner).rows, step.first_row + t % STEP
        if row >= 0:
            keep_best_of_many(workspace.logits[t, :n_units], rows[row, first:end], workspace.sums)
            if is_words:  # Against certainty, not the best unit: a guess must not look like a match.
                rows[row, first] = 0


@allocation_free_kernel
def run_queue(workspace: Workspace, like: LayerState) -> None:
    """Run the queued steps. `like` is any stream's state, and gives the type of those in the queue."""
    weights, layer, n_steps = workspace.weights, 1, workspace.n_queued[0]
    workspace.n_queued[0] = 0
    _layer(workspace, wide(0), workspace.inputs, n_steps, workspace.x)
    for block in range(len(weights.dilations)):
        if weights.memory_of[block] >= 0:
            _memory(workspace, like, wide(weights.memory_of[block]), layer, n_steps)
            layer += 2
        _block(workspace, like, block, layer, n_steps)
        layer += 2
        if block == weights.n_phone_blocks - 1:
            _head(workspace, like, False, layer, n_steps)
            layer += 2
    if workspace.has_words:
        _head(workspace, like, True, layer, n_steps)
