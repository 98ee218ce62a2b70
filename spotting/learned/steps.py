"""The network's arithmetic, on a queue of steps that may come from one stream or from many.

A lone step spends most of its time reading the weights. Steps that run together read them once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.jit import lean_kernel, wide
from ...dsp.matrix import Rounded, aligned, apply, padded
from ...dsp.mel import N_BANDS
from ...dsp.pinned import address, found_at, pinned
from ..search.memberships import keep_best_of_many
from .network import LEAST_UPDATE, TAPS, Network, Weights

STEP = 2
"""Frames that the network takes at a time."""
MOST_STEPS = 24
"""Computed at once: a multiple of the product's three rows."""
SPECTRUM, BANDS, _ENTRY = range(3)
_QUEUED = np.dtype([(name, "<i8") for name in ("owner", "number", "first_row")])
"""The address of a step's `Own`, its number in that stream, and where its rows go."""


class Own(NamedTuple):
    """What the network keeps for one stream."""

    history: Floats
    """For each block, a ring of its inputs."""
    cells: Floats
    rows: Floats
    """The results."""


class Room(NamedTuple):
    """The queue, and room to work. The streams that share one must run on one thread."""

    weights: Weights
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


def new_room(network: Network) -> Room:
    shape = network.shape
    width, n_frames = max(2 * shape.channels, 3 * shape.cells, shape.head_channels), STEP * MOST_STEPS

    def floats(*size: int) -> Floats:
        return aligned(np.float32, *size)

    split = floats(MOST_STEPS, STEP * shape.head_channels)
    return pinned(
        Room(
            network.weights,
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


@lean_kernel
def enqueue(room: Room, own: Own, number: int, inputs: Floats, first_row: int) -> None:
    """`own` must outlive the step's stay. A row below zero describes the time before the stream."""
    at = room.n_queued[0]
    step, room.n_queued[0] = room.queue[at], at + 1
    step.owner, step.number, step.first_row = address(own), number, first_row
    for i in range(len(inputs)):
        room.inputs[at, i] = inputs[i]
    if at + 1 == MOST_STEPS:
        run_queue(room, own)


@lean_kernel
def _layer(room: Room, number: int, x: Floats, n_rows: int, out: Floats) -> None:
    apply(room.weights.layers, number, x, n_rows, out, room.rounded)


@lean_kernel
def _normalise(room: Room, x: Floats, n_rows: int) -> None:
    """Into `mixed`, with unit mean square. Partial sums side by side vectorise, where one sum cannot."""
    sums, out, width = room.sums, room.mixed, room.mixed.shape[1]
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


@lean_kernel
def _add_layer(room: Room, number: int, n_steps: int) -> None:
    """From `hidden`, on top of `x`."""
    _layer(room, number, room.hidden, n_steps, room.mixed)
    for t in range(n_steps):
        for i in range(room.x.shape[1]):
            room.x[t, i] += room.mixed[t, i]


@lean_kernel
def _block(room: Room, like: Own, block: int, layer: int, n_steps: int) -> None:
    taps, dilation = room.weights.taps[block], room.weights.dilations[block]
    hidden, width, size = room.hidden, room.x.shape[1], (TAPS - 1) * dilation + 1
    for t in range(n_steps):
        ring, now = found_at(like, room.queue[t].owner).history[block], room.queue[t].number % size
        for c in range(width):
            ring[now, c] = room.x[t, c]
        for c in range(width):
            hidden[t, c] = 0
        for tap in range(TAPS):
            past = (now - tap * dilation) % size
            for c in range(width):
                hidden[t, c] += ring[past, c] * taps[tap, c]
    _normalise(room, hidden, n_steps)
    _layer(room, layer, room.mixed, n_steps, hidden)
    for t in range(n_steps):
        for i in range(2 * width):
            value = hidden[t, i]  # Read twice, it becomes a masked store, which is slow on some processors.
            hidden[t, i] = value if value > 0 else np.float32(0)
    _add_layer(room, layer + 1, n_steps)


@lean_kernel
def _gate(x: np.float32) -> np.float32:
    """From 0 to 1, like the logistic function, but it vectorises."""
    return np.float32(0.5) + np.float32(0.5) * x / np.sqrt(np.float32(1) + x * x)


@lean_kernel
def _memory(room: Room, like: Own, memory: int, layer: int, n_steps: int) -> None:
    rates, n_cells = room.weights.rates, len(room.weights.rates)
    _normalise(room, room.x, n_steps)
    _layer(room, layer, room.mixed, n_steps, room.hidden)
    for t in range(n_steps):
        cells = found_at(like, room.queue[t].owner).cells[memory]
        values, updates, outputs = room.hidden[t], room.hidden[t, n_cells:], room.hidden[t, 2 * n_cells :]
        for c in range(n_cells):
            gate = _gate(updates[c])
            cells[c] += (LEAST_UPDATE + rates[c] * gate * gate) * (values[c] - cells[c])
        for c in range(n_cells):
            values[c] = cells[c] * _gate(outputs[c])
    _add_layer(room, layer + 1, n_steps)


@lean_kernel
def _head(room: Room, like: Own, is_words: bool, layer: int, n_steps: int) -> None:
    weights = room.weights
    _normalise(room, room.x, n_steps)
    _layer(room, layer, room.mixed, n_steps, room.split)
    _layer(room, layer + 1, room.halves, STEP * n_steps, room.logits)
    n_units = weights.n_word_units if is_words else weights.n_phone_units
    first, end = (weights.phone_width, like.rows.shape[1]) if is_words else (0, weights.phone_width)
    for t in range(STEP * n_steps):
        step = room.queue[t // STEP]
        rows, row = found_at(like, step.owner).rows, step.first_row + t % STEP
        if row >= 0:
            keep_best_of_many(room.logits[t, :n_units], rows[row, first:end], room.sums)
            if is_words:  # Against certainty, not the best unit: a guess must not look like a match.
                rows[row, first] = 0


@lean_kernel
def run_queue(room: Room, like: Own) -> None:
    """`like` is any stream's, and gives the type of those in the queue."""
    weights, layer, n_steps = room.weights, _ENTRY + 1, room.n_queued[0]
    room.n_queued[0] = 0
    _layer(room, _ENTRY, room.inputs, n_steps, room.x)
    for block in range(len(weights.dilations)):
        if weights.memory_of[block] >= 0:
            _memory(room, like, wide(weights.memory_of[block]), layer, n_steps)
            layer += 2
        _block(room, like, block, layer, n_steps)
        layer += 2
        if block == weights.n_phone_blocks - 1:
            _head(room, like, False, layer, n_steps)
            layer += 2
    _head(room, like, True, layer, n_steps)
