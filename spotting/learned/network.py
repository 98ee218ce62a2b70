"""Runs the causal network frame by frame, without PyTorch. `recipe/model.py` is its twin for training."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Ints
from ...dsp.jit import kernel
from ...dsp.matrix import pack, padded, product
from ...dsp.mel import ENERGY_FLOOR, N_BANDS, N_BINS, fourier_matrix, mel_matrix
from ...dsp.simd import fast_log
from ..bundle import Bundle
from ..search.memberships import Stream, keep_best

TAPS = 5
_RING = 64
"""Steps of history kept for each block."""
_MAX_DILATION = 5
_CHUNK = 42
"""Steps computed at once: a multiple of the product's three rows, leaving room in the ring for the taps."""

_Dilations = Annotated[
    tuple[Annotated[int, msgspec.Meta(ge=1, le=_MAX_DILATION)], ...],
    msgspec.Meta(min_length=1, max_length=32),
]
_Width = Annotated[int, msgspec.Meta(ge=64, le=1024, multiple_of=64)]


@dataclass(frozen=True)
class Shape:
    channels: _Width
    head_channels: _Width
    phone_dilations: _Dilations
    word_dilations: _Dilations
    look_ahead: Annotated[int, msgspec.Meta(ge=0, le=16)]
    phones: Stream
    words: Stream


class _Weights(NamedTuple):
    entry: Floats
    dilations: Ints
    taps: Floats
    expand: Floats
    shrink: Floats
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


class Network:
    """The weights, which any number of streams may share. Arrays are `network.NAME`, with inputs as rows."""

    def __init__(self, shape: Shape, bundle: Bundle) -> None:
        self.shape = shape
        self.arrays: dict[str, NDArray[Any]] = {
            k: v for k, v in bundle.arrays.items() if k.startswith("network.")
        }
        dilations = np.array(shape.phone_dilations + shape.word_dilations, np.int32)
        width, head, n_blocks = shape.channels, shape.head_channels, len(dilations)

        def layer(name: str, n_in: int, n_out: int, *leading: int) -> Floats:
            """The last row of a stored matrix is its bias."""
            matrix = bundle.array(f"network.{name}", np.float32, *leading, n_in + 1, n_out)
            return pack(matrix[..., :-1, :], matrix[..., -1, :], half=True)

        self._weights = _Weights(
            layer("entry", 2 * N_BANDS, width),
            dilations,
            bundle.array("network.taps", np.float32, n_blocks, TAPS, width),
            layer("expand", width, 2 * width, n_blocks),
            layer("shrink", 2 * width, width, n_blocks),
            layer("phone_split", width, 2 * head),
            layer("phone_units", head, shape.phones.n_units),
            layer("word_split", width, 2 * head),
            layer("word_units", head, shape.words.n_units),
        )
        sizes = [(stream.n_units, 1 + 2 * stream.n_kept) for stream in (shape.phones, shape.words)]
        self._sizes = (len(shape.phone_dilations), *sizes[0], *sizes[1])

    def new_history(self) -> Floats:
        return np.zeros((len(self._weights.dilations), _RING, self.shape.channels), np.float32)

    def run(self, steps: Floats, first_step: int, history: Floats) -> Floats:
        """Rows of memberships for `[n, 2 * N_BANDS]` steps: two rows a step."""
        return _run(steps, first_step, history, self._weights, *self._sizes)


class NetworkStream:
    """Pairs up frames, and drops the first outputs, which describe the time before the stream."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._history = network.new_history()
        self._odd = np.zeros((0, N_BANDS), np.float32)
        self._n_steps = 0

    def process(self, energies: Floats) -> Floats:
        """Take `[n, N_BANDS]` log mel energies."""
        if len(self._odd):
            energies = np.concatenate([self._odd, energies])
        n_steps = len(energies) // 2
        self._odd = energies[2 * n_steps :]
        steps = energies[: 2 * n_steps].reshape(n_steps, 2 * N_BANDS)
        rows = self._network.run(steps, self._n_steps, self._history)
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
    flat, change = x.reshape(-1), mixed.reshape(-1)
    for i in range(len(flat)):
        flat[i] += change[i]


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
            if block == n_phone_blocks:
                _head(x, weights.phone_split, weights.phone_units, n_phone_units, out, 0, phone_width)
            _block(x, first_step + first, history[block], weights, block, mixed, wide)
        _head(x, weights.word_split, weights.word_units, n_word_units, out, phone_width, word_width)
    # Word units score against certainty, not the best unit: a guess among many must not look like a match.
    rows[:, phone_width] = 0
    return rows
