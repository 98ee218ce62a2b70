"""Continuous Viterbi decoding with length-normalised decisions (eq. 3-13), and pruning (eq. 14-17).

All states of all words lie in one array, so the frame step is a single loop that compiles to vector
instructions. Before each word stands an entry slot that always holds an empty path: a fresh start competes
with staying in the first state by the same comparison as any other move (eq. 5). Only the last state may
end a word.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Ints, for_kernel
from ...dsp.jit import kernel
from ..stages import CANDIDATE, Block, Candidates, Pruning
from .chains import MAX_FRAMES, MAX_STATES, Packed
from .memberships import Stream, layout, membership, score_all
from .second_look import SecondLook, describe, verdict

LOWEST_LOGIT = -4.0
"""Candidates below this, a score of 0.018, are not worth sending."""

_DEAD = np.float32(-1e30)
_BEFORE = 16
_JUST_BEFORE = 4
_AFTER = 3
"""Frames on each side of a word in which other speech counts against it."""
_RING = MAX_FRAMES + _BEFORE + 8
_HISTORY = _RING // 8
_SPARE_FRAMES = 4
"""For which the longest path outlasts its test in the rings."""
_COPIED = ("balance", "worst", "rhythm", "pause_before", "pause_after", "centre", "slope", "usual_length")
_TESTS = np.dtype(
    [(name, "<f4") for name in ("shortest", "longest", *_COPIED)] + [("word", "<i4"), ("second_look", "<i4")]
)

SpeechUnit = tuple[int, int] | None
"""The stream and unit whose membership means "other speech", for quantisers that have one."""


class _Trellis(NamedTuple):
    streams: Ints
    table: Floats
    stream_weights: Floats
    speech_stream: int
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
    least: Floats
    tests: NDArray[Any]
    look: SecondLook
    # What changes:
    totals: Floats
    """`[2, n_slots]`, for even and odd frames: the log likelihood of the best path into each slot."""
    lengths: Floats
    moved: NDArray[np.uint8]
    """A ring with a bit for each frame and slot: whether that path had just entered."""
    scores: Floats
    speech: Floats
    """Rings of each frame's output scores, and of its membership of other speech."""
    ends: Floats
    """`[wait + 1, 2, n_chains]`, a ring of the last states' totals and lengths."""
    scratch: Floats


def _slack(tolerance: float | None, deviations: Floats) -> Floats:
    return np.full_like(deviations, np.inf) if tolerance is None else np.float32(tolerance) * deviations


def _build(
    chains: Packed,
    words: Ints,
    streams: Sequence[Stream],
    pruning: Pruning,
    speech: SpeechUnit,
    look: SecondLook | None,
) -> _Trellis:
    def slots(values: NDArray[Any]) -> NDArray[Any]:
        return np.insert(values, chains.edges, 0, axis=0)

    durations = slots(chains.durations)
    durations[:, 3] = _slack(pruning.r1, durations[:, 3])
    tests = np.zeros(len(words), _TESTS)
    length_slack = _slack(pruning.r2, chains.limit("length_dev"))
    tests["shortest"] = chains.limit("shortest") - length_slack
    tests["longest"] = chains.limit("longest") + length_slack
    for name in _COPIED:
        tests[name] = chains.limit(name)
    tests["word"] = words
    tests["second_look"] = (tests["usual_length"] > 0) & (look is not None)
    least = chains.limit("least_likelihood") - _slack(pruning.r3, chains.limit("likelihood_dev"))
    n_slots, n_outputs, wait = len(durations), len(chains.probabilities), _AFTER if speech else 0
    return _Trellis(
        layout(streams),
        np.ascontiguousarray(chains.probabilities.T),
        np.ascontiguousarray(chains.stream_weights.T),
        *(speech or (0, -1)),
        wait,
        slots(chains.states).astype(np.uint32),
        slots(chains.transitions[:, 0]),
        slots(chains.transitions[:, 1]),
        durations,
        (chains.edges + np.arange(len(chains.edges))).astype(np.int32),
        np.maximum(least, np.float32(-1e20)),  # Dead paths stay out even with the test off.
        tests,
        look or SecondLook.blank(),
        np.zeros((2, n_slots), np.float32),
        np.zeros((2, n_slots), np.float32),
        np.zeros((_HISTORY, n_slots), np.uint8),
        np.zeros((_RING, n_outputs), np.float32),
        np.zeros(_RING, np.float32),
        np.zeros((wait + 1, 2, len(words)), np.float32),
        np.zeros((3, max(n_outputs, MAX_STATES)), np.float32),
    )


