"""Runs the causal network frame by frame, without PyTorch. `recipe/model.py` is its twin for training."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Ints
from ...dsp.jit import kernel
from ...dsp.matrix import pack, padded, product
from ...dsp.mel import ENERGY_FLOOR, N_BANDS, N_BINS, fourier_matrix, mel_matrix
from ...dsp.simd import fast_log
from ..bundle import Bundle
from ..search.memberships import Stream, keep_best
from .level import FALL, new_level, with_peaks

TAPS = 5
_RING = 64
"""Steps of history kept for each block."""
_MAX_DILATION = 5
_CHUNK = 42
"""Steps computed at once: a multiple of the product's three rows, leaving room in the ring for the taps."""
LEAST_UPDATE = np.float32(1 / 300)
"""The share of a memory's cell that every step replaces, so that nothing is held for much over 7 s."""
_FORGET_FRAMES = 170
"""After a rest of 2 s more than the gate's own wait, whoever speaks next is in front, however quiet."""

_Dilations = Annotated[
    tuple[Annotated[int, msgspec.Meta(ge=1, le=_MAX_DILATION)], ...],
    msgspec.Meta(max_length=32),
]
_Width = Annotated[int, msgspec.Meta(ge=64, le=1024, multiple_of=64)]


@dataclass(frozen=True)
class Shape:
    channels: _Width
    head_channels: _Width
    phone_dilations: _Dilations
    word_dilations: _Dilations
    """One for each block that both outputs share, and for each further one that only the word units have."""
    look_ahead: Annotated[int, msgspec.Meta(ge=0, le=16)]
    phones: Stream
    words: Stream
    memories: Annotated[tuple[int, ...], msgspec.Meta(max_length=32)] = ()
    """The blocks before which a memory stands."""
    cells: _Width = 64
    follows_peak: bool = False
    """Whether each frame comes with the recent peak of the level."""


def update_rates(n_cells: int) -> Floats:
    """The further share that each cell can replace in a step: some follow a syllable, and some a speaker."""
    return np.geomspace(0.99, 0.04, n_cells, dtype=np.float32)


class _Weights(NamedTuple):
    entry: Floats
    dilations: Ints
    taps: Floats
    expand: Floats
    shrink: Floats
    memory_of: Ints
    """For each block, the memory before it, or -1."""
    rates: Floats
    store: Floats
    recall: Floats
    phone_split: Floats
    phone_units: Floats
    word_split: Floats
    word_units: Floats


@cache
def _analysis() -> tuple[Floats, Floats]:
    return pack(fourier_matrix()), pack(mel_matrix())


def log_mel(frames: Floats) -> Floats:
    """`[n, WINDOW]` frames to `[n, N_BANDS]` log energies."""
    return _log_mel(frames, *_analysis(), padded(N_BANDS))


def read_matrix(bundle: Bundle, name: str, n_in: int, n_out: int, *leading: int) -> NDArray[np.float16]:
    """A layer with a row for each input, then the bias. It is stored so, or as bytes with `NAME.columns`
    beside them: a row of scales and a row of biases."""
    if 0 in leading:
        return np.zeros((*leading, n_in + 1, n_out), np.float16)
    if f"network.{name}.columns" not in bundle.arrays:
        return bundle.array(f"network.{name}", np.float16, *leading, n_in + 1, n_out)
    scales, biases = np.split(bundle.array(f"network.{name}.columns", np.float16, *leading, 2, n_out), 2, -2)
    weights = bundle.array(f"network.{name}", np.float32, *leading, n_in, n_out) * scales
    return np.concatenate([weights.astype(np.float16), biases], axis=-2)


