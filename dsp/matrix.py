"""Small matrix products whose every row comes out the same, bit for bit, however many are done at once.

BLAS does not promise that, and detections must not depend on the size of the blocks that audio arrives in.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from .arrays import Floats
from .jit import kernel
from .simd import LANES, READS_HALVES, load, multiply_add, spread, store

Panels = NDArray[Any]

_PANEL = 4 * LANES


def _aligned(values: NDArray[Any]) -> NDArray[Any]:
    """A copy that starts on a cache line, since a vector load that straddles two costs double."""
    spare = np.empty(values.size + 64, values.dtype)
    first = -spare.ctypes.data % 64 // values.itemsize
    copy = spare[first : first + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def padded(n_columns: int) -> int:
    """The width that a product's output must have."""
    return -(-n_columns // _PANEL) * _PANEL


def pack(weights: Floats, bias: Floats | None = None, *, half: bool = False) -> Panels:
    """Lay out `[..., n_in, n_out]` weights for `product`: panels of columns, each ending with its bias.

    `half` says that half precision holds them exactly. A product of one row is bound by reading the
    weights, so that nearly halves its time.
    """
    *leading, n_in, n_out = weights.shape
    whole = np.zeros((*leading, n_in + 1, padded(n_out)), np.float32)
    whole[..., :n_in, :n_out] = weights
    if bias is not None:
        whole[..., n_in, :n_out] = bias
    panels = whole.reshape(*leading, n_in + 1, padded(n_out) // _PANEL, _PANEL).swapaxes(-2, -3)
    return _aligned(panels.astype(np.float16).view(np.uint16) if half and READS_HALVES else panels)


@kernel
def product(x: Floats, packed: Panels, out: Floats) -> None:
    """`out = x @ weights + bias`, for contiguous arrays. Columns of `x` beyond `n_in` are ignored."""
    n_rows, x_width = x.shape
    n_in, out_width = packed.shape[1] - 1, out.shape[1]
    for panel in range(len(packed)):
        first = panel * (n_in + 1) * _PANEL
        last = first + n_in * _PANEL
        bias0, bias1 = load(packed, last), load(packed, last + LANES)
        bias2, bias3 = load(packed, last + 2 * LANES), load(packed, last + 3 * LANES)
        # Three rows by four vectors: twelve sums stay in registers, and each weight is used three times.
        for row in range(0, n_rows - 2, 3):
            a0, a1, a2, a3 = bias0, bias1, bias2, bias3
            b0, b1, b2, b3 = bias0, bias1, bias2, bias3
            c0, c1, c2, c3 = bias0, bias1, bias2, bias3
            for i in range(n_in):
                at = first + i * _PANEL
                w0, w1 = load(packed, at), load(packed, at + LANES)
                w2, w3 = load(packed, at + 2 * LANES), load(packed, at + 3 * LANES)
                v = spread(x, row * x_width + i)
                a0, a1 = multiply_add(v, w0, a0), multiply_add(v, w1, a1)
                a2, a3 = multiply_add(v, w2, a2), multiply_add(v, w3, a3)
                v = spread(x, (row + 1) * x_width + i)
                b0, b1 = multiply_add(v, w0, b0), multiply_add(v, w1, b1)
                b2, b3 = multiply_add(v, w2, b2), multiply_add(v, w3, b3)
                v = spread(x, (row + 2) * x_width + i)
                c0, c1 = multiply_add(v, w0, c0), multiply_add(v, w1, c1)
                c2, c3 = multiply_add(v, w2, c2), multiply_add(v, w3, c3)
            at = row * out_width + panel * _PANEL
            _store_panel(out, at, a0, a1, a2, a3)
            _store_panel(out, at + out_width, b0, b1, b2, b3)
            _store_panel(out, at + 2 * out_width, c0, c1, c2, c3)
        for row in range(n_rows - n_rows % 3, n_rows):
            a0, a1, a2, a3 = bias0, bias1, bias2, bias3
            for i in range(n_in):
                at = first + i * _PANEL
                v = spread(x, row * x_width + i)
                a0 = multiply_add(v, load(packed, at), a0)
                a1 = multiply_add(v, load(packed, at + LANES), a1)
                a2 = multiply_add(v, load(packed, at + 2 * LANES), a2)
                a3 = multiply_add(v, load(packed, at + 3 * LANES), a3)
            _store_panel(out, row * out_width + panel * _PANEL, a0, a1, a2, a3)


@register_jitable
def _store_panel(out: Floats, at: int, v0: object, v1: object, v2: object, v3: object) -> None:
    store(out, at, v0)
    store(out, at + LANES, v1)
    store(out, at + 2 * LANES, v2)
    store(out, at + 3 * LANES, v3)
