"""Token passing with a beam: only the states that some path has reached are scored.

A state keeps its best few paths that differ in their words, so a sentence comes with its runners-up. Every
path, in a sentence or not, accounts for every frame.
"""

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import lean_kernel, real, wide
from .layout import (
    AFTER,
    FIRST_STOP,
    HESITATION,
    NEVER,
    PARTING_FRAMES,
    QUIET,
    SILENCE_OUTPUT,
    STRANGER_OUTPUT,
    TALK,
    TALK_OUTPUT,
    Layout,
    Table,
)
from .paths import (
    DEAD,
    END,
    FULL_STOP,
    LONGEST,
    MAX_LINKS_BACK,
    MAX_WORDS,
    N_BEST,
    N_ROWS,
    NO_LINK,
    RIVAL_BEAM,
    RUN_ON,
    Beam,
    Costs,
    Work,
    full_stop_behind,
    link_on,
    mark_after,
    offer,
)
from .scores import score

_PAUSE = -0.5
_CROWD = 3000
"""With more states than this, the beam narrows."""
_NARROWEST = 15.0
_SILENT, _LONGEST_GAP = -1.5, 48
"""No name or phrase lasts through so many frames of silence. The frames stop soon after, and a path that was
still the best inside one would keep the sentence from ever ending."""
_SHOWN_AFTER = 12
"""Frames for which a word must have been over, to be told of before its sentence is."""


@lean_kernel
def _fan_out(
    graph: Layout, beam: Beam, count: int, stop: int, value: float, link: int, mark: int, t: int, least: float
) -> int:
    for fan in range(graph.fans[stop], graph.fans[stop + 1]):
        entered = value + graph.fan_costs[fan]
        if entered > least:
            for state in range(wide(graph.fan_states[fan, 0]), wide(graph.fan_states[fan, 1])):
                count = offer(beam, count, state, entered, link, wide(0), mark, t)
    return count


@lean_kernel
def _pass_on(graph: Layout, costs: Costs, work: Work, old: Beam, new: Beam, t: int) -> tuple[int, int]:
    """Move every path on by a frame, short of leaving its word. Returns the counts of states and arrivals."""
    status, none, zero = work.status[0], wide(NO_LINK), wide(0)
    least, first_word, count, n_arrivals = -status.beam, FIRST_STOP + len(graph.final_costs), zero, zero
    longest_word = LONGEST if status.n_quiet < _LONGEST_GAP else _LONGEST_GAP // 2
    for state in range(FIRST_STOP):  # These keep their slots.
        count = offer(new, count, state, DEAD, none, zero, zero, t)
    for slot in range(status.n_active):
        state = wide(old.states[slot])
        for k in range(N_BEST):
            token = old.tokens[slot, k]
            value, link, mark = real(token.score), wide(token.link), wide(token.mark)
            if value <= DEAD or value < old.tokens[slot, 0].score - RIVAL_BEAM:
                break
            if state < FIRST_STOP:
                onward = state if state < AFTER else (state + 1) % FIRST_STOP
                count = offer(new, count, onward, value, link, zero, mark, t)
                if state < AFTER:
                    turn, cost = (TALK, costs.talk_entry) if state == QUIET else (AFTER, 0.0)
                    count = offer(new, count, wide(turn), value + cost, link, zero, mark, t)
                    if k == 0 and state == TALK and value + costs.run_on > least:
                        link = link_on(work, wide(RUN_ON), link, zero, mark, t - 1, t - 1)
                    value += costs.run_on * (state == TALK)
                    for rule in range(len(work.starts) * (k == 0)):
                        count = _fan_out(
                            graph, new, count, wide(work.starts[rule]), value, link, mark, t, least
                        )
            elif value > least and t - token.start <= (LONGEST if state < first_word else longest_word):
                count = offer(new, count, state, value, link, zero, mark, token.start)
                if state < first_word:
                    count = _fan_out(graph, new, count, state - FIRST_STOP, value, link, mark, t, least)
                for child in range(wide(graph.children[state]), wide(graph.children[state + 1])):
                    count = offer(new, count, child, value, link, zero, mark, token.start)
                for ending in range(wide(graph.exits[state]), wide(graph.exits[state + 1])):
                    word, stop = graph.endings[ending, 0], wide(graph.endings[ending, 1])
                    ended, marked = value + graph.ending_costs[ending], mark
                    if t - token.start >= graph.endings[ending, 2] and ended > 0.7 * least:
                        if word != HESITATION:
                            marked = mark_after(mark, wide(graph.meanings[word]))
                        n_arrivals = offer(
                            work.arrivals, n_arrivals, stop, ended, link, ending, marked, token.start
                        )
    return count, n_arrivals


