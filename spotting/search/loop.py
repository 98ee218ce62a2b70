"""Connected words: one Viterbi search in which any chain may follow any other.

Every frame must be explained by a word or a filler, so fluent speech and repeated words come apart where
spotting each word by itself would merge or miss them. Words come in strings and chance matches come alone,
so the first of a string may be made to pay more.

The word graph of `sentences/` is as accurate on digits if it is given this search's costs. It is not used for
them because it takes about twelve times the CPU, and decides nothing until a string has ended.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Ints
from ...dsp.jit import allocation_free_kernel
from ...dsp.pinned import pinned
from ..stages import CANDIDATE, NO_CANDIDATES, Block, Candidates
from .chains import LOWEST_LOGIT, MAX_FRAMES, Packed
from .memberships import Scoring, Stream, score_outputs

UNREPORTED = -1
"""The word number of fillers, and of words that are in the loop only to keep them from the digits."""

_DEAD = -1e30
_LONG_STATES = 5
"""A word with more states than this counts as over at its last but one."""
_PAUSE_FRAMES, _FILLER_FRAMES = 26, 6
"""A pause is reported this long after a word, once the best path has been in a filler for that long."""
_CERTAIN = 20.0
"""A pause is sent with this logit, which passes any threshold."""
_RING = 2 * MAX_FRAMES
_STRING_FRAMES = 200
"""After a pause this long, a word pays in full for opening a string."""
_ANY, _WORD = 0, 1
"""These name the two rings of back-pointers: for the best chain to end, and for the best word."""
_PLACE = [("start", "<i8"), ("entered", "<i8"), ("before", "<i8"), ("ring", "<i8")]
"""A word's first frame; that at which it entered its state, or its ending; and the exit that it follows."""
_TOKEN = np.dtype([("total", "<f8"), ("own", "<f8"), *_PLACE])
_EXIT = np.dtype([("chain", "<i8"), ("likelihood", "<f8"), *_PLACE])
_STRING = np.dtype([("total", "<f8"), ("end", "<i8")])
_CHAIN = np.dtype(
    [
        ("entry", "<f4"),
        ("centre", "<f4"),
        ("slope", "<f4"),
        ("shortest", "<f4"),
        ("hold", "<f4"),
        ("word", "<i4"),
        ("is_filler", "?"),
        ("is_silence", "?"),
    ],
    align=True,
)
_Span = tuple[int, int]
"""A word's first and last frames."""


class _Loop(NamedTuple):
    scoring: Scoring
    edges: Ints
    states: Ints
    transitions: Floats
    chains: NDArray[Any]
    tokens: NDArray[Any]
    """Each state's best path: its log likelihood, and the current word's part of that."""
    exits: NDArray[Any]
    """The whole back-trace, in two rings: the best chain to end at each frame, and the best word."""
    opening: float
    string: NDArray[Any]
    """Its one element is the best path with only silence since a word, and that word's end."""
    scores: Floats
    pause_word: int
    paused: NDArray[np.int64]
    """Its one element is the end of the last word that has had its pause reported."""


@register_jitable
def is_under_way(frame: int, end: int) -> bool:
    """Whether a connected word's candidate is no decision, but a sign that the best path is in that word.

    It keeps the picker from taking the same sound for a word spotted by itself. Worker protocol 1 fixes a
    candidate's fields, so such a one is marked by ending at the very frame that produced it.
    """
    return end == frame


