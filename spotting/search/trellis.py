"""Chains laid out for the continuous Viterbi search, with everything that it keeps from frame to frame.

All states of all words lie in one array. Before each chain stands an entry slot, which holds an empty path
whenever the word may start. Chains that open alike are neighbours, so they tend to wake as one run.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Ints
from ...dsp.pinned import pinned
from ..stages import Pruning
from .chains import MAX_FRAMES, MAX_STATES, Packed
from .memberships import Scoring, Stream, decoded, layout, row_width
from .second_look import Scratch, SecondLook

DEAD = np.float32(-1e30)
BEFORE = 16
_AFTER = 3
"""Frames on each side of a word in which other speech counts against it."""
RING = MAX_FRAMES + BEFORE + 8
HISTORY = RING // 8
NOT_STARTED = -1

_FEW_OUTPUTS = 4096
"""So many are scored all at once, and remembered."""
_ABOVE_FLOOR = 2.0
"""A unit opens a word if the first state accepts it this much more than it accepts anything."""
_OPENING_DEV = 2.0
"""Its membership must be within r3 times this, as a natural logarithm, of certainty."""
_COPIED = (
    "balance",
    "worst",
    "rhythm",
    "pause_before",
    "pause_after",
    "centre",
    "slope",
    "usual_length",
    "caution",
)
_TESTS = np.dtype(
    [(name, "<f4") for name in ("shortest", "longest", *_COPIED)] + [("word", "<i4"), ("second_look", "<i4")]
)
_BOUNDS = np.dtype([(name, "<f4") for name in ("least", "rate", "allowance", "longest")])
"""A word may end if its likelihood is above `least`. Under way, a path dies once it is `allowance` below
`rate` times its length, or is too long; an allowance of infinity leaves the chain's paths alone."""
_END = np.dtype([("chain", "<i4"), ("total", "<f4"), ("length", "<f4")])
_SUM = np.dtype([("first", "<i8"), ("n_frames", "<i4"), ("total", "<f4")])
_STATUS = np.dtype([(name, "<i8") for name in ("next", "last_end", "calm", "resume", "n_scored", "n_moved")])
"""`calm` is a recent frame before which no path was alive, and `resume` is such a frame well before that.
`n_moved` counts the states that were searched."""

SpeechUnit = tuple[int, int] | None
"""The stream and unit whose membership means "other speech", for quantisers that have one."""
Bits = NDArray[np.int64]
"""One for each chain."""


class Trellis(NamedTuple):
    scoring: Scoring
    speech_column: int
    n_speech_kept: int
    speech_unit: int
    wait: int
    """Frames from a word's end to its test."""
    # For each slot:
    outputs: NDArray[np.uint32]
    stay: Floats
    enter: Floats
    durations: Floats
    # For each chain:
    entries: Ints
    """Its entry slot; a last element closes the last chain."""
    own_outputs: Ints
    """Likewise, the outputs that are scored only while it is awake. Those before them all are always."""
    bounds: NDArray[Any]
    tests: NDArray[Any]
    look: SecondLook
    sleepless: Bits
    openers: Bits
    """For each unit, the chains that it opens."""
    least_share: float
    # What changes:
    status: NDArray[Any]
    opened: Bits
    awake: Bits
    woken: Ints
    totals: Floats
    """`[2, n_slots]`, for even and odd frames: the log likelihood of the best path into each slot."""
    lengths: Floats
    moved: NDArray[np.uint8]
    """A ring with a bit for each frame and slot: whether that path had just entered."""
    scores: Floats
    past_scores: Floats
    past_rows: Floats
    speech: Floats
    """Rings of the scores that are always taken, of the rows, and of the membership of other speech."""
    ends: NDArray[Any]
    n_ends: Ints
    """Rings of the paths that wait for their test."""
    sums: NDArray[Any]
    """For each state's own output, its scores as last summed. Paths that end in a row share most."""
    mix: Floats
    frames: Floats
    means: Floats
    usual: Floats
    """For each state of the path that is being tested."""
    scratch: Scratch


def _slack(tolerance: float | None, deviations: Floats) -> Floats:
    return np.full_like(deviations, np.inf) if tolerance is None else np.float32(tolerance) * deviations


def _bits(flags: NDArray[np.bool_]) -> Bits:
    flags = np.pad(flags, [*[(0, 0)] * (flags.ndim - 1), (0, -flags.shape[-1] % 64)])
    return np.ascontiguousarray(np.packbits(flags, axis=-1, bitorder="little")).view("<i8")


