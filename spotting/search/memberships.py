"""What a quantiser broadcasts for each frame, and a state's log likelihood given that (eq. 2).

A quantiser has one or more *streams*, each a codebook. Only a stream's largest memberships are sent, scaled
to sum to one. A frame's row holds, for each stream in turn: the log likelihood of the background, the
numbers of the units kept, and their memberships in falling order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Ints, for_kernel
from ...dsp.jit import kernel
from ...dsp.simd import fast_log

_TINY = np.float32(1e-30)
_NEGLIGIBLE = np.float32(11.0)
"""A unit this far below the best one, in natural logarithms, is never kept."""


@dataclass(frozen=True)
class Stream:
    n_units: Annotated[int, msgspec.Meta(ge=1, le=4096)]
    n_kept: Annotated[int, msgspec.Meta(ge=1, le=256)]


def row_width(streams: Sequence[Stream]) -> int:
    return sum(1 + 2 * stream.n_kept for stream in streams)


def layout(streams: Sequence[Stream]) -> Ints:
    """For each stream: its first column in a row, the units kept, its first unit among all, and its units."""
    table, column, unit = [], 0, 0
    for stream in streams:
        table.append((column, stream.n_kept, unit, stream.n_units))
        column, unit = column + 1 + 2 * stream.n_kept, unit + stream.n_units
    return np.array(table, np.int32).reshape(-1, 4)


def checked_rows(rows: Floats, width: int) -> Floats:
    """Rows as the kernels need them. They may have come over a network."""
    if rows.ndim != 2 or rows.shape[1] != width:
        raise VoxdialError(f"frames have shape {rows.shape}, but this model's rows are {width} wide")
    return for_kernel(rows)


def dense(rows: Floats, streams: Sequence[Stream]) -> Floats:
    """Memberships as `[n_frames, all units]`."""
    full = np.zeros((len(rows), sum(stream.n_units for stream in streams)), np.float32)
    for column, n_kept, first, _ in layout(streams):
        units, weights = np.split(rows[:, column + 1 : column + 1 + 2 * n_kept], 2, axis=1)
        np.add.at(full, (np.arange(len(rows))[:, None], first + units.astype(np.intp)), weights)
    return full


@kernel
def keep_best(logits: Floats, out: Floats) -> None:
    """Fill one stream's part of a row from unnormalised log memberships, with the best as the background."""
    n_kept = len(out) // 2
    units, weights = out[1 : 1 + n_kept], out[1 + n_kept :]
    best = logits[0]
    for value in logits:
        if value > best:
            best = value
    least, n = best - _NEGLIGIBLE, 0
    for unit in range(len(logits)):
        value = logits[unit]
        if value > least:
            n = min(n + 1, n_kept)
            place = n - 1
            while place > 0 and weights[place - 1] < value:
                units[place], weights[place] = units[place - 1], weights[place - 1]
                place -= 1
            units[place], weights[place] = unit, value
            if n == n_kept:
                least = weights[n - 1]
    total = _TINY
    for i in range(n):
        weights[i] = np.exp(weights[i] - best)
        total += weights[i]
    for i in range(n_kept):
        units[i], weights[i] = (units[i], weights[i] / total) if i < n else (np.float32(0), np.float32(0))
    out[0] = -np.log(total)


@kernel
def _unit(row: Floats, at: int, n_units: int) -> int:
    return int(row[at]) if 0 <= row[at] < n_units else 0


@kernel
def score_all(row: Floats, streams: Ints, table: Floats, weights: Floats, mix: Floats, out: Floats) -> None:
    """Log likelihood of every output distribution, relative to the background.

    `table` is `[all units, n_outputs]`, so that each kept unit adds one contiguous run; `weights` is
    `[n_streams, n_outputs]`; `mix` is scratch.
    """
    for d in range(len(out)):
        out[d] = 0
    for s in range(len(streams)):
        column, n_kept, first, n_units = streams[s, 0], streams[s, 1], streams[s, 2], streams[s, 3]
        for d in range(len(out)):
            mix[d] = _TINY
        for at in range(column + 1, column + 1 + n_kept):
            share = row[at + n_kept]
            if not share > 0:
                break
            probabilities = table[first + _unit(row, at, n_units)]
            for d in range(len(out)):
                mix[d] += share * probabilities[d]
        background, weight = row[column], weights[s]
        for d in range(len(out)):
            out[d] += weight[d] * (fast_log(mix[d]) - background)


@kernel
def membership(row: Floats, streams: Ints, stream: int, unit: int) -> np.float32:
    """One unit's membership; zero if it was not kept."""
    column, n_kept = streams[stream, 0], streams[stream, 1]
    for at in range(column + 1, column + 1 + n_kept):
        if row[at] == unit:
            return row[at + n_kept]
    return np.float32(0)
