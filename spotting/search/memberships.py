"""What a quantiser broadcasts for each frame, and a state's log likelihood given that (eq. 2).

A quantiser has one or more *streams*, each a codebook. Only a stream's largest memberships are sent, scaled
to sum to one. A frame's row holds, for each stream in turn: the log likelihood of the background, the
numbers of the units kept, and their memberships in falling order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Ints, for_kernel
from ...dsp.jit import allocation_free_kernel, wide
from ...dsp.lanes import as_floats, bits_of, each, load_wide, where
from ...dsp.simd import LANES, bit_count, fast_log, load, lowest_bit, prefetch, store

_TINY, _NONE = np.float32(1e-30), np.float32(-np.inf)
_NEGLIGIBLE = np.float32(11.0)
"""A unit this far below the best one, in natural logarithms, is never kept."""
_CODE_STEP = np.int32(756_388)
_CODE_ZERO = np.int32(0x3F80_0000 - 208 * 756_388)
"""A byte stands for the float with these bits, so many steps on: from 2e-6 to 19, about 6% apart."""
_TRANSPOSED_TOGETHER = 1024
"""The table is transposed in pieces of this many outputs, to bound the temporary copy."""
_TOGETHER, _AHEAD = 4 * LANES, 128
"""Outputs that are summed at once, and by which the table is fetched ahead."""
_KEPT = np.dtype([("row", "<i8"), ("share", "<f4")], align=True)
_LISTED = np.dtype([("n_kept", "<i4"), ("background", "<f4")])


@dataclass(frozen=True)
class Stream:
    n_units: Annotated[int, msgspec.Meta(ge=1, le=4096)]
    n_kept: Annotated[int, msgspec.Meta(ge=1, le=256)]


def row_width(streams: Sequence[Stream]) -> int:
    return sum(1 + 2 * stream.n_kept for stream in streams)


def layout(streams: Sequence[Stream]) -> Ints:
    """Tabulate each stream's first column in a row, units kept, first unit among all, and units."""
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


def coded(probabilities: Floats) -> NDArray[np.uint8]:
    steps = (
        np.ascontiguousarray(probabilities, np.float32).view(np.int32) - _CODE_ZERO + _CODE_STEP // 2
    ) // _CODE_STEP
    return steps.clip(0, 255).astype(np.uint8)


def decoded(probabilities: NDArray[Any]) -> Floats:
    """Turn `coded` probabilities into floats. Floats pass unchanged."""
    if probabilities.dtype != np.uint8:
        return probabilities
    return (_CODE_ZERO + _CODE_STEP * probabilities.astype(np.int32)).view(np.float32)


class Scoring(NamedTuple):
    """Output distributions, over just the streams that count for any of them."""

    used: Ints
    streams: Ints
    """Their `layout`, with the units counted over these streams alone."""
    table: NDArray[Any]
    """`[units, n_outputs]`, as floats or `coded`, so that each kept unit adds one contiguous run."""
    weights: Floats
    """`[n_streams, n_outputs]`."""
    # Room to work:
    listed: NDArray[Any]
    kept: NDArray[Any]
    mix: Floats

    @classmethod
    def of(
        cls,
        probabilities: NDArray[Any],
        weights: Floats,
        streams: Sequence[Stream],
        order: Ints | None = None,
    ) -> "Scoring":
        """Build the tables from a row for each output. `order` numbers the outputs anew."""
        rows = np.arange(len(weights)) if order is None else order
        used = np.flatnonzero(weights.any(axis=0)).astype(np.int32)
        places = layout(streams)[used]
        units = np.array([unit for *_, first, n in places for unit in range(first, first + n)], np.intp)
        places[:, 2] = np.cumsum(places[:, 3]) - places[:, 3]
        # The last vectors of a row may reach past its outputs.
        table = np.zeros((len(units), len(rows) + _TOGETHER), probabilities.dtype)
        for at in range(0, len(rows), _TRANSPOSED_TOGETHER):
            part = slice(at, min(at + _TRANSPOSED_TOGETHER, len(rows)))
            table[:, part] = probabilities[rows[part]].T[units]
        return cls(
            used,
            places,
            table,
            np.ascontiguousarray(weights[rows].T[used]),
            np.zeros(len(used), _LISTED),
            np.zeros((len(used), places[:, 1].max(initial=0)), _KEPT),
            np.zeros(table.shape[1], np.float32),
        )

    def apart(self) -> "Scoring":
        """Return a copy with scratch arrays of its own, for a stream that may run on another thread."""
        return self._replace(listed=self.listed.copy(), kept=self.kept.copy(), mix=self.mix.copy())


