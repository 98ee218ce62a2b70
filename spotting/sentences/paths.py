"""The paths of a search: tokens in the states that they have reached, and the words behind them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Ints
from ...dsp.jit import lean_kernel, wide
from .layout import NO_MEANING

N_BEST = 3
END = -4.0
"""The cost of ending a sentence, so that one sentence is preferred to two."""
FULL_STOP, RUN_ON, DECIDED = -2, -3, -4
"""Links that are no words: the end of a sentence, speech that touches it, and an end that was reported."""
NO_LINK = -1
MAX_WORDS = 100
MAX_LINKS_BACK = 4 * MAX_WORDS
LONGEST = 300
"""Frames of one word, or of a pause inside a sentence."""
N_LINKS = 1 << 17
N_ROWS = 1024
MAX_ACTIVE = 1 << 14
RIVAL_BEAM = 20.0
DEAD = -1e30


TOKEN = np.dtype([("score", "<f4"), ("link", "<i4"), ("ending", "<i4"), ("mark", "<u4"), ("start", "<i8")])
"""`mark` is a hash of the words so far, and `start` the first frame in this word or pause."""
LINK = np.dtype(
    {
        "names": ["word", "before", "ending", "mark", "n_words", "logit", "start", "end"],
        "formats": ["<i4", "<i4", "<i4", "<u4", "<i4", "<f4", "<i8", "<i8"],
    }
)
"""A finished word. The links are a ring, long enough for any path that matters."""
STATUS = np.dtype(
    [(name, "<i8") for name in ("side", "n_active", "n_links", "due", "gist", "state", "link", "full_stop")]
    + [("beam", "<f8"), ("n_quiet", "<i8")]
)
"""`state` and `link` are the best path's, `full_stop` ends its first sentence, and `gist` sums them up."""


class Costs(NamedTuple):
    """Those of `SentenceSettings` that the layout does not hold."""

    talk_entry: float
    talk_floor: float
    run_on: float
    abandon: float
    beam: float


class Beam(NamedTuple):
    """A sparse set: `slots[state]` is valid if it is below the count and `states` agrees."""

    tokens: NDArray[Any]
    states: Ints
    slots: Ints


class Work(NamedTuple):
    even: Beam
    odd: Beam
    arrivals: Beam
    """By stop, the paths that have just ended a word."""
    links: NDArray[Any]
    status: NDArray[Any]
    starts: Ints
    """The stops of the rules that are listened for."""
    streams: Ints
    rows: Floats
    """A ring of the last frames."""
    scores: Floats
    """Each output's in this frame, or NaN."""
    matched: Floats
    aligned: Floats
    """Room for `scores.match`."""


@lean_kernel
def offer(
    beam: Beam, count: int, state: int, value: float, link: int, ending: int, mark: int, start: int
) -> int:
    """Give a state a path, and return the new count of states."""
    slot = beam.slots[state]
    if slot >= count or beam.states[slot] != state:
        if count == len(beam.states):
            return count
        slot = beam.slots[state] = count
        beam.states[slot] = state
        count += 1
        for k in range(N_BEST):
            beam.tokens[slot, k].score = DEAD
    tokens, place = beam.tokens, 0
    while place < N_BEST - 1 and tokens[slot, place].score > DEAD and tokens[slot, place].mark != mark:
        place += 1
    if value > tokens[slot, place].score:
        while place > 0 and value > tokens[slot, place - 1].score:
            tokens[slot, place] = tokens[slot, place - 1]
            place -= 1
        token = tokens[slot, place]
        token.score, token.link, token.ending, token.mark, token.start = value, link, ending, mark, start
    return count


@lean_kernel
def link_on(work: Work, word: int, before: int, ending: int, mark: int, start: int, end: int) -> int:
    status = work.status[0]
    number = status.n_links % N_LINKS
    status.n_links += 1
    link = work.links[number]
    link.n_words = 0 if before == NO_LINK or word == FULL_STOP else work.links[before].n_words + (word >= 0)
    link.word, link.before, link.ending, link.mark = word, before, ending, mark
    link.start, link.end, link.logit = start, end, np.nan
    return number


@lean_kernel
def full_stop_behind(links: NDArray[Any], link: int, most: int) -> int:
    """The earliest among the last `most` ends of sentences on this path that are not decided yet."""
    found = NO_LINK
    for _ in range(MAX_LINKS_BACK):
        if link == NO_LINK or links[link].word == DECIDED:
            break
        if links[link].word == FULL_STOP:
            found, most = link, most - 1
            if not most:
                break
        link = links[link].before
    return found


@lean_kernel
def mark_after(mark: int, meaning: int) -> int:
    """The lowest bit says whether the last word had no meaning."""
    if meaning == NO_MEANING:
        return mark | 1
    return (((mark + (meaning + 1) * 2654435761) & 0xFFFFFFFF) * 1597334677 >> 15) & 0xFFFFFFFE


@lean_kernel
def decide(links: NDArray[Any], beam: Beam, count: int, mark: int) -> None:
    """Keep only the paths whose first sentence has this mark, and make that their past."""
    for slot in range(count):
        n_kept = 0
        for k in range(N_BEST):
            token = beam.tokens[slot, k]
            if token.score > DEAD:
                first = full_stop_behind(links, wide(token.link), wide(MAX_WORDS))
                if first != NO_LINK and links[first].mark == mark:
                    token.ending = first
                    beam.tokens[slot, n_kept] = token
                    n_kept += 1
        for k in range(n_kept, N_BEST):
            beam.tokens[slot, k].score = DEAD
    for slot in range(count):
        for k in range(N_BEST):
            token = beam.tokens[slot, k]
            if token.score > DEAD:
                links[token.ending].word = DECIDED
                token.link = NO_LINK if token.link == token.ending else token.link
