"""Token passing with a beam: only the states that some path has reached are scored.

A state keeps its best few paths that differ in their words, so a sentence comes with its alternatives. Every
path, in a sentence or not, accounts for every frame.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.jit import allocation_free_kernel, real, wide
from .layout import (
    AFTER,
    FIRST_NODE,
    FRAGMENT,
    GARBAGE,
    GARBAGE_OUTPUT,
    HESITATION,
    NEVER,
    OOV_OUTPUT,
    PARTING_FRAMES,
    SILENCE,
    SILENCE_OUTPUT,
    Layout,
    Table,
)
from .paths import (
    ALTERNATIVE_BEAM,
    DEAD,
    END,
    LONGEST,
    MAX_TRACE,
    MAX_WORDS,
    N_BEST,
    N_ROWS,
    NO_POINTER,
    RUN_ON,
    SENTENCE_END,
    Beam,
    Costs,
    Workspace,
    add_backpointer,
    history_after,
    offer,
    sentence_end_behind,
)
from .scores import score

_PAUSE = -0.5
"""Entering a pause between words costs a little, so that a path without one wins a tie."""
_WORD_END_BEAM = 0.7
"""Word ends are pruned with this share of the beam, because each one fans out to many states."""
_CROWD = 3000
"""With more active states than this the beam narrows, which bounds the time that a frame takes."""
_NARROWEST = 15.0
"""The beam never narrows below this, which still lets a path pay the dearest word's entry."""
_SILENT, _LONGEST_GAP = -1.5, 48
"""No name or phrase lasts through so many frames of silence. The frames stop soon after, and a path that was
still the best inside one would keep the sentence from ever ending."""
_LINGERING, _CLOSE = 20, 30.0
"""In noise the frames can stop before that. So a sentence that ended so many frames ago, and scores within
so much of the best path, counts as ended until speech goes on."""
_SHOWN_AFTER = 12
"""Frames for which a word must have been over, to be reported in a partial result."""


@allocation_free_kernel
def _fan_out(
    graph: Layout,
    beam: Beam,
    count: int,
    node: int,
    value: float,
    pointer: int,
    history: int,
    t: int,
    least: float,
) -> int:
    for fan in range(graph.fans[node], graph.fans[node + 1]):
        entered = value + graph.fan_costs[fan]
        if entered > least:
            for state in range(wide(graph.fan_states[fan, 0]), wide(graph.fan_states[fan, 1])):
                count = offer(beam, count, state, entered, pointer, wide(0), history, t)
    return count


@allocation_free_kernel
def _pass_on(
    graph: Layout, costs: Costs, workspace: Workspace, old: Beam, new: Beam, t: int
) -> tuple[int, int]:
    """Move every path on by a frame, short of leaving its word. Returns the counts of states and arrivals."""
    status, none, zero = workspace.status[0], wide(NO_POINTER), wide(0)
    least, first_word, count, n_arrivals = -status.beam, FIRST_NODE + len(graph.final_costs), zero, zero
    longest_word = LONGEST if status.n_quiet < _LONGEST_GAP else _LONGEST_GAP // 2
    for state in range(FIRST_NODE):  # These keep their slots.
        count = offer(new, count, state, DEAD, none, zero, zero, t)
    for slot in range(status.n_active):
        state = wide(old.states[slot])
        for k in range(N_BEST):
            token = old.tokens[slot, k]
            value, pointer, history = real(token.score), wide(token.pointer), wide(token.history)
            if value <= DEAD or value < old.tokens[slot, 0].score - ALTERNATIVE_BEAM:
                break
            if state < FIRST_NODE:
                onward = state if state < AFTER else (state + 1) % FIRST_NODE
                count = offer(new, count, onward, value, pointer, zero, history, t)
                if state < AFTER:
                    turn, cost = (GARBAGE, costs.garbage_entry) if state == SILENCE else (AFTER, 0.0)
                    count = offer(new, count, wide(turn), value + cost, pointer, zero, history, t)
                    if k == 0 and state == GARBAGE and value + costs.run_on > least:
                        pointer = add_backpointer(
                            workspace, wide(RUN_ON), pointer, zero, history, t - 1, t - 1
                        )
                    value += costs.run_on * (state == GARBAGE)
                    for rule in range(len(workspace.starts) * (k == 0)):
                        count = _fan_out(
                            graph, new, count, wide(workspace.starts[rule]), value, pointer, history, t, least
                        )
            elif value > least and t - token.start <= (LONGEST if state < first_word else longest_word):
                count = offer(new, count, state, value, pointer, zero, history, token.start)
                if state < first_word:
                    count = _fan_out(graph, new, count, state - FIRST_NODE, value, pointer, history, t, least)
                for child in range(wide(graph.children[state]), wide(graph.children[state + 1])):
                    count = offer(new, count, child, value, pointer, zero, history, token.start)
                for ending in range(wide(graph.exits[state]), wide(graph.exits[state + 1])):
                    word, node = graph.endings[ending, 0], wide(graph.endings[ending, 1])
                    ended, extended = value + graph.ending_costs[ending], history
                    if t - token.start >= graph.endings[ending, 2] and ended > _WORD_END_BEAM * least:
                        if word != HESITATION:
                            extended = history_after(history, wide(graph.meanings[word]))
                        n_arrivals = offer(
                            workspace.arrivals,
                            n_arrivals,
                            node,
                            ended,
                            pointer,
                            ending,
                            extended,
                            token.start,
                        )
    return count, n_arrivals