class WordSearch:
    """Spots each of `chains` by itself. `words` gives each chain's number in the plan."""

    def __init__(
        self,
        chains: Packed,
        words: Ints,
        streams: Sequence[Stream],
        pruning: Pruning,
        speech: SpeechUnit = None,
        look: SecondLook | None = None,
    ) -> None:
        self._trellis = _build(chains, words, streams, pruning, speech, look)
        self._found = np.zeros(len(words) + 1024, CANDIDATE)
        self.forget()

    def forget(self) -> None:
        self._trellis.totals[:] = _DEAD
        self._trellis.totals[:, self._trellis.entries] = 0
        self._trellis.lengths[:] = self._trellis.speech[:] = self._trellis.ends[:] = 0

    def process(self, block: Block) -> Candidates:
        done, n_found = _search(self._trellis, block.first, block.rows, self._found)
        parts = [self._found[:n_found].copy()]
        while done < len(block.rows):
            n_frames, n_found = _search(self._trellis, block.first + done, block.rows[done:], self._found)
            parts.append(self._found[:n_found].copy())
            done += n_frames
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def described(self, block: Block) -> Iterator[tuple[tuple[Any, ...], Floats, Floats]]:
        """Each candidate with the facts that a second look would see. `words` must be the chains' numbers."""
        for at in range(0, len(block.rows), _SPARE_FRAMES):
            for found in self.process(Block(block.first + at, block.rows[at : at + _SPARE_FRAMES])).tolist():
                _, start, end, chain, _ = found
                yield found, *_describe(self._trellis, chain, start, end)


class Ends(NamedTuple):
    """The best path that ends at each frame of a recording; durations are zero where there is none."""

    likelihoods: Floats
    """Eq. 12."""
    scores: Floats
    """The raw score that `Limits` describes, as if there were pauses around the word."""
    durations: Floats
    """`[n_frames, n_states]`."""


def decode(chain: Packed, streams: Sequence[Stream], rows: Floats) -> Ends:
    """Run one chain over one recording with no pruning, as training needs."""
    search = WordSearch(chain, np.zeros(1, np.int32), streams, Pruning(None, None, None))
    nothing = np.full(len(rows), -np.inf, np.float32)
    ends = Ends(nothing, nothing.copy(), np.zeros((len(rows), len(chain.states)), np.float32))
    _decode(search._trellis, for_kernel(rows), *ends)
    return ends


