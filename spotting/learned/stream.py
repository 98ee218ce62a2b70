"""Runs the causal network on a stream of frames, without PyTorch, and without making any array."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, for_kernel
from ...dsp.jit import lean_kernel, wide
from ...dsp.matrix import Layers, Rounded, aligned, apply, apply_floats, padded, stack
from ...dsp.mel import ENERGY_FLOOR, N_BANDS, N_BINS
from ...dsp.pinned import pinned
from ...dsp.simd import fast_log
from ..search.memberships import keep_best_of_many
from .level import FALL, NO_PEAK, add_peaks, new_level
from .network import LEAST_UPDATE, TAPS, Network, Weights, analysis

STEP = 2
"""Frames that the network takes at a time."""

_CHUNK = 24
"""Steps computed at once: a multiple of the product's three rows."""
_FORGET_FRAMES = 170
"""After a rest of 2 s more than the gate's own wait, whoever speaks next is in front, however quiet."""
_SPECTRUM, _BANDS, _ENTRY = range(3)


class _Analysis(NamedTuple):
    spectra: Floats
    energies: Floats


class State(NamedTuple):
    weights: Weights
    history: Floats
    """For each block, a ring of its inputs."""
    cells: Floats
    level: Floats
    n_frames: NDArray[np.int64]
    frames: Floats
    """The network's input. A frame that waits for its twin is the first."""
    steps: Floats
    """The same memory, two frames to a row."""
    # Room to work:
    analysis: _Analysis
    rounded: Rounded
    x: Floats
    mixed: Floats
    hidden: Floats
    split: Floats
    halves: Floats
    """The same memory as `split`, a row for each frame."""
    logits: Floats
    sums: Floats


def _room(n_frames: int) -> _Analysis:
    return _Analysis(*(aligned(np.float32, n_frames, padded(n)) for n in (2 * N_BINS, N_BANDS)))


def new_state(network: Network) -> State:
    shape, weights = network.shape, network.weights
    width, n_frames = max(2 * shape.channels, 3 * shape.cells, shape.head_channels), STEP * _CHUNK

    def floats(*size: int) -> Floats:
        return aligned(np.float32, *size)

    frames, split = floats(n_frames, N_BANDS + shape.follows_peak), floats(_CHUNK, STEP * shape.head_channels)
    return pinned(
        State(
            weights,
            floats(len(weights.dilations), (TAPS - 1) * weights.dilations.max() + 1, shape.channels),
            floats(len(shape.memories), shape.cells),
            new_level(),
            np.zeros(1, np.int64),
            frames,
            frames.reshape(_CHUNK, -1),
            _room(n_frames),
            Rounded.of(n_frames, width),
            floats(_CHUNK, shape.channels),
            floats(_CHUNK, shape.channels),
            floats(_CHUNK, width),
            split,
            split.reshape(n_frames, -1),
            floats(n_frames, padded(max(shape.phones.n_units, shape.words.n_units))),
            floats(64),
        )
    )


@cache
def _analysis() -> Layers:
    return stack(analysis())


def log_mel(frames: Floats) -> Floats:
    """`[n, WINDOW]` frames to `[n, N_BANDS]` log energies."""
    out = np.empty((len(frames), N_BANDS), np.float32)
    _log_mel(_analysis(), pinned(_room(len(frames))), for_kernel(frames), len(frames), out)
    return out


@lean_kernel
def _log_mel(layers: Layers, room: _Analysis, frames: Floats, n_frames: int, out: Floats) -> None:
    spectra = room.spectra
    apply_floats(layers, _SPECTRUM, frames, n_frames, spectra)
    for t in range(n_frames):
        for k in range(N_BINS):
            real, imaginary = spectra[t, k], spectra[t, N_BINS + k]
            spectra[t, k] = real * real + imaginary * imaginary
    apply_floats(layers, _BANDS, spectra, n_frames, room.energies)
    for t in range(n_frames):
        for band in range(N_BANDS):
            out[t, band] = fast_log(room.energies[t, band] + np.float32(ENERGY_FLOOR))


@lean_kernel
def _layer(state: State, number: int, x: Floats, n_rows: int, out: Floats) -> None:
    apply(state.weights.layers, number, x, n_rows, out, state.rounded)


@lean_kernel
def _normalise(state: State, x: Floats, n_rows: int) -> None:
    """Into `mixed`, with unit mean square. Partial sums side by side vectorise, where one sum cannot."""
    sums, out, width = state.sums, state.mixed, state.mixed.shape[1]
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
def _add_layer(state: State, number: int, n_steps: int) -> None:
    """From `hidden`, on top of `x`."""
    _layer(state, number, state.hidden, n_steps, state.mixed)
    for t in range(n_steps):
        for i in range(state.x.shape[1]):
            state.x[t, i] += state.mixed[t, i]