@allocation_free_kernel
def _arrive(
    graph: Layout, costs: Costs, workspace: Workspace, new: Beam, count: int, n_arrivals: int, t: int
) -> int:
    """The paths that ended a word in the last frame go on, pause, end their sentence, or give it up."""
    least, zero, backpointers = -workspace.status[0].beam, wide(0), workspace.backpointers
    for slot in range(n_arrivals):
        node = wide(workspace.arrivals.states[slot])
        for k in range(N_BEST):
            token = workspace.arrivals.tokens[slot, k]
            value, pointer, history = real(token.score), wide(token.pointer), wide(token.history)
            if value <= DEAD:
                break
            ending, word = wide(token.ending), wide(graph.endings[token.ending, 0])
            pointer = add_backpointer(workspace, word, pointer, ending, history, token.start, t - 1)
            if graph.fans[node] < graph.fans[node + 1] and backpointers[pointer].n_words < MAX_WORDS:
                count = offer(new, count, FIRST_NODE + node, value + _PAUSE, pointer, zero, history, t)
                count = _fan_out(graph, new, count, node, value, pointer, history, t, least)
            if graph.final_costs[node] > NEVER:
                closed = value + graph.final_costs[node] + END
                ended = add_backpointer(workspace, wide(SENTENCE_END), pointer, zero, history, t - 1, t - 1)
                count = offer(new, count, wide(AFTER), closed, ended, zero, history, t)
            # Only a pause ends a fragment, or other talk would be cut into them.
            if graph.final_costs[node] > NEVER and graph.final_costs[node] != FRAGMENT:
                value += graph.final_costs[node] + END
                value += costs.run_on
                if value > least:
                    ended = add_backpointer(workspace, wide(RUN_ON), pointer, zero, history, t - 1, t - 1)
                    ended = add_backpointer(workspace, wide(SENTENCE_END), ended, zero, history, t - 1, t - 1)
                    count = offer(new, count, wide(GARBAGE), value, ended, zero, history, t)
                    for rule in range(len(workspace.starts) * (k == 0)):
                        count = _fan_out(
                            graph, new, count, wide(workspace.starts[rule]), value, ended, history, t, least
                        )
            elif k == 0 and value + costs.abandon > new.tokens[GARBAGE, 0].score:
                pointer = sentence_end_behind(backpointers, pointer, wide(1))
                history = zero if pointer == NO_POINTER else wide(backpointers[pointer].history)
                count = offer(new, count, wide(GARBAGE), value + costs.abandon, pointer, zero, history, t)
    return count


@allocation_free_kernel
def _add_scores(
    graph: Layout, table: Table, costs: Costs, workspace: Workspace, beam: Beam, count: int, row: Floats
) -> int:
    """Add the frame's scores, keeping all relative to the best path. Returns that path's slot."""
    scores, best, best_slot = workspace.scores, DEAD, 0
    for output in range(len(scores)):
        scores[output] = np.nan
    for output in range(GARBAGE_OUTPUT, OOV_OUTPUT + 1):
        own, floor = score(table, workspace.streams, row, output), table.biases[output] + costs.garbage_floor
        scores[output] = own if own > floor else floor
    for slot in range(count):
        output = wide(graph.outputs[beam.states[slot]])
        if np.isnan(scores[output]):
            scores[output] = score(table, workspace.streams, row, output)
        if beam.tokens[slot, 0].score + scores[output] > best:
            best, best_slot = beam.tokens[slot, 0].score + scores[output], slot
    for slot in range(count):
        gain = scores[graph.outputs[beam.states[slot]]] - best
        for k in range(N_BEST):
            token = beam.tokens[slot, k]
            token.score = token.score + gain if token.score + gain > NEVER else DEAD
    return best_slot