class LoopSearch:
    """Reports a word `delay` frames after the best path reached its ending, so the search streams.

    A pause after a word is reported too, as `pause_word`. `opening` is the log probability of starting a
    string.
    """

    asleep = True
    """A `LoopWatch` can take over at any frame."""

    def __init__(
        self,
        chains: Packed,
        words: Ints,
        streams: Sequence[Stream],
        delay: int,
        pause_word: int = UNREPORTED,
        opening: float = 0.0,
    ) -> None:
        details = np.zeros(len(words), _CHAIN)
        for name in ("entry", "centre", "slope", "shortest", "hold"):
            details[name] = chains.limit(name)
        details["word"], details["is_filler"] = words, np.diff(chains.edges) == 1
        # Other speech pays to stay.
        details["is_silence"] = details["is_filler"] & (chains.transitions[chains.edges[:-1], 0] == 0)
        self._delay = delay
        self._found = np.empty(0, CANDIDATE)
        loop = _Loop(
            Scoring.of(chains.probabilities, chains.stream_weights, streams),
            chains.edges,
            chains.states,
            chains.transitions,
            details,
            np.zeros(len(chains.states), _TOKEN),
            np.zeros((2, _RING), _EXIT),
            float(opening),
            np.zeros(1, _STRING),
            np.zeros(len(chains.probabilities), np.float32),
            pause_word,
            np.zeros(1, np.int64),
        )
        self._loop = pinned(loop)
        self.forget()

    def forget(self) -> None:
        self._loop.tokens["total"] = self._loop.string["total"] = _DEAD
        self._best_exit = 0.0
        self._settled: _Span | None = None

    def process(self, block: Block) -> Candidates:
        # A word takes at least a frame, and none older than the ring can be reported.
        if len(self._found) < 2 * len(block.rows) + _RING:
            self._found = np.empty(2 * len(block.rows) + _RING, CANDIDATE)
        if self._settled is None:
            self._settled = block.first - 1, block.first - 1
            self._loop.paused[0] = block.first - 1
        n_found, self._best_exit, self._settled = _search(
            self._loop, block.first, block.rows, self._delay, self._best_exit, self._settled, self._found
        )
        return self._found[:n_found].copy() if n_found else NO_CANDIDATES


@allocation_free_kernel
def _ending(loop: _Loop, chain: int) -> int:
    """The state from which a word counts as over. A long word's very last state is mostly its fading."""
    first, last = loop.edges[chain], loop.edges[chain + 1] - 1
    return last - 1 if last - first >= _LONG_STATES else last


@allocation_free_kernel
def _record_exit(loop: _Loop, ring: int, t: int, chain: int) -> None:
    record, token = loop.exits[ring, t % _RING], loop.tokens[loop.edges[chain + 1] - 1]
    record.chain, record.likelihood = chain, token.own / max(t - token.start + 1, 1)
    record.start, record.entered = token.start, token.entered
    record.before, record.ring = token.before, token.ring


@allocation_free_kernel
def _advance(loop: _Loop, t: int, row: Floats, best_exit: float) -> tuple[float, int, int]:
    """Return the new best exit, and the chain and state that the best path is in."""
    scores, tokens, record = loop.scores, loop.tokens, loop.exits[_ANY, t % _RING]
    score_outputs(loop.scoring, row, scores)
    best, best_chain, best_state, new_exit = _DEAD, 0, 0, _DEAD
    record.chain, record.before, record.ring = UNREPORTED, t - 1, _ANY
    string, word_exit, filling = loop.string[0], _DEAD, _DEAD
    for c in range(len(loop.chains)):
        chain, first, last = loop.chains[c], loop.edges[c], loop.edges[c + 1] - 1
        is_in_strings = loop.opening < 0 and not chain.is_filler
        ending, way_in = _ending(loop, c), best_exit + (loop.opening if is_in_strings else 0.0)
        goes_on = is_in_strings and string.total > way_in
        way_in = chain.entry + (string.total if goes_on else way_in)
        for j in range(last, first - 1, -1):
            token = tokens[j]
            token.total += loop.transitions[j, 0]
            if j > first:
                before = tokens[j - 1]
                if before.total + loop.transitions[j, 1] > token.total:
                    token.total = before.total + loop.transitions[j, 1]
                    token.own, token.start = before.own, before.start
                    token.before, token.ring = before.before, before.ring
                    token.entered = t if j <= ending else before.entered
            elif way_in > token.total:
                token.total, token.own = way_in, 0.0
                token.start = token.entered = t
                token.before, token.ring = (string.end, _WORD) if goes_on else (t - 1, _ANY)
            token.total += scores[loop.states[j]]
            token.own += scores[loop.states[j]]
            if token.total > best:
                best, best_chain, best_state = token.total, c, j
        token = tokens[last]
        if chain.is_silence:
            filling = max(filling, scores[loop.states[last]])
        if t - token.start + 1 >= chain.shortest:
            if token.total > new_exit:
                new_exit = token.total
                _record_exit(loop, _ANY, t, c)
            if token.total > word_exit and is_in_strings:
                word_exit = token.total
                _record_exit(loop, _WORD, t, c)
    string.total += filling + loop.opening / _STRING_FRAMES
    if word_exit > string.total:
        string.total, string.end = word_exit, t
    # Totals are kept relative to the best, so that they neither grow nor depend on the distant past.
    for token in tokens:
        token.total = max(token.total - best, _DEAD)
    string.total = max(string.total - best, _DEAD)
    return new_exit - best, best_chain, best_state