def _openings(chains: Packed, streams: Sequence[Stream], can_sleep: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """`[n_chains, all units]`, in the stream that counts most for each chain's first state."""
    firsts = chains.states[chains.edges[:-1]]
    opens = np.zeros((len(firsts), chains.probabilities.shape[1]), bool)
    main = chains.stream_weights[firsts].argmax(axis=1)
    for stream, (_, _, first, n_units) in enumerate(layout(streams)):
        chosen, units = np.flatnonzero(can_sleep & (main == stream)), slice(first, first + n_units)
        accepted = decoded(chains.probabilities[firsts[chosen], units])
        opens[chosen, units] = accepted >= _ABOVE_FLOOR * accepted.min(axis=1, keepdims=True)
    return opens


def _numbered_outputs(states: Ints, edges: Ints, n_outputs: int) -> tuple[Ints, Ints]:
    """Their new order, those of only one state last; and where each chain's own begin."""
    is_own = (np.bincount(states, minlength=n_outputs) == 1) & (n_outputs > _FEW_OUTPUTS)
    order = np.concatenate([np.flatnonzero(~is_own), states[is_own[states]]]).astype(np.int32)
    counts = np.append(0, np.cumsum(is_own[states]))
    return order, (n_outputs - counts[-1] + counts[edges]).astype(np.int32)


def lay_out(
    chains: Packed,
    words: Ints,
    streams: Sequence[Stream],
    pruning: Pruning,
    speech: SpeechUnit,
    look: SecondLook | None,
) -> tuple[Trellis, Ints]:
    """Also returns the chains' order."""
    can_sleep = (chains.limit("path_dev") > 0) & (pruning.r3 is not None)
    opens = _openings(chains, streams, can_sleep)
    can_sleep &= opens.any(axis=1)
    order = np.argsort(opens.argmax(axis=1), kind="stable").astype(np.int32)
    chains, opens, can_sleep = chains.reordered(order), opens[order], can_sleep[order]

    def slots(values: NDArray[Any]) -> NDArray[Any]:
        return np.insert(values, chains.edges, 0, axis=0)

    durations = slots(chains.durations)
    durations[:, 3] = _slack(pruning.r1, durations[:, 3])
    tests, bounds = np.zeros(len(words), _TESTS), np.zeros(len(words), _BOUNDS)
    length_slack = _slack(pruning.r2, chains.limit("length_dev"))
    tests["shortest"] = chains.limit("shortest") - length_slack
    tests["longest"] = bounds["longest"] = chains.limit("longest") + length_slack
    for name in _COPIED:
        tests[name] = chains.limit(name)
    tests["word"] = words[order]
    tests["second_look"] = (tests["usual_length"] > 0) & (look is not None)
    bounds["rate"] = chains.limit("least_likelihood")
    # Dead paths stay out even with the test off.
    bounds["least"] = np.maximum(bounds["rate"] - _slack(pruning.r3, chains.limit("likelihood_dev")), -1e20)
    bounds["allowance"] = np.where(can_sleep, _slack(pruning.r3, chains.limit("path_dev")), np.inf)

    n_slots, n_outputs, wait = len(durations), len(chains.probabilities), _AFTER if speech else 0
    columns, own_outputs = _numbered_outputs(chains.states, chains.edges, n_outputs)
    scoring = Scoring.of(chains.probabilities, chains.stream_weights, streams, columns)
    units = [unit for _, _, first, n in layout(streams)[scoring.used] for unit in range(first, first + n)]
    look, sleepless = look or SecondLook.blank(), _bits(~can_sleep)
    speech_column, n_speech_kept = layout(streams)[speech[0], :2] if speech else (0, 0)
    trellis = Trellis(
        scoring,
        speech_column,
        n_speech_kept,
        speech[1] if speech else 0,
        wait,
        slots(np.argsort(columns)[chains.states]).astype(np.uint32),
        slots(chains.transitions[:, 0]),
        slots(chains.transitions[:, 1]),
        durations,
        (chains.edges + np.arange(len(chains.edges))).astype(np.int32),
        own_outputs,
        bounds,
        tests,
        look,
        sleepless,
        _bits(opens.T[units]),
        math.exp(-_OPENING_DEV * (pruning.r3 or 0)) if can_sleep.any() else math.inf,
        np.array([(NOT_STARTED, 0, 0, 0, 0, 0)], _STATUS),
        np.zeros_like(sleepless),
        np.zeros_like(sleepless),
        np.zeros(len(words) + 1, np.int32),
        np.full((2, n_slots), DEAD),
        np.zeros((2, n_slots), np.float32),
        np.zeros((HISTORY, n_slots), np.uint8),
        np.zeros(n_outputs + 1, np.float32),
        np.zeros((RING, own_outputs[0]), np.float32),
        np.zeros((RING, row_width(streams) * (own_outputs[0] < n_outputs)), np.float32),
        np.zeros(RING, np.float32),
        np.zeros((wait + 1, len(words)), _END),
        np.zeros(wait + 1, np.int32),
        np.zeros(n_outputs - own_outputs[0], _SUM),
        np.zeros(n_outputs, np.float32),
        frames=np.zeros(MAX_STATES, np.float32),
        means=np.zeros(MAX_STATES, np.float32),
        usual=np.zeros(MAX_STATES, np.float32),
        scratch=Scratch.for_look(look),
    )
    return pinned(trellis), order
