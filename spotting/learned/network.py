"""A network's shape and weights. `steps.py` runs it, and `recipe/first_pass/model.py` trains its twin."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Ints
from ...dsp.matrix import Layer, Layers, stack
from ...dsp.mel import N_BANDS
from ...dsp.pinned import pinned
from ..bundle import Bundle
from ..search.memberships import Stream

TAPS = 5
"""Each block's causal filter has this many taps. Stored weights fix it."""
LEAST_UPDATE = np.float32(1 / 300)
"""The share of a memory's cell that every step replaces, so that nothing is held for much over 7 s."""
_MAX_DILATION = 5
"""This bounds the history that a model file can make each stream keep."""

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


class Weights(NamedTuple):
    layers: Layers
    """In the order in which a step uses them."""
    dilations: Ints
    taps: Floats
    memory_of: Ints
    """For each block, the memory before it, or -1."""
    rates: Floats
    n_phone_blocks: int
    n_phone_units: int
    n_word_units: int
    phone_width: int
    """The width of the phone units' part of a row."""
    look_ahead: int


def _read_layers(bundle: Bundle, name: str, n_in: int, n_out: int, *count: int) -> list[Layer]:
    """Stored with a row for each input and then the bias; or as bytes, with `NAME.columns` beside them: a
    row of scales and a row of biases. With a `count`, so many are stored together."""
    name = f"network.{name}"
    if 0 in count:
        return []
    if f"{name}.columns" not in bundle.arrays:
        matrices = bundle.array(name, np.float16, *count, n_in + 1, n_out).reshape(-1, n_in + 1, n_out)
        return [Layer(each[:-1], each[-1]) for each in matrices.astype(np.float32)]
    columns = bundle.array(f"{name}.columns", np.float16, *count, 2, n_out).reshape(-1, 2, n_out)
    weights = bundle.array(name, np.int8, *count, n_in, n_out).reshape(-1, n_in, n_out)
    if n_in % 4 or weights.min() < -127:
        raise VoxdialError(f"the model's array {name!r} cannot be used as bytes")
    pairs = zip(weights, columns.astype(np.float32), strict=True)
    return [Layer(each, biases, scales) for each, (scales, biases) in pairs]


class Network:
    """Any number of streams may share it. Arrays are `network.NAME`, with inputs as rows."""

    def __init__(self, shape: Shape, bundle: Bundle) -> None:
        self.shape = shape
        self.arrays: dict[str, NDArray[Any]] = {
            k: v for k, v in bundle.arrays.items() if k.startswith("network.")
        }
        dilations = np.array(shape.phone_dilations + shape.word_dilations, np.int32)
        n_blocks, n_phone_blocks = len(dilations), len(shape.phone_dilations)
        if not n_phone_blocks or list(shape.memories) != sorted(set(shape.memories) & set(range(n_blocks))):
            raise VoxdialError("the model's network has no blocks, or a memory before a block that it lacks")
        memory_of = np.full(n_blocks, -1, np.int32)
        memory_of[list(shape.memories)] = range(len(shape.memories))
        self.weights = pinned(
            Weights(
                stack(self._layers(bundle, memory_of)),
                dilations,
                bundle.array("network.taps", np.float32, n_blocks, TAPS, shape.channels),
                memory_of,
                update_rates(shape.cells),
                n_phone_blocks,
                shape.phones.n_units,
                shape.words.n_units,
                1 + 2 * shape.phones.n_kept,
                shape.look_ahead,
            )
        )

    def _layers(self, bundle: Bundle, memory_of: Ints) -> list[Layer]:
        shape, read = self.shape, partial(_read_layers, bundle)
        width, cells, n_blocks, n_memories = shape.channels, shape.cells, len(memory_of), len(shape.memories)

        def head(name: str, stream: Stream) -> list[Layer]:
            half = shape.head_channels
            return read(f"{name}_split", width, 2 * half) + read(f"{name}_units", half, stream.n_units)

        expand, shrink = (
            read("expand", width, 2 * width, n_blocks),
            read("shrink", 2 * width, width, n_blocks),
        )
        store, recall = read("store", width, 3 * cells, n_memories), read("recall", cells, width, n_memories)
        layers = read("entry", 2 * (N_BANDS + shape.follows_peak), width)
        for block, memory in enumerate(memory_of):
            layers += [store[memory], recall[memory]] if memory >= 0 else []
            layers += [expand[block], shrink[block]._replace(rectified=True)]
            layers += head("phone", shape.phones) if block == len(shape.phone_dilations) - 1 else []
        return layers + head("word", shape.words)