@allocation_free_kernel
def _add(word: int, t: int, start: int, end: int, logit: float, found: Candidates, n_found: int) -> int:
    if word == UNREPORTED or not logit > LOWEST_LOGIT or n_found == len(found):
        return n_found
    hit = found[n_found]
    hit.frame, hit.start, hit.end, hit.word, hit.logit = t, start, end, word, logit
    return n_found + 1


@allocation_free_kernel
def _report(
    chain: Any, t: int, start: int, end: int, likelihood: float, found: Candidates, n_found: int
) -> int:
    return _add(chain.word, t, start, end, chain.slope * (likelihood - chain.centre), found, n_found)


@allocation_free_kernel
def _is_new(start: int, end: int, settled: _Span) -> bool:
    """The path may linger in a reported word, or change its mind about it; that is not a second word."""
    return start + end > 2 * settled[1] and 2 * start > settled[0] + settled[1]


@allocation_free_kernel
def _report_earlier(
    exits: NDArray[Any],
    chains: NDArray[Any],
    t: int,
    token: Any,
    delay: int,
    settled: _Span,
    found: Candidates,
    n_found: int,
) -> int:
    """The words that the best path has left behind, once their delay is over."""
    end, ring = token.before, token.ring
    while end > max(settled[1], t - _RING):
        word = exits[ring, end % _RING]
        if word.chain != UNREPORTED and t - word.entered >= delay and _is_new(word.start, end, settled):
            n_found = _report(chains[word.chain], t, word.start, end, word.likelihood, found, n_found)
        end, ring = min(word.before, end - 1), word.ring
    return n_found


@allocation_free_kernel
def _settle(reported: Candidates, settled: _Span) -> _Span:
    for hit in reported:
        if hit.end > settled[1] and not is_under_way(hit.frame, hit.end):
            settled = hit.start, hit.end
    return settled


@allocation_free_kernel
def _search(
    loop: _Loop, first: int, rows: Floats, delay: int, best_exit: float, settled: _Span, found: Candidates
) -> tuple[int, float, _Span]:
    """`settled` is the last word decided."""
    n_found = 0
    for t in range(first, first + len(rows)):
        best_exit, c, state = _advance(loop, t, rows[t - first], best_exit)
        token, chain, n_before = loop.tokens[state], loop.chains[c], n_found
        in_second_half = 2 * state >= loop.edges[c] + loop.edges[c + 1]
        if in_second_half and _is_new(token.start, t - 1, settled):
            length = t - token.start + 1
            decided = state >= _ending(loop, c) and t - token.entered >= delay and length > chain.shortest
            end = t - 1 if decided and not chain.hold else t  # See `is_under_way`.
            n_found = _report(chain, t, token.start, end, token.own / length, found, n_found)
        n_found = _report_earlier(loop.exits, loop.chains, t, token, delay, settled, found, n_found)
        settled = _settle(found[n_before:n_found], settled)
        in_filler = chain.is_filler and t - token.start >= _FILLER_FRAMES
        if in_filler and loop.paused[0] < settled[1] <= t - _PAUSE_FRAMES:
            loop.paused[0] = settled[1]
            n_found = _add(loop.pause_word, t, t - 1, t - 1, _CERTAIN, found, n_found)
    return n_found, best_exit, settled
