"""Continuous Viterbi decoding with length-normalised decisions (eq. 3-13), and pruning (eq. 14-17).

All states of all words lie in one array, so the frame step is a single loop that compiles to vector
instructions. Before each word stands an entry slot that always holds an empty path: a fresh start competes
with staying in the first state by the same comparison as any other move (eq. 5). Only the last state may
end a word.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Ints
from ...dsp.jit import kernel
from ..stages import CANDIDATE, Block, Candidates, Pruning
from .chains import MAX_FRAMES, MAX_STATES, Packed
from .memberships import Stream, layout, row_width, score_all, score_one

LOWEST_LOGIT = -4.0
"""Candidates below this, a score of 0.018, are not worth sending."""

_DEAD = np.float32(-1e30)
_HISTORY = MAX_FRAMES // 8 + 1
_TESTS = np.dtype(
    [(name, "<f4") for name in ("shortest", "longest", "balance", "worst", "centre", "slope")]
    + [("word", "<i4")]
)


class _Trellis(NamedTuple):
    streams: Ints
    table: Floats
    stream_weights: Floats
    # For each slot:
    outputs: NDArray[np.uint32]
    stay: Floats
    enter: Floats
    durations: Floats
    # For each chain:
    entries: Ints
    """Its entry slot; a last element closes the last chain."""
    least: Floats
    tests: NDArray[Any]
    # What changes:
    totals: Floats
    """`[2, n_slots]`, for even and odd frames: the log likelihood of the best path into each slot."""
    lengths: Floats
    moved: NDArray[np.uint8]
    """A ring with a bit for each frame and slot: whether that path had just entered."""
    rows: Floats
    """A ring of frames."""
    scratch: Floats


def _slack(tolerance: float | None, deviations: Floats) -> Floats:
    return np.full_like(deviations, np.inf) if tolerance is None else np.float32(tolerance) * deviations


def _build(chains: Packed, words: Ints, streams: Sequence[Stream], pruning: Pruning) -> _Trellis:
    def slots(values: NDArray[Any]) -> NDArray[Any]:
        return np.insert(values, chains.edges, 0, axis=0)

    durations = slots(chains.durations)
    durations[:, 3] = _slack(pruning.r1, durations[:, 3])
    tests = np.zeros(len(words), _TESTS)
    length_slack = _slack(pruning.r2, chains.limit("length_dev"))
    tests["shortest"] = chains.limit("shortest") - length_slack
    tests["longest"] = chains.limit("longest") + length_slack
    for name in ("balance", "worst", "centre", "slope"):
        tests[name] = chains.limit(name)
    tests["word"] = words
    least = chains.limit("least_likelihood") - _slack(pruning.r3, chains.limit("likelihood_dev"))
    n_slots = len(durations)
    return _Trellis(
        layout(streams),
        np.ascontiguousarray(chains.probabilities.T),
        np.ascontiguousarray(chains.stream_weights.T),
        slots(chains.states).astype(np.uint32),
        slots(chains.transitions[:, 0]),
        slots(chains.transitions[:, 1]),
        durations,
        (chains.edges + np.arange(len(chains.edges))).astype(np.int32),
        np.maximum(least, np.float32(-1e20)),  # Dead paths stay out even with the test off.
        tests,
        np.zeros((2, n_slots), np.float32),
        np.zeros((2, n_slots), np.float32),
        np.zeros((_HISTORY, n_slots), np.uint8),
        np.zeros((MAX_FRAMES, row_width(streams)), np.float32),
        np.zeros((4, max(len(chains.probabilities), MAX_STATES)), np.float32),
    )


class WordSearch:
    """Spots each of `chains` by itself. `words` gives each chain's number in the plan."""

    def __init__(self, chains: Packed, words: Ints, streams: Sequence[Stream], pruning: Pruning) -> None:
        self._trellis = _build(chains, words, streams, pruning)
        self._found = np.zeros(len(words) + 1024, CANDIDATE)
        self.forget()

    def forget(self) -> None:
        self._trellis.totals[:] = _DEAD
        self._trellis.totals[:, self._trellis.entries] = 0
        self._trellis.lengths[:] = 0

    def process(self, block: Block) -> Candidates:
        parts, done = [self._found[:0]], 0
        while done < len(block.rows):
            n_frames, n_found = _search(self._trellis, block.first + done, block.rows[done:], self._found)
            parts.append(self._found[:n_found].copy())
            done += n_frames
        return parts[1] if len(parts) == 2 else np.concatenate(parts)


class Ends(NamedTuple):
    """The best path that ends at each frame of a recording; durations are zero where there is none."""

    likelihoods: Floats
    """Eq. 12."""
    scores: Floats
    """The raw score that `Limits` describes."""
    durations: Floats
    """`[n_frames, n_states]`."""


def decode(chain: Packed, streams: Sequence[Stream], rows: Floats) -> Ends:
    """Run one chain over one recording with no pruning, as training needs."""
    search = WordSearch(chain, np.zeros(1, np.int32), streams, Pruning(None, None, None))
    nothing = np.full(len(rows), -np.inf, np.float32)
    ends = Ends(nothing, nothing.copy(), np.zeros((len(rows), len(chain.states)), np.float32))
    _decode(search._trellis, np.require(rows, np.float32, "CW"), *ends)
    return ends


