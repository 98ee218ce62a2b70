"""Token passing with a beam: only the states that some path has reached are scored.

A state keeps its best few paths that differ in their words, so a sentence comes with its runners-up. Every
path, in a sentence or not, accounts for every frame.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Ints
from ...dsp.jit import kernel, lean_kernel
from ...dsp.simd import fast_log
from .layout import (
    AFTER,
    CODE_VALUES,
    FIRST_STOP,
    HESITATION,
    NEVER,
    NO_MEANING,
    PARTING_FRAMES,
    QUIET,
    STRANGER_OUTPUT,
    TALK,
    TALK_OUTPUT,
    Layout,
    Table,
)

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

_PAUSE = -0.5
_CROWD = 3000
"""With more states than this, the beam narrows."""
_SHOWN_AFTER = 12
"""Frames for which a word must have been over, to be told of before its sentence is."""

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
    + [("beam", "<f8")]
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


@lean_kernel
def score(table: Table, streams: Ints, row: Floats, output: int) -> np.float32:
    """Eq. 2, for one output."""
    total = table.biases[output]
    for s in range(len(streams)):
        weight = table.weights[output, s]
        if weight != 0:
            column, n_kept, first, mix = (
                streams[s, 0],
                streams[s, 1],
                table.rows[output, s],
                np.float32(1e-30),
            )
            for at in range(column + 1, column + 1 + n_kept):
                if not row[at + n_kept] > 0:
                    break
                if 0 <= row[at] < streams[s, 3]:
                    mix += row[at + n_kept] * CODE_VALUES[table.codes[first + int(row[at])]]
            total += weight * (fast_log(mix) - row[column])
    return total


@lean_kernel
def _offer(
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
def _link(work: Work, word: int, before: int, ending: int, mark: int, start: int, end: int) -> int:
    status = work.status[0]
    number = status.n_links % N_LINKS
    status.n_links += 1
    link = work.links[number]
    link.n_words = 0 if before == NO_LINK or word == FULL_STOP else work.links[before].n_words + (word >= 0)
    link.word, link.before, link.ending, link.mark = word, before, ending, mark
    link.start, link.end, link.logit = start, end, np.nan
    return number


@lean_kernel
def full_stop_behind(links: NDArray[Any], link: int, earliest: bool) -> int:
    """The latest, or the earliest, end of a sentence on this path that is not decided yet."""
    found = NO_LINK
    for _ in range(MAX_LINKS_BACK):
        if link == NO_LINK or links[link].word == DECIDED:
            break
        if links[link].word == FULL_STOP:
            found = link
            if not earliest:
                break
        link = links[link].before
    return found


@lean_kernel
def _marked(mark: int, meaning: int) -> int:
    """The lowest bit says whether the last word had no meaning."""
    if meaning == NO_MEANING:
        return mark | 1
    return (((mark + (meaning + 1) * 2654435761) & 0xFFFFFFFF) * 1597334677 >> 15) & 0xFFFFFFFE


@lean_kernel
def _fan_out(
    graph: Layout, beam: Beam, count: int, stop: int, value: float, link: int, mark: int, t: int, least: float
) -> int:
    for fan in range(graph.fans[stop], graph.fans[stop + 1]):
        entered = value + graph.fan_costs[fan]
        if entered > least:
            for state in range(np.int64(graph.fan_states[fan, 0]), np.int64(graph.fan_states[fan, 1])):
                count = _offer(beam, count, state, entered, link, np.int64(0), mark, t)
    return count


@lean_kernel
def _pass_on(graph: Layout, costs: Costs, work: Work, old: Beam, new: Beam, t: int) -> tuple[int, int]:
    """Move every path on by a frame, short of leaving its word. Returns the counts of states and arrivals."""
    status, none, zero = work.status[0], np.int64(NO_LINK), np.int64(0)
    least, first_word, count, n_arrivals = -status.beam, FIRST_STOP + len(graph.final_costs), zero, zero
    for state in range(FIRST_STOP):  # These keep their slots.
        count = _offer(new, count, state, DEAD, none, zero, zero, t)
    for slot in range(status.n_active):
        state = np.int64(old.states[slot])
        for k in range(N_BEST):
            token = old.tokens[slot, k]
            value, link, mark = np.float64(token.score), np.int64(token.link), np.int64(token.mark)
            if value <= DEAD or value < old.tokens[slot, 0].score - RIVAL_BEAM:
                break
            if state < FIRST_STOP:
                onward = state if state < AFTER else (state + 1) % FIRST_STOP
                count = _offer(new, count, onward, value, link, zero, mark, t)
                if state < AFTER:
                    turn, cost = (TALK, costs.talk_entry) if state == QUIET else (AFTER, 0.0)
                    count = _offer(new, count, np.int64(turn), value + cost, link, zero, mark, t)
                    if k == 0 and state == TALK and value + costs.run_on > least:
                        link = _link(work, np.int64(RUN_ON), link, zero, mark, t - 1, t - 1)
                    value += costs.run_on * (state == TALK)
                    for stop in work.starts[: len(work.starts) * (k == 0)]:
                        count = _fan_out(graph, new, count, np.int64(stop), value, link, mark, t, least)
            elif value > least and t - token.start <= LONGEST:
                count = _offer(new, count, state, value, link, zero, mark, token.start)
                if state < first_word:
                    count = _fan_out(graph, new, count, state - FIRST_STOP, value, link, mark, t, least)
                for child in range(np.int64(graph.children[state]), np.int64(graph.children[state + 1])):
                    count = _offer(new, count, child, value, link, zero, mark, token.start)
                for ending in range(np.int64(graph.exits[state]), np.int64(graph.exits[state + 1])):
                    word, stop = graph.endings[ending, 0], np.int64(graph.endings[ending, 1])
                    ended, marked = value + graph.ending_costs[ending], mark
                    if t - token.start >= graph.endings[ending, 2] and ended > 0.7 * least:
                        if word != HESITATION:
                            marked = _marked(mark, np.int64(graph.meanings[word]))
                        n_arrivals = _offer(
                            work.arrivals, n_arrivals, stop, ended, link, ending, marked, token.start
                        )
    return count, n_arrivals


@lean_kernel
def _arrive(graph: Layout, costs: Costs, work: Work, new: Beam, count: int, n_arrivals: int, t: int) -> int:
    """The paths that ended a word in the last frame go on, pause, end their sentence, or give it up."""
    least, zero, links = -work.status[0].beam, np.int64(0), work.links
    for slot in range(n_arrivals):
        stop = np.int64(work.arrivals.states[slot])
        for k in range(N_BEST):
            token = work.arrivals.tokens[slot, k]
            value, link, mark = np.float64(token.score), np.int64(token.link), np.int64(token.mark)
            if value <= DEAD:
                break
            ending, word = np.int64(token.ending), np.int64(graph.endings[token.ending, 0])
            link = _link(work, word, link, ending, mark, token.start, t - 1)
            if graph.fans[stop] < graph.fans[stop + 1] and links[link].n_words < MAX_WORDS:
                count = _offer(new, count, FIRST_STOP + stop, value + _PAUSE, link, zero, mark, t)
                count = _fan_out(graph, new, count, stop, value, link, mark, t, least)
            if graph.final_costs[stop] > NEVER:
                value += graph.final_costs[stop] + END
                ended = _link(work, np.int64(FULL_STOP), link, zero, mark, t - 1, t - 1)
                count = _offer(new, count, np.int64(AFTER), value, ended, zero, mark, t)
                value += costs.run_on
                if value > least:
                    ended = _link(work, np.int64(RUN_ON), link, zero, mark, t - 1, t - 1)
                    ended = _link(work, np.int64(FULL_STOP), ended, zero, mark, t - 1, t - 1)
                    count = _offer(new, count, np.int64(TALK), value, ended, zero, mark, t)
                    for start in work.starts[: len(work.starts) * (k == 0)]:
                        count = _fan_out(graph, new, count, np.int64(start), value, ended, mark, t, least)
            elif k == 0 and value + costs.abandon > new.tokens[TALK, 0].score:
                link = full_stop_behind(links, link, np.bool_(False))
                mark = zero if link == NO_LINK else np.int64(links[link].mark)
                count = _offer(new, count, np.int64(TALK), value + costs.abandon, link, zero, mark, t)
    return count


@lean_kernel
def _hear(graph: Layout, table: Table, costs: Costs, work: Work, beam: Beam, count: int, row: Floats) -> int:
    """Add the frame's scores, keeping all relative to the best path. Returns that path's slot."""
    scores, best, best_slot = work.scores, DEAD, 0
    for output in range(len(scores)):
        scores[output] = np.nan
    for output in range(TALK_OUTPUT, STRANGER_OUTPUT + 1):
        scores[output] = max(score(table, work.streams, row, output), table.biases[output] + costs.talk_floor)
    for slot in range(count):
        output = np.int64(graph.outputs[beam.states[slot]])
        if np.isnan(scores[output]):
            scores[output] = score(table, work.streams, row, output)
        if beam.tokens[slot, 0].score + scores[output] > best:
            best, best_slot = beam.tokens[slot, 0].score + scores[output], slot
    for slot in range(count):
        gain = scores[graph.outputs[beam.states[slot]]] - best
        for k in range(N_BEST):
            token = beam.tokens[slot, k]
            token.score = token.score + gain if token.score + gain > NEVER else DEAD
    return best_slot


@lean_kernel
def _look(graph: Layout, work: Work, beam: Beam, slot: int, t: int) -> bool:
    """Note the best path in the status, and return whether there is something new to tell of it."""
    status, links, token, state = work.status[0], work.links, beam.tokens[slot, 0], beam.states[slot]
    if FIRST_STOP <= state < FIRST_STOP + len(graph.final_costs):
        for k in range(N_BEST):  # In a pause, a sentence that could end here counts as ended.
            other = beam.tokens[QUIET, k]
            if other.score > DEAD and other.mark == token.mark and state != QUIET:
                token, state = other, QUIET
    link = np.int64(token.link)
    first = full_stop_behind(links, link, np.bool_(True))
    if first != NO_LINK and t - links[first].end >= PARTING_FRAMES:
        gist = np.int64(links[first].mark) ^ links[first].end << 33
        gist ^= np.int64(first != full_stop_behind(links, link, np.bool_(False))) << 32
        for k in range(1, N_BEST * (state == QUIET)):
            gist += np.int64(beam.tokens[QUIET, k].mark) * k * (beam.tokens[QUIET, k].score > -RIVAL_BEAM)
    elif first != NO_LINK or state >= FIRST_STOP:
        for _ in range(MAX_LINKS_BACK):
            if link == NO_LINK or t - links[link].end >= _SHOWN_AFTER:
                break
            link = np.int64(links[link].before)
        first, gist = NO_LINK, -1 - (0 if link == NO_LINK or not links[link].n_words else links[link].mark)
    else:
        gist = 0
    is_new, status.gist = gist != status.gist, gist
    status.state, status.link, status.full_stop = state, link, first
    return is_new


@lean_kernel
def advance(
    graph: Layout, table: Table, costs: Costs, work: Work, first: int, rows: Floats
) -> tuple[int, bool]:
    """Search until there is news or a sentence is due. Returns the frames done, and whether there is news."""
    status = work.status[0]
    for t in range(first, min(first + len(rows), status.due)):
        row = work.rows[t % N_ROWS]
        for column in range(len(row)):
            row[column] = rows[t - first, column]
        old, new = (work.odd, work.even) if status.side else (work.even, work.odd)
        count, n_arrivals = _pass_on(graph, costs, work, old, new, t)
        count = _arrive(graph, costs, work, new, count, n_arrivals, t)
        best = _hear(graph, table, costs, work, new, count, row)
        status.side, status.n_active = 1 - status.side, count
        status.beam = max(0.9 * status.beam, 15.0) if count > _CROWD else min(1.05 * status.beam, costs.beam)
        if _look(graph, work, new, best, t):
            return t + 1 - first, True
    return min(len(rows), status.due - first), False


@lean_kernel
def decide(links: NDArray[Any], beam: Beam, count: int, mark: int) -> None:
    """Keep only the paths whose first sentence has this mark, and make that their past."""
    for slot in range(count):
        n_kept = 0
        for k in range(N_BEST):
            token = beam.tokens[slot, k]
            if token.score > DEAD:
                first = full_stop_behind(links, np.int64(token.link), np.bool_(True))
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


@kernel
def match(table: Table, work: Work, outputs: Ints, start: int, end: int) -> tuple[float, float, float]:
    """Align a word again, unbiased. Returns its mean over frames, over states, and over its worst three."""
    n_states, n_frames = len(outputs), end + 1 - start
    scores, totals = np.empty((n_frames, n_states), np.float32), np.empty((n_frames, n_states), np.float32)
    for i in range(n_frames):
        for j in range(n_states):
            totals[i, j] = DEAD
            if j <= i and n_states - j <= n_frames - i:
                output, row = np.int64(outputs[j]), work.rows[(start + i) % N_ROWS]
                scores[i, j] = score(table, work.streams, row, output) - table.biases[output]
                before = max(totals[i - 1, j], totals[i - 1, max(j - 1, 0)]) if i else np.float32(0)
                totals[i, j] = before + scores[i, j]
    j, total, length, mean, worst, last, last_but_one = n_states - 1, 0.0, 0, 0.0, np.inf, 0.0, 0.0
    for i in range(n_frames - 1, -1, -1):
        total, length = total + scores[i, j], length + 1
        if i == 0 or (j > 0 and totals[i - 1, j - 1] >= totals[i - 1, j]):
            mean += total / length / n_states
            if j < n_states - 2:
                worst = min(worst, (total / length + last + last_but_one) / 3)
            j, last, last_but_one, total, length = j - 1, total / length, last, 0.0, 0
    return totals[n_frames - 1, n_states - 1] / n_frames, mean, min(worst, mean)
