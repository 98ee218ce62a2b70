"""Continuous Viterbi decoding with length-normalised decisions (eq. 3-12), and the likelihood test (eq. 17).

A fresh start competes with staying in the first state by the same comparison as any other move (eq. 5). Only
the last state may end a word.

The paper tests a path at its word's end, when the work is done. A chain with a `path_dev` is tested at every
frame: with no path left it sleeps, and costs nothing until a unit of its first sound comes.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...dsp.arrays import Floats, Ints, for_kernel
from ...dsp.jit import lean_kernel, unsigned, wide
from ...dsp.simd import lowest_bit
from ..stages import CANDIDATE, NO_CANDIDATES, Block, Candidates, Pruning
from .chains import MAX_FRAMES, Packed
from .memberships import Stream, score_outputs
from .second_look import SecondLook
from .trellis import BEFORE, DEAD, HISTORY, NOT_STARTED, RING, SpeechUnit, Trellis, lay_out
from .word_ends import LOWEST_LOGIT, back_track, describe_again, logit_of, raw_score

_SPARE_FRAMES = 4
"""For which the longest path outlasts its test in the rings."""
_TILE, _MOST_TILES = 64, 32
"""Outputs are scored in whole vectors, and not so many at once that they leave the cache."""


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
        self.trellis, self._order = lay_out(chains, words, streams, pruning, speech, look)
        self.asleep = True
        """Whether the frames so far will have no effect on any later candidate, but as its surroundings."""
        self._found = np.zeros(len(words) + 1024, CANDIDATE)

    def forget(self) -> None:
        """A hole in the frames does this too."""
        self.trellis.status["next"] = NOT_STARTED

    def process(self, block: Block) -> Candidates:
        first, rows = block
        done, n_found, self.asleep = _search(self.trellis, first, rows, self._found)
        found = self._found[:n_found].copy() if n_found else NO_CANDIDATES
        parts = [found]
        while done < len(rows):
            n_frames, n_found, self.asleep = _search(self.trellis, first + done, rows[done:], self._found)
            parts.append(self._found[:n_found].copy())
            done += n_frames
        return found if len(parts) == 1 else np.concatenate(parts)

    def described(self, block: Block) -> Iterator[tuple[tuple[Any, ...], Floats, Floats]]:
        """Each candidate with the facts that a second look would see. `words` must be the chains' numbers."""
        places, scratch = np.argsort(self._order).tolist(), self.trellis.scratch
        for at in range(0, len(block.rows), _SPARE_FRAMES):
            for found in self.process(Block(block.first + at, block.rows[at : at + _SPARE_FRAMES])).tolist():
                _, start, end, chain, _ = found
                n_states = describe_again(self.trellis, places[chain], start, end)
                yield found, scratch.states[:n_states].copy(), scratch.word.copy()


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
    trellis, _ = lay_out(chain, np.zeros(1, np.int32), streams, Pruning(None, None, None), None, None)
    nothing = np.full(len(rows), -np.inf, np.float32)
    ends = Ends(nothing, nothing.copy(), np.zeros((len(rows), len(chain.states)), np.float32))
    _decode(trellis, for_kernel(rows), *ends)
    return ends


@lean_kernel
def _clear(trellis: Trellis, chain: int) -> None:
    for side in range(2):
        for slot in range(unsigned(trellis.entries[chain]), unsigned(trellis.entries[chain + 1])):
            trellis.totals[side, slot], trellis.lengths[side, slot] = DEAD, 0
    trellis.awake[chain >> 6] &= ~(1 << (chain & 63))


@lean_kernel
def _list_awake(trellis: Trellis) -> int:
    """Into `woken`, in order, with a number after them that follows none."""
    n_awake = 0
    for at in range(len(trellis.awake)):
        bits = trellis.awake[at]
        while bits:
            trellis.woken[n_awake] = 64 * at + lowest_bit(bits)
            bits, n_awake = bits & (bits - 1), n_awake + 1
    trellis.woken[n_awake] = -1
    return n_awake