@allocation_free_kernel
def keep_best(logits: Floats, out: Floats) -> None:
    """Fill one stream's part of a row from unnormalised log memberships, with the best as the background."""
    _keep_above(logits, _largest(logits, _NONE), _NONE, out)


@allocation_free_kernel
def keep_best_of_many(logits: Floats, out: Floats, tops: Floats) -> None:
    """Do as `keep_best` does with less sorting, by first bounding the units from their groups' best.

    `tops` is scratch, with a place for each group, in whole registers.
    """
    n_groups, n_kept = len(tops), len(out) // 2
    n_grouped = len(logits) // n_groups * n_groups
    for k in range(0, n_groups, LANES):
        top = each(_NONE)
        for at in range(k, n_grouped, n_groups):
            values = load(logits, at)
            top = where(values > top, values, top)
        store(tops, k, top)
    least = _NONE
    for k in range(n_groups):
        n_better, own = 0, each(tops[k])
        for at in range(0, n_groups, LANES):
            n_better += bit_count(bits_of(load(tops, at) > own))
        least = tops[k] if (n_better >= n_kept) & (tops[k] > least) else least
    _keep_above(logits, _largest(logits[n_grouped:], _largest(tops, _NONE)), least, out)


@allocation_free_kernel
def _largest(values: Floats, best: np.float32) -> np.float32:
    for i in range(len(values)):
        best = values[i] if values[i] > best else best
    return best


@allocation_free_kernel
def _keep_above(logits: Floats, best: np.float32, least: np.float32, out: Floats) -> None:
    n_kept = len(out) // 2
    units, weights = out[1 : 1 + n_kept], out[1 + n_kept :]
    least, n = least if least > best - _NEGLIGIBLE else best - _NEGLIGIBLE, 0
    for first in range(0, len(logits), LANES):
        n_left = len(logits) - first
        above = bits_of(load(logits, first) > each(least)) if n_left >= LANES else (1 << n_left) - 1
        while above:
            unit, above = first + lowest_bit(above), above & (above - 1)
            value = logits[unit]
            if value > least:
                n += n < n_kept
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


@allocation_free_kernel
def from_code(code: np.uint8) -> np.float32:
    return np.int32(_CODE_ZERO + _CODE_STEP * np.int32(code)).view(np.float32)


@allocation_free_kernel
def _accepted(table: NDArray[Any], at: int) -> Any:
    bits = load_wide(table, at)
    return as_floats(each(_CODE_ZERO) + each(_CODE_STEP) * bits if table.itemsize == 1 else bits)


@allocation_free_kernel
def list_kept(scoring: Scoring, row: Floats) -> None:
    """Take a frame's row, for `score_listed`."""
    streams = scoring.streams
    for s in range(len(streams)):
        column, n_kept, n_listed = streams[s, 0] + 1, streams[s, 1], 0
        while n_listed < n_kept and row[column + n_kept + n_listed] > 0:
            unit, kept = row[column + n_listed], scoring.kept[s, n_listed]
            kept.row = (
                streams[s, 2] + (wide(unit) if 0 <= unit < streams[s, 3] else 0)
            ) * scoring.table.shape[1]
            kept.share, n_listed = row[column + n_kept + n_listed], n_listed + 1
        scoring.listed[s].n_kept, scoring.listed[s].background = n_listed, row[column - 1]


@allocation_free_kernel
def score_listed(scoring: Scoring, first: int, end: int, out: Floats) -> None:
    """Log likelihoods of these output distributions, relative to the background."""
    table, mix, n_outputs = scoring.table, scoring.mix, end - first
    out = out[first:]
    for i in range(n_outputs):
        out[i] = 0
    for s in range(len(scoring.streams)):
        kept, listed = scoring.kept[s], scoring.listed[s]
        for i in range(0, n_outputs, _TOGETHER):
            a = b = c = d = each(_TINY)
            for k in range(listed.n_kept):
                at, share = kept[k].row + first + i, each(kept[k].share)
                prefetch(table, at + _AHEAD)  # The processor does not follow so many rows by itself.
                a = a + share * _accepted(table, at)
                b = b + share * _accepted(table, at + LANES)
                c = c + share * _accepted(table, at + 2 * LANES)
                d = d + share * _accepted(table, at + 3 * LANES)
            store(mix, i, a)
            store(mix, i + LANES, b)
            store(mix, i + 2 * LANES, c)
            store(mix, i + 3 * LANES, d)
        background, weights = listed.background, scoring.weights[s, first:]
        for i in range(n_outputs):
            out[i] += weights[i] * (fast_log(mix[i]) - background)


@allocation_free_kernel
def score_outputs(scoring: Scoring, row: Floats, out: Floats) -> None:
    """Score a frame's row against all the output distributions."""
    list_kept(scoring, row)
    score_listed(scoring, 0, scoring.weights.shape[1], out)