@kernel
def _advance(trellis: _Trellis, t: int, row: Floats) -> None:
    """Eq. 5-9 for every slot."""
    scores = trellis.scores[t % _RING]
    score_all(row, trellis.streams, trellis.table, trellis.stream_weights, trellis.scratch[0], scores)
    trellis.speech[t % _RING] = membership(row, trellis.streams, trellis.speech_stream, trellis.speech_unit)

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
    durations = trellis.scratch[1, : end - first]
    oldest = t - MAX_FRAMES
    for slot in range(end - 1, first - 1, -1):
        left = t
        while t > oldest and not trellis.moved[t // 8 % _HISTORY, slot] >> t % 8 & 1:
            t -= 1
        t -= 1
        durations[slot - first] = left - t
    return durations


@kernel
def _expected(regression: Floats, state: int, length: np.float32) -> np.float32:
    """Eq. 14."""
    return regression[state, 0] + length * (regression[state, 1] + length * regression[state, 2])


@kernel
def _plausible(durations: Floats, length: np.float32, regression: Floats) -> bool:
    """Eq. 15."""
    for j in range(len(durations)):
        if not abs(durations[j] - _expected(regression, j, length)) < regression[j, 3]:
            return False
    return True


@kernel
def _unevenness(durations: Floats, length: np.float32, regression: Floats) -> float:
    """Over three states at a time, because single states are too short to time."""
    total = 0.0
    for j in range(2, len(durations)):
        expected = _expected(regression, j - 2, length) + _expected(regression, j - 1, length)
        expected = max(expected + _expected(regression, j, length), np.float32(1))
        total += abs(np.log((durations[j - 2] + durations[j - 1] + durations[j]) / expected))
    return total / max(1, len(durations) - 2)


@kernel
def _state_means(trellis: _Trellis, chain: int, start: int, durations: Floats) -> Floats:
    first, means, t = trellis.entries[chain] + 1, trellis.scratch[2, : len(durations)], start
    for j in range(len(durations)):
        means[j] = 0
        for _ in range(int(durations[j])):
            means[j] += trellis.scores[t % _RING, trellis.outputs[first + j]]
            t += 1
        means[j] /= durations[j]
    return means


@kernel
def _raw_score(
    trellis: _Trellis, chain: int, end: int, total: np.float32, length: np.float32, durations: Floats
) -> float:
    tests, first = trellis.tests[chain], trellis.entries[chain] + 1
    means, mean, worst = _state_means(trellis, chain, end - int(length) + 1, durations), 0.0, np.inf
    for j in range(len(durations)):
        mean += means[j] / len(durations)
        if j >= 2:
            worst = min(worst, (means[j - 2] + means[j - 1] + means[j]) / 3)
    likelihood = total / length
    score = likelihood + tests.balance * (mean - likelihood) + tests.worst * (min(worst, mean) - likelihood)
    if tests.rhythm:
        score -= tests.rhythm * _unevenness(durations, length, trellis.durations[first:])
    return score


@kernel
def _speech(trellis: _Trellis, first: int, n_frames: int) -> float:
    total = 0.0
    for t in range(first, first + n_frames):
        total += trellis.speech[t % _RING]
    return total / max(n_frames, 1)


@kernel
def _describe(trellis: _Trellis, chain: int, start: int, end: int) -> tuple[Floats, Floats]:
    durations, first = _back_track(trellis, chain, end), trellis.entries[chain] + 1
    usual = trellis.durations[first : first + len(durations), 1] * trellis.tests[chain].usual_length
    speech = (
        _speech(trellis, start - _BEFORE, _BEFORE),
        _speech(trellis, start - _JUST_BEFORE, _JUST_BEFORE),
        _speech(trellis, end + 1, trellis.wait),
    )
    return describe(_state_means(trellis, chain, start, durations), durations, usual, speech)


@kernel
def _logit(trellis: _Trellis, chain: int, end: int, total: np.float32, length: np.float32) -> float:
    """Of a path that has passed the likelihood test; minus infinity if its durations prune it."""
    tests = trellis.tests[chain]
    if not tests.shortest < length < tests.longest:
        return -np.inf
    durations = _back_track(trellis, chain, end)
    if not _plausible(durations, length, trellis.durations[trellis.entries[chain] + 1 :]):
        return -np.inf
    score = _raw_score(trellis, chain, end, total, length, durations)
    score -= tests.pause_before * _speech(trellis, end - int(length) + 1 - _BEFORE, _BEFORE)
    score -= tests.pause_after * _speech(trellis, end + 1, trellis.wait)
    logit = tests.slope * (score - tests.centre)
    if tests.second_look and logit > LOWEST_LOGIT:
        states, word = _describe(trellis, chain, end - int(length) + 1, end)
        return verdict(trellis.look, states, word)
    return logit


@kernel
def _search(trellis: _Trellis, first: int, rows: Floats, found: Candidates) -> tuple[int, int]:
    """Return the frames done and the candidates found; stops early rather than overflow `found`."""
    n_found, entries, least = 0, trellis.entries, trellis.least
    for t in range(first, first + len(rows)):
        if n_found + len(least) > len(found):
            return t - first, n_found
        _advance(trellis, t, rows[t - first])
        totals, lengths, newest = (
            trellis.totals[t % 2],
            trellis.lengths[t % 2],
            trellis.ends[t % len(trellis.ends)],
        )
        for chain in range(len(least)):
            last = np.uint32(entries[chain + 1] - 1)
            newest[0, chain], newest[1, chain] = totals[last], lengths[last]
        end = t - trellis.wait
        due = trellis.ends[end % len(trellis.ends)]
        for chain in range(len(least)):
            total, length = due[0, chain], due[1, chain]
            if total > least[chain] * length:
                logit = _logit(trellis, chain, end, total, length)
                if logit > LOWEST_LOGIT:
                    hit = found[n_found]
                    hit.frame, hit.start, hit.end = t, end - int(length) + 1, end
                    hit.word, hit.logit = trellis.tests[chain].word, logit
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
            scores[t] = _raw_score(trellis, 0, t, trellis.totals[t % 2, last], length, path)
            for j in range(len(path)):
                durations[t, j] = path[j]