@lean_kernel
def _start(trellis: Trellis, t: int) -> None:
    for at in range(_list_awake(trellis)):
        _clear(trellis, wide(trellis.woken[at]))
    for at in range(RING):
        trellis.speech[at] = trellis.n_ends[at % len(trellis.n_ends)] = 0
    for at in range(len(trellis.sums)):
        trellis.sums[at].n_frames = 0
    status = trellis.status[0]
    status.calm, status.resume, status.last_end = t, t, t - RING


@lean_kernel
def _open(trellis: Trellis, row: Floats) -> None:
    """Wake the chains that may start at this frame."""
    opened, streams = trellis.opened, trellis.scoring.streams
    for at in range(len(opened)):
        opened[at] = trellis.sleepless[at]
    for s in range(len(streams)):
        n_kept = streams[s, 1]
        for column in range(streams[s, 0] + 1, streams[s, 0] + 1 + n_kept):
            if not row[column + n_kept] >= trellis.least_share:
                break
            if 0 <= row[column] < streams[s, 3]:
                openers = trellis.openers[streams[s, 2] + wide(row[column])]
                for at in range(len(opened)):
                    opened[at] |= openers[at]
    for at in range(len(opened)):
        trellis.awake[at] |= opened[at]


@lean_kernel
def _score(trellis: Trellis, row: Floats, first: int, end: int) -> None:
    """The outputs from `first` to `end`, or rather more. Calls within a frame come in rising order."""
    status, n_outputs = trellis.status[0], len(trellis.mix)
    if first >= status.n_scored + _TILE:
        status.n_scored = first // _TILE * _TILE
    while status.n_scored < end:
        n_tiles = (end - status.n_scored + _TILE - 1) // _TILE
        upto = status.n_scored + _TILE * (n_tiles if n_tiles < _MOST_TILES else _MOST_TILES)
        upto = upto if upto < n_outputs else n_outputs
        score_outputs(trellis.scoring, row, status.n_scored, upto, trellis.mix, trellis.scores)
        status.n_scored = upto