@lean_kernel
def _block(state: State, block: int, layer: int, first_step: int, n_steps: int) -> None:
    ring, taps, dilation = state.history[block], state.weights.taps[block], state.weights.dilations[block]
    hidden, width, size = state.hidden, ring.shape[1], (TAPS - 1) * dilation + 1
    for t in range(n_steps):
        now = (first_step + t) % size
        for c in range(width):
            ring[now, c] = state.x[t, c]
        for c in range(width):
            hidden[t, c] = 0
        for tap in range(TAPS):
            past = (now - tap * dilation) % size
            for c in range(width):
                hidden[t, c] += ring[past, c] * taps[tap, c]
    _normalise(state, hidden, n_steps)
    _layer(state, layer, state.mixed, n_steps, hidden)
    for t in range(n_steps):
        for i in range(2 * width):
            value = hidden[t, i]  # Read twice, it becomes a masked store, which is slow on some processors.
            hidden[t, i] = value if value > 0 else np.float32(0)
    _add_layer(state, layer + 1, n_steps)


@lean_kernel
def _gate(x: np.float32) -> np.float32:
    """From 0 to 1, like the logistic function, but it vectorises."""
    return np.float32(0.5) + np.float32(0.5) * x / np.sqrt(np.float32(1) + x * x)


@lean_kernel
def _memory(state: State, memory: int, layer: int, n_steps: int) -> None:
    cells, rates, n_cells = state.cells[memory], state.weights.rates, state.cells.shape[1]
    _normalise(state, state.x, n_steps)
    _layer(state, layer, state.mixed, n_steps, state.hidden)
    for t in range(n_steps):
        values, updates, outputs = state.hidden[t], state.hidden[t, n_cells:], state.hidden[t, 2 * n_cells :]
        for c in range(n_cells):
            gate = _gate(updates[c])
            cells[c] += (LEAST_UPDATE + rates[c] * gate * gate) * (values[c] - cells[c])
        for c in range(n_cells):
            values[c] = cells[c] * _gate(outputs[c])
    _add_layer(state, layer + 1, n_steps)


@lean_kernel
def _head(state: State, is_words: bool, layer: int, n_steps: int, rows: Floats, first_row: int) -> None:
    """A row whose number is below zero describes the time before the stream."""
    weights = state.weights
    _normalise(state, state.x, n_steps)
    _layer(state, layer, state.mixed, n_steps, state.split)
    _layer(state, layer + 1, state.halves, STEP * n_steps, state.logits)
    n_units = weights.n_word_units if is_words else weights.n_phone_units
    first, end = (weights.phone_width, rows.shape[1]) if is_words else (0, weights.phone_width)
    for t in range(STEP * n_steps):
        if first_row + t >= 0:
            keep_best_of_many(state.logits[t, :n_units], rows[first_row + t, first:end], state.sums)
            if is_words:  # Against certainty, not the best unit: a guess must not look like a match.
                rows[first_row + t, first] = 0


@lean_kernel
def _run(state: State, first_step: int, n_steps: int, rows: Floats, first_row: int) -> None:
    weights, layer = state.weights, _ENTRY + 1
    _layer(state, _ENTRY, state.steps, n_steps, state.x)
    for block in range(len(weights.dilations)):
        if weights.memory_of[block] >= 0:
            _memory(state, wide(weights.memory_of[block]), layer, n_steps)
            layer += 2
        _block(state, block, layer, first_step, n_steps)
        layer += 2
        if block == weights.n_phone_blocks - 1:
            _head(state, False, layer, n_steps, rows, first_row)
            layer += 2
    _head(state, True, layer, n_steps, rows, first_row)


@lean_kernel
def hear(state: State, n_rested: int, frames: Floats, n_frames: int, rows: Floats) -> int:
    """Take the first frames, which follow so many of unheard quiet. Returns the count of rows filled.

    `rows` needs room for one more than the frames.
    """
    follows_peak, ahead = state.frames.shape[1] > N_BANDS, state.weights.look_ahead
    state.level[1] -= FALL * np.float32(n_rested)
    if n_rested >= _FORGET_FRAMES and follows_peak:
        state.level[0], state.level[1] = 0, NO_PEAK
        for i in range(state.history.size):
            state.history.flat[i] = 0
        for i in range(state.cells.size):
            state.cells.flat[i] = 0
    at, before = 0, state.n_frames[0] // STEP * STEP - ahead
    before = before if before > 0 else 0
    while at < n_frames:
        first_step, n_odd = divmod(state.n_frames[0], STEP)
        end = n_odd + n_frames - at
        end = end if end < STEP * _CHUNK else STEP * _CHUNK
        _log_mel(state.weights.layers, state.analysis, frames[at:], end - n_odd, state.frames[n_odd:])
        if follows_peak:
            add_peaks(state.frames, n_odd, end, state.level)
        if end >= STEP:
            _run(state, first_step, end // STEP, rows, STEP * first_step - ahead - before)
        for i in range(state.frames.shape[1]):
            state.frames[0, i] = state.frames[end - 1, i]
        at, state.n_frames[0] = at + end - n_odd, STEP * first_step + end
    n_rows = state.n_frames[0] // STEP * STEP - ahead - before
    return n_rows if n_rows > 0 else 0