@kernel
def _advance(trellis: _Trellis, t: int, row: Floats) -> None:
    """Eq. 5-9 for every slot."""
    saved = trellis.rows[t % MAX_FRAMES]
    for i in range(len(row)):
        saved[i] = row[i]
    scores = trellis.scratch[0, : trellis.table.shape[1]]
    score_all(row, trellis.streams, trellis.table, trellis.stream_weights, trellis.scratch[1], scores)

    old, new = (t + 1) % 2, t % 2
    totals, lengths = trellis.totals[new], trellis.lengths[new]
    # The gather has a loop of its own: with it inside, the main loop would not be vectorised.
    for i in range(len(totals)):
        totals[i] = scores[trellis.outputs[i]]
    _choose(
        trellis.totals[old],
        trellis.lengths[old],
        trellis.stay[1:],
        trellis.enter[1:],
        totals[1:],
        lengths[1:],
        trellis.moved[t // 8 % _HISTORY, 1:],
        np.uint8(1 << t % 8),
    )
    for entry in trellis.entries:
        totals[entry] = lengths[entry] = 0


@kernel
def _choose(
    old_totals: Floats,
    old_lengths: Floats,
    stay: Floats,
    enter: Floats,
    totals: Floats,
    lengths: Floats,
    moved: NDArray[np.uint8],
    bit: np.uint8,
) -> None:
    """`totals` arrives holding each state's score. The old arrays start one slot earlier than the others."""
    one = np.float32(1)
    for i in range(len(totals)):
        stay_length, move_length = old_lengths[i + 1] + one, old_lengths[i] + one
        stay_total = old_totals[i + 1] + stay[i] + totals[i]
        move_total = old_totals[i] + enter[i] + totals[i]
        move = move_total * stay_length > stay_total * move_length
        length = move_length if move else stay_length
        total = move_total if move else stay_total
        alive = (length <= np.float32(MAX_FRAMES)) & (total > _DEAD)
        totals[i] = total if alive else _DEAD
        lengths[i] = length if alive else np.float32(0)
        moved[i] = moved[i] | bit if move else moved[i] & ~bit


@kernel
def _back_track(trellis: _Trellis, chain: int, t: int) -> Floats:
    """Eq. 13: the frames that the path ending now spent in each state."""
    first, end = trellis.entries[chain] + 1, trellis.entries[chain + 1]
    durations = trellis.scratch[2, : end - first]
    oldest = t - MAX_FRAMES
    for slot in range(end - 1, first - 1, -1):
        left = t
        while t > oldest and not trellis.moved[t // 8 % _HISTORY, slot] >> t % 8 & 1:
            t -= 1
        t -= 1
        durations[slot - first] = left - t
    return durations


@kernel
def _plausible(durations: Floats, length: np.float32, regression: Floats) -> bool:
    """Eq. 14 and 15."""
    for j in range(len(durations)):
        expected = regression[j, 0] + length * (regression[j, 1] + length * regression[j, 2])
        if not abs(durations[j] - expected) < regression[j, 3]:
            return False
    return True


@kernel
def _raw_score(trellis: _Trellis, chain: int, start: int, likelihood: np.float32, durations: Floats) -> float:
    tests = trellis.tests[chain]
    if tests.balance == 0 and tests.worst == 0:
        return float(likelihood)
    means, t, total, worst = trellis.scratch[3], start, 0.0, np.inf
    for j in range(len(durations)):
        output = int(trellis.outputs[trellis.entries[chain] + 1 + j])
        means[j] = 0
        for _ in range(int(durations[j])):
            row = trellis.rows[t % MAX_FRAMES]
            means[j] += score_one(row, trellis.streams, trellis.table, trellis.stream_weights, output)
            t += 1
        means[j] /= durations[j]
        total += means[j]
        if j >= 2:
            worst = min(worst, (means[j - 2] + means[j - 1] + means[j]) / 3)
    mean = total / len(durations)
    return likelihood + tests.balance * (mean - likelihood) + tests.worst * (min(worst, mean) - likelihood)


@kernel
def _search(trellis: _Trellis, first: int, rows: Floats, found: Candidates) -> tuple[int, int]:
    """Return the frames done and the candidates found; stops early rather than overflow `found`."""
    n_found, entries, least = 0, trellis.entries, trellis.least
    for t in range(first, first + len(rows)):
        if n_found + len(least) > len(found):
            return t - first, n_found
        _advance(trellis, t, rows[t - first])
        totals, lengths = trellis.totals[t % 2], trellis.lengths[t % 2]
        for chain in range(len(least)):
            last = entries[chain + 1] - 1
            length = lengths[last]
            if not totals[last] > least[chain] * length:
                continue
            tests = trellis.tests[chain]
            if not tests.shortest < length < tests.longest:
                continue
            durations = _back_track(trellis, chain, t)
            if not _plausible(durations, length, trellis.durations[entries[chain] + 1 :]):
                continue
            start = t - int(length) + 1
            score = _raw_score(trellis, chain, start, totals[last] / length, durations)
            logit = tests.slope * (score - tests.centre)
            if logit > LOWEST_LOGIT:
                hit = found[n_found]
                hit.frame, hit.start, hit.end, hit.word, hit.logit = t, start, t, tests.word, logit
                n_found += 1
    return len(rows), n_found


@kernel
def _decode(trellis: _Trellis, rows: Floats, likelihoods: Floats, scores: Floats, durations: Floats) -> None:
    last = trellis.entries[1] - 1
    for t in range(len(rows)):
        _advance(trellis, t, rows[t])
        length = trellis.lengths[t % 2, last]
        if length > 0:
            likelihoods[t] = trellis.totals[t % 2, last] / length
            path = _back_track(trellis, 0, t)
            scores[t] = _raw_score(trellis, 0, t - int(length) + 1, likelihoods[t], path)
            for j in range(len(path)):
                durations[t, j] = path[j]