class Network:
    """The weights, which any number of streams may share. Arrays are `network.NAME`, with inputs as rows."""

    def __init__(self, shape: Shape, bundle: Bundle) -> None:
        self.shape = shape
        self.arrays: dict[str, NDArray[Any]] = {
            k: v for k, v in bundle.arrays.items() if k.startswith("network.")
        }
        dilations = np.array(shape.phone_dilations + shape.word_dilations, np.int32)
        width, head, n_blocks = shape.channels, shape.head_channels, len(dilations)
        n_memories, cells = len(shape.memories), shape.cells
        if not shape.phone_dilations or list(shape.memories) != sorted(
            set(shape.memories) & set(range(n_blocks))
        ):
            raise VoxdialError("the model's network has no blocks, or a memory before a block that it lacks")
        memory_of = np.full(n_blocks, -1, np.int32)
        memory_of[list(shape.memories)] = range(n_memories)

        def layer(name: str, n_in: int, n_out: int, *leading: int) -> Floats:
            matrix = read_matrix(bundle, name, n_in, n_out, *leading).astype(np.float32)
            return pack(matrix[..., :-1, :], matrix[..., -1, :], half=True)

        self._weights = _Weights(
            layer("entry", 2 * (N_BANDS + shape.follows_peak), width),
            dilations,
            bundle.array("network.taps", np.float32, n_blocks, TAPS, width),
            layer("expand", width, 2 * width, n_blocks),
            layer("shrink", 2 * width, width, n_blocks),
            memory_of,
            update_rates(cells),
            layer("store", width, 3 * cells, n_memories),
            layer("recall", cells, width, n_memories),
            layer("phone_split", width, 2 * head),
            layer("phone_units", head, shape.phones.n_units),
            layer("word_split", width, 2 * head),
            layer("word_units", head, shape.words.n_units),
        )
        sizes = [(stream.n_units, 1 + 2 * stream.n_kept) for stream in (shape.phones, shape.words)]
        self._sizes = (len(shape.phone_dilations), *sizes[0], *sizes[1])

    def new_state(self) -> tuple[Floats, Floats]:
        """Each block's recent inputs, and each memory's cells."""
        history = np.zeros((len(self._weights.dilations), _RING, self.shape.channels), np.float32)
        return history, np.zeros((len(self.shape.memories), self.shape.cells), np.float32)

    def run(self, steps: Floats, first_step: int, state: tuple[Floats, Floats]) -> Floats:
        """Rows of memberships for steps of two frames side by side: two rows a step."""
        return _run(steps, first_step, *state, self._weights, *self._sizes)