@lean_kernel
def _choose(trellis: Trellis, t: int, first: int, end: int) -> None:
    """Eq. 5-9 for a run of slots, the first of which is an entry."""
    old_totals, old_lengths = trellis.totals[(t + 1) % 2, first:], trellis.lengths[(t + 1) % 2, first:]
    first, n_slots = first + 1, end - first - 1
    totals, lengths = trellis.totals[t % 2, first:], trellis.lengths[t % 2, first:]
    outputs, stay, enter = trellis.outputs[first:], trellis.stay[first:], trellis.enter[first:]
    moved, bit, one = trellis.moved[t // 8 % HISTORY, first:], np.uint8(1 << t % 8), np.float32(1)
    # The gather has a loop of its own: with it inside, the main loop would not be vectorised.
    for i in range(n_slots):
        totals[i] = trellis.scores[outputs[i]]
    for i in range(n_slots):
        stay_length, move_length = old_lengths[i + 1] + one, old_lengths[i] + one
        stay_total = old_totals[i + 1] + stay[i] + totals[i]
        move_total = old_totals[i] + enter[i] + totals[i]
        move = move_total * stay_length > stay_total * move_length
        length = move_length if move else stay_length
        total = move_total if move else stay_total
        alive = (length <= np.float32(MAX_FRAMES)) & (total > DEAD)
        totals[i] = total if alive else DEAD
        lengths[i] = length if alive else np.float32(0)
        moved[i] = moved[i] | bit if move else moved[i] & ~bit


@lean_kernel
def _prune(trellis: Trellis, t: int, chain: int) -> bool:
    """Returns whether the chain still has a path. One in its last state waits for its test."""
    bounds, totals, lengths = trellis.bounds[chain], trellis.totals[t % 2], trellis.lengths[t % 2]
    last, is_alive = unsigned(trellis.entries[chain + 1] - 1), bounds.allowance == np.inf
    if not is_alive:
        rate, allowance, longest = bounds.rate, bounds.allowance, bounds.longest
        for slot in range(unsigned(trellis.entries[chain] + 1), unsigned(trellis.entries[chain + 1])):
            lives = (totals[slot] > rate * lengths[slot] - allowance) & (lengths[slot] < longest)
            totals[slot] = totals[slot] if lives else DEAD
            is_alive |= lives
    if totals[last] > DEAD:
        trellis.status[0].last_end = t
        if totals[last] > bounds.least * lengths[last]:
            ring = t % len(trellis.n_ends)
            end = trellis.ends[ring, trellis.n_ends[ring]]
            end.chain, end.total, end.length = chain, totals[last], lengths[last]
            trellis.n_ends[ring] += 1
    return is_alive


@lean_kernel
def _advance(trellis: Trellis, t: int, row: Floats) -> bool:
    """Returns whether any path is alive."""
    status, entries, woken, old = trellis.status[0], trellis.entries, trellis.woken, (t + 1) % 2
    if t != status.next:
        _start(trellis, t)
    status.next, status.n_scored, trellis.n_ends[t % len(trellis.n_ends)], speech = t + 1, 0, 0, np.float32(0)
    for back in range(trellis.n_speech_kept):  # Backwards, since places that are not used name unit 0.
        column = trellis.speech_column + trellis.n_speech_kept - back
        speech = row[column + trellis.n_speech_kept] if row[column] == trellis.speech_unit else speech
    trellis.speech[t % RING] = speech
    _open(trellis, row)
    n_awake, run_start, is_alive = _list_awake(trellis), 0, False
    if n_awake:
        _score(trellis, row, 0, wide(trellis.own_outputs[0]))
        for i in range(trellis.past_scores.shape[1]):
            trellis.past_scores[t % RING, i] = trellis.scores[i]
        for i in range(trellis.past_rows.shape[1]):
            trellis.past_rows[t % RING, i] = row[i]
    for at in range(n_awake):
        chain = wide(woken[at])
        may_start = trellis.opened[chain >> 6] >> (chain & 63) & 1
        trellis.totals[old, entries[chain]] = np.float32(0) if may_start else DEAD
        trellis.lengths[old, entries[chain]] = 0
        if woken[at + 1] != chain + 1:
            first = woken[run_start]
            _score(trellis, row, wide(trellis.own_outputs[first]), wide(trellis.own_outputs[chain + 1]))
            _choose(trellis, t, wide(entries[first]), wide(entries[chain + 1]))
            status.n_moved += entries[chain + 1] - entries[first] - (chain + 1 - first)
            for each in range(wide(first), chain + 1):
                if _prune(trellis, t, each):
                    is_alive = True
                else:
                    _clear(trellis, each)
            run_start = at + 1
    return is_alive


@lean_kernel
def _search(trellis: Trellis, first: int, rows: Floats, found: Candidates) -> tuple[int, int, bool]:
    """Return the frames done, the candidates found, and `asleep`. It stops rather than overflow `found`."""
    status, n_found, is_asleep = trellis.status[0], 0, False
    for t in range(first, first + len(rows)):
        if n_found + len(trellis.bounds) > len(found):
            return t - first, n_found, False
        is_alive, end = _advance(trellis, t, rows[t - first]), t - trellis.wait
        is_asleep = not is_alive and status.last_end <= end
        if not is_alive and status.last_end < status.resume and t + 1 >= status.calm + BEFORE:
            status.resume, status.calm = status.calm, t + 1
        ring = end % len(trellis.n_ends)
        for at in range(trellis.n_ends[ring]):
            path = trellis.ends[ring, at]
            logit = logit_of(trellis, wide(path.chain), end, path.total, path.length)
            if logit > LOWEST_LOGIT:
                hit = found[n_found]
                hit.frame, hit.start, hit.end = t, end - wide(path.length) + 1, end
                hit.word, hit.logit = trellis.tests[path.chain].word, logit
                n_found += 1
    return len(rows), n_found, is_asleep


@lean_kernel
def _decode(trellis: Trellis, rows: Floats, likelihoods: Floats, scores: Floats, durations: Floats) -> None:
    last = trellis.entries[1] - 1
    for t in range(len(rows)):
        _advance(trellis, t, rows[t])
        total, length = trellis.totals[t % 2, last], trellis.lengths[t % 2, last]
        if length > 0:
            for j in range(back_track(trellis, 0, t)):
                durations[t, j] = trellis.frames[j]
            likelihoods[t], scores[t] = total / length, raw_score(trellis, 0, t, total, length)