@allocation_free_kernel
def _is_lingering(backpointers: NDArray[Any], beam: Beam, slot: int, t: int) -> bool:
    """Whether the path in this slot is inside a word, though a close one has long since ended a sentence."""
    quiet, pointer = beam.tokens[SILENCE, 0], wide(beam.tokens[SILENCE, 0].pointer)
    if quiet.score < -_CLOSE or pointer == NO_POINTER or backpointers[pointer].word != SENTENCE_END:
        return False
    own = sentence_end_behind(backpointers, wide(beam.tokens[slot, 0].pointer), wide(MAX_WORDS))
    return own == NO_POINTER and t - backpointers[pointer].end >= _LINGERING


@allocation_free_kernel
def _note_best(graph: Layout, workspace: Workspace, beam: Beam, slot: int, t: int) -> bool:
    """Note the best path in the status, and return whether there is something new to report."""
    status, backpointers, token, state = (
        workspace.status[0],
        workspace.backpointers,
        beam.tokens[slot, 0],
        beam.states[slot],
    )
    if FIRST_NODE <= state < FIRST_NODE + len(graph.final_costs):
        for k in range(N_BEST):  # In a pause, a sentence that could end here counts as ended.
            other = beam.tokens[SILENCE, k]
            if other.score > DEAD and other.history == token.history and state != SILENCE:
                token, state = other, SILENCE
    elif state >= FIRST_NODE and _is_lingering(backpointers, beam, slot, t):
        token, state = beam.tokens[SILENCE, 0], SILENCE
    pointer = wide(token.pointer)
    first = sentence_end_behind(backpointers, pointer, wide(MAX_WORDS))
    if first != NO_POINTER and t - backpointers[first].end >= PARTING_FRAMES:
        digest = wide(backpointers[first].history) ^ backpointers[first].end << 33
        digest ^= wide(first != sentence_end_behind(backpointers, pointer, wide(1))) << 32
        for k in range(1, N_BEST * (state == SILENCE)):
            digest += (
                wide(beam.tokens[SILENCE, k].history)
                * k
                * (beam.tokens[SILENCE, k].score > -ALTERNATIVE_BEAM)
            )
    elif first != NO_POINTER or state >= FIRST_NODE:
        for _ in range(MAX_TRACE):
            if pointer == NO_POINTER or t - backpointers[pointer].end >= _SHOWN_AFTER:
                break
            pointer = wide(backpointers[pointer].before)
        first, digest = (
            NO_POINTER,
            -1
            - (
                0
                if pointer == NO_POINTER or not backpointers[pointer].n_words
                else backpointers[pointer].history
            ),
        )
    else:
        digest = 0
    is_new, status.digest = digest != status.digest, digest
    status.state, status.pointer, status.sentence_end = state, pointer, first
    return is_new


@allocation_free_kernel
def advance(
    graph: Layout, table: Table, costs: Costs, workspace: Workspace, first: int, rows: Floats
) -> tuple[int, bool]:
    """Search until there is news or a sentence is due. Returns the frames done, and whether there is news."""
    status = workspace.status[0]
    end = first + len(rows) if first + len(rows) < status.due else status.due
    for t in range(first, end):
        row = workspace.rows[t % N_ROWS]
        for column in range(len(row)):
            row[column] = rows[t - first, column]
        old, new = (workspace.odd, workspace.even) if status.side else (workspace.even, workspace.odd)
        count, n_arrivals = _pass_on(graph, costs, workspace, old, new, t)
        count = _arrive(graph, costs, workspace, new, count, n_arrivals, t)
        best = _add_scores(graph, table, costs, workspace, new, count, row)
        status.side, status.n_active = 1 - status.side, count
        status.n_quiet = status.n_quiet + 1 if workspace.scores[SILENCE_OUTPUT] > _SILENT else 0
        if count > _CROWD:
            status.beam = 0.9 * status.beam if 0.9 * status.beam > _NARROWEST else _NARROWEST
        else:
            status.beam = 1.05 * status.beam if 1.05 * status.beam < costs.beam else costs.beam
        if _note_best(graph, workspace, new, best, t):
            return t + 1 - first, True
    return end - first, False