@lean_kernel
def _arrive(graph: Layout, costs: Costs, work: Work, new: Beam, count: int, n_arrivals: int, t: int) -> int:
    """The paths that ended a word in the last frame go on, pause, end their sentence, or give it up."""
    least, zero, links = -work.status[0].beam, wide(0), work.links
    for slot in range(n_arrivals):
        stop = wide(work.arrivals.states[slot])
        for k in range(N_BEST):
            token = work.arrivals.tokens[slot, k]
            value, link, mark = real(token.score), wide(token.link), wide(token.mark)
            if value <= DEAD:
                break
            ending, word = wide(token.ending), wide(graph.endings[token.ending, 0])
            link = link_on(work, word, link, ending, mark, token.start, t - 1)
            if graph.fans[stop] < graph.fans[stop + 1] and links[link].n_words < MAX_WORDS:
                count = offer(new, count, FIRST_STOP + stop, value + _PAUSE, link, zero, mark, t)
                count = _fan_out(graph, new, count, stop, value, link, mark, t, least)
            if graph.final_costs[stop] > NEVER:
                value += graph.final_costs[stop] + END
                ended = link_on(work, wide(FULL_STOP), link, zero, mark, t - 1, t - 1)
                count = offer(new, count, wide(AFTER), value, ended, zero, mark, t)
                value += costs.run_on
                if value > least:
                    ended = link_on(work, wide(RUN_ON), link, zero, mark, t - 1, t - 1)
                    ended = link_on(work, wide(FULL_STOP), ended, zero, mark, t - 1, t - 1)
                    count = offer(new, count, wide(TALK), value, ended, zero, mark, t)
                    for rule in range(len(work.starts) * (k == 0)):
                        count = _fan_out(
                            graph, new, count, wide(work.starts[rule]), value, ended, mark, t, least
                        )
            elif k == 0 and value + costs.abandon > new.tokens[TALK, 0].score:
                link = full_stop_behind(links, link, wide(1))
                mark = zero if link == NO_LINK else wide(links[link].mark)
                count = offer(new, count, wide(TALK), value + costs.abandon, link, zero, mark, t)
    return count


@lean_kernel
def _hear(graph: Layout, table: Table, costs: Costs, work: Work, beam: Beam, count: int, row: Floats) -> int:
    """Add the frame's scores, keeping all relative to the best path. Returns that path's slot."""
    scores, best, best_slot = work.scores, DEAD, 0
    for output in range(len(scores)):
        scores[output] = np.nan
    for output in range(TALK_OUTPUT, STRANGER_OUTPUT + 1):
        own, floor = score(table, work.streams, row, output), table.biases[output] + costs.talk_floor
        scores[output] = own if own > floor else floor
    for slot in range(count):
        output = wide(graph.outputs[beam.states[slot]])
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
    link = wide(token.link)
    first = full_stop_behind(links, link, wide(MAX_WORDS))
    if first != NO_LINK and t - links[first].end >= PARTING_FRAMES:
        gist = wide(links[first].mark) ^ links[first].end << 33
        gist ^= wide(first != full_stop_behind(links, link, wide(1))) << 32
        for k in range(1, N_BEST * (state == QUIET)):
            gist += wide(beam.tokens[QUIET, k].mark) * k * (beam.tokens[QUIET, k].score > -RIVAL_BEAM)
    elif first != NO_LINK or state >= FIRST_STOP:
        for _ in range(MAX_LINKS_BACK):
            if link == NO_LINK or t - links[link].end >= _SHOWN_AFTER:
                break
            link = wide(links[link].before)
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
    end = first + len(rows) if first + len(rows) < status.due else status.due
    for t in range(first, end):
        row = work.rows[t % N_ROWS]
        for column in range(len(row)):
            row[column] = rows[t - first, column]
        old, new = (work.odd, work.even) if status.side else (work.even, work.odd)
        count, n_arrivals = _pass_on(graph, costs, work, old, new, t)
        count = _arrive(graph, costs, work, new, count, n_arrivals, t)
        best = _hear(graph, table, costs, work, new, count, row)
        status.side, status.n_active = 1 - status.side, count
        status.n_quiet = status.n_quiet + 1 if work.scores[SILENCE_OUTPUT] > _SILENT else 0
        if count > _CROWD:
            status.beam = 0.9 * status.beam if 0.9 * status.beam > _NARROWEST else _NARROWEST
        else:
            status.beam = 1.05 * status.beam if 1.05 * status.beam < costs.beam else costs.beam
        if _look(graph, work, new, best, t):
            return t + 1 - first, True
    return end - first, False