class NetworkStream:
    """Pairs up frames, and drops the first outputs, which describe the time before the stream."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._state, self._level = network.new_state(), new_level()
        self._odd = np.zeros((0, N_BANDS + network.shape.follows_peak), np.float32)
        self._n_steps = 0

    def rest(self, n_frames: int) -> None:
        """Let so many frames of quiet pass unheard."""
        self._level[1] -= FALL * n_frames
        if n_frames >= _FORGET_FRAMES and self._network.shape.follows_peak:
            self._state, self._level = self._network.new_state(), new_level()

    def process(self, energies: Floats) -> Floats:
        """Take `[n, N_BANDS]` log mel energies."""
        if self._network.shape.follows_peak:
            energies = with_peaks(energies, self._level)
        if len(self._odd):
            energies = np.concatenate([self._odd, energies])
        n_steps = len(energies) // 2
        self._odd = energies[2 * n_steps :]
        steps = energies[: 2 * n_steps].reshape(n_steps, 2 * energies.shape[1])
        rows = self._network.run(steps, self._n_steps, self._state)
        n_early = max(0, self._network.shape.look_ahead - 2 * self._n_steps)
        self._n_steps += n_steps
        return rows[n_early:]


@kernel
def _log_mel(frames: Floats, fourier: Floats, bands: Floats, width: int) -> Floats:
    out = np.empty((len(frames), N_BANDS), np.float32)
    for first in range(0, len(frames), _CHUNK):
        chunk = frames[first : first + _CHUNK]
        spectra = np.empty((len(chunk), 2 * N_BINS), np.float32)
        energies = np.empty((len(chunk), width), np.float32)
        product(chunk, fourier, spectra)
        for t in range(len(chunk)):
            for k in range(N_BINS):
                real, imaginary = spectra[t, k], spectra[t, N_BINS + k]
                spectra[t, k] = real * real + imaginary * imaginary
        product(spectra, bands, energies)
        for t in range(len(chunk)):
            source, target = energies[t], out[first + t]
            for band in range(N_BANDS):
                target[band] = fast_log(source[band] + np.float32(ENERGY_FLOOR))
    return out


@kernel
def _normalise(x: Floats, out: Floats, sums: Floats) -> None:
    """Scale a row to unit mean square. Partial sums side by side vectorise, where one running sum cannot."""
    for i in range(64):
        sums[i] = 0
    for first in range(0, len(x), 64):
        part = x[first : first + 64]
        for i in range(64):
            sums[i] += part[i] * part[i]
    total = np.float32(0)
    for i in range(16):
        total += (sums[i] + sums[i + 16]) + (sums[i + 32] + sums[i + 48])
    scale = np.float32(1) / np.sqrt(total / np.float32(len(x)) + np.float32(1e-5))
    for i in range(len(x)):
        out[i] = x[i] * scale


@kernel
def _block(
    x: Floats, step: int, ring: Floats, weights: _Weights, block: int, mixed: Floats, wide: Floats
) -> None:
    taps, dilation, sums = weights.taps[block], weights.dilations[block], wide[0]
    for t in range(len(x)):
        now, saved, out = x[t], ring[(step + t) % _RING], mixed[t]
        for c in range(len(now)):
            saved[c] = now[c]
        for c in range(len(now)):
            out[c] = now[c] * taps[0, c]
        for tap in range(1, TAPS):
            past, gains = ring[(step + t - tap * dilation) % _RING], taps[tap]
            for c in range(len(now)):
                out[c] += past[c] * gains[c]
        _normalise(out, out, sums)
    product(mixed, weights.expand[block], wide)
    hidden = wide.reshape(-1)
    for i in range(len(hidden)):
        hidden[i] = max(hidden[i], np.float32(0))
    product(wide, weights.shrink[block], mixed)
    _add(x.reshape(-1), mixed.reshape(-1))


@kernel
def _add(x: Floats, change: Floats) -> None:
    for i in range(len(x)):
        x[i] += change[i]


@kernel
def _gate(x: np.float32) -> np.float32:
    """From 0 to 1, like the logistic function, but it vectorises."""
    return np.float32(0.5) + np.float32(0.5) * x / np.sqrt(np.float32(1) + x * x)


@kernel
def _memory(x: Floats, cells: Floats, weights: _Weights, memory: int, mixed: Floats, sums: Floats) -> None:
    n_cells, rates = len(cells), weights.rates
    parts, shown = np.empty((len(x), 3 * n_cells), np.float32), np.empty((len(x), n_cells), np.float32)
    for t in range(len(x)):
        _normalise(x[t], mixed[t], sums)
    product(mixed, weights.store[memory], parts)
    for t in range(len(x)):
        values, updates, outputs, out = parts[t], parts[t, n_cells:], parts[t, 2 * n_cells :], shown[t]
        for c in range(n_cells):
            gate = _gate(updates[c])
            cells[c] += (LEAST_UPDATE + rates[c] * gate * gate) * (values[c] - cells[c])
        for c in range(n_cells):
            out[c] = cells[c] * _gate(outputs[c])
    product(shown, weights.recall[memory], mixed)
    _add(x.reshape(-1), mixed.reshape(-1))


@kernel
def _head(
    x: Floats, split: Floats, units: Floats, n_units: int, rows: Floats, column: int, width: int
) -> None:
    normal = np.empty_like(x)
    halves = np.empty((len(x), len(split) * split.shape[2]), np.float32)
    logits = np.empty((2 * len(x), len(units) * units.shape[2]), np.float32)
    for t in range(len(x)):
        _normalise(x[t], normal[t], halves[0])
    product(normal, split, halves)
    product(halves.reshape(2 * len(x), -1), units, logits)
    for t in range(len(logits)):
        keep_best(logits[t, :n_units], rows[t, column : column + width])


@kernel
def _run(
    steps: Floats,
    first_step: int,
    history: Floats,
    cells: Floats,
    weights: _Weights,
    n_phone_blocks: int,
    n_phone_units: int,
    phone_width: int,
    n_word_units: int,
    word_width: int,
) -> Floats:
    rows = np.empty((2 * len(steps), phone_width + word_width), np.float32)
    for first in range(0, len(steps), _CHUNK):
        chunk, out = steps[first : first + _CHUNK], rows[2 * first :]
        x = np.empty((len(chunk), history.shape[2]), np.float32)
        mixed, wide = np.empty_like(x), np.empty((len(x), 2 * x.shape[1]), np.float32)
        product(chunk, weights.entry, x)
        for block in range(len(history)):
            memory = weights.memory_of[block]
            if memory >= 0:
                _memory(x, cells[memory], weights, memory, mixed, wide[0])
            _block(x, first_step + first, history[block], weights, block, mixed, wide)
            if block == n_phone_blocks - 1:
                _head(x, weights.phone_split, weights.phone_units, n_phone_units, out, 0, phone_width)
        _head(x, weights.word_split, weights.word_units, n_word_units, out, phone_width, word_width)
    # Word units score against certainty, not the best unit: a guess among many must not look like a match.
    rows[:, phone_width] = 0
    return rows
