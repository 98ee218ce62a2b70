"""A worker's search of one word graph. It sends a `Report` whenever its best paths change."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Ints, Mask
from ...dsp.pinned import pinned
from ..search.memberships import Stream, layout, row_width
from ..stages import Arc, Block, Endpoint, Path, Report
from . import paths
from .layout import FIRST_NODE, HESITATION, SILENCE, Layout, Table
from .paths import DEAD, DECIDED, NO_POINTER, RUN_ON, SENTENCE_END, Beam, Costs, Workspace
from .scores import match
from .tokens import advance

_NOT_DUE = 1 << 62
_STEADY = 20
"""A sentence is final once it has stayed the best for this many frames, about a quarter of a second."""
_STEADY_BEFORE_NEXT = 8
"""It waits only this long once the next sentence has ended too, since the evidence is then in."""
_STALE = 200
"""A sentence that has come out on top only this long after its end is dropped."""


class _Backpointer(NamedTuple):
    number: int
    word: int
    before: int
    ending: int
    history: int
    n_words: int
    logit: float
    start: int
    end: int


def _beam(n_states: int) -> Beam:
    size = min(n_states, paths.MAX_ACTIVE)
    return Beam(np.zeros((size, paths.N_BEST), paths.TOKEN), np.zeros(size, "i4"), np.zeros(n_states, "i4"))


class GraphSearch:
    """Searches the vocabulary's grammar of this `number`.

    `patience` is the frames of quiet that end a sentence which could go on.
    """

    def __init__(
        self,
        graph: Layout,
        table: Table,
        streams: Sequence[Stream],
        costs: Costs,
        number: int,
        patience: int,
    ) -> None:
        self._graph, self._table, self._costs = pinned(graph), pinned(table), pinned(costs)
        self._number, self._patience = number, patience
        self._all_rules = Workspace(
            _beam(len(graph.outputs)),
            _beam(len(graph.outputs)),
            _beam(len(graph.final_costs)),
            np.zeros(paths.N_BACKPOINTERS, paths.BACKPOINTER),
            np.zeros(1, paths.STATUS),
            graph.starts,
            layout(streams),
            np.zeros((paths.N_ROWS, row_width(streams)), np.float32),
            np.zeros(len(table.biases), np.float32),
            *np.zeros((2, paths.LONGEST + 1, paths.LONGEST + 1), np.float32),
        )
        self._status = self._all_rules.status[0]
        self.restart(np.ones(len(graph.starts), bool))
        # Kernels load or compile at their first call, which must not be a frame with a deadline.
        advance(self._graph, self._table, self._costs, self._workspace, 0, self._workspace.rows[:0])
        paths.decide(self._workspace.backpointers, self._beam, 0, 0)
        match(self._table, self._workspace, graph.outputs[:1], 0, 0)

    @property
    def idle(self) -> bool:
        return not len(self._workspace.starts)

    def restart(self, rules: Mask) -> None:
        self._workspace = pinned(self._all_rules._replace(starts=self._graph.starts[rules]))
        self._forget()
        self._next_frame = 0

    def _forget(self) -> None:
        self._workspace.status[0] = 0, 2, 0, _NOT_DUE, 0, SILENCE, NO_POINTER, NO_POINTER, self._costs.beam, 0
        # The search may start inside speech, as when it takes over from the wake phrase.
        self._beam.states[:2], self._beam.tokens[:2] = (0, 1), (DEAD, NO_POINTER, 0, 0, 0)
        self._beam.tokens["score"][:2, 0] = 0
        self._history: int | None = None
        self._alternatives: list[Path] = []

    @property
    def _beam(self) -> Beam:
        return self._workspace.odd if self._status["side"] else self._workspace.even

    def process(self, block: Block) -> list[Report]:
        """A sentence lasts through missing frames, since the gate leaves out long pauses. A word does not."""
        if block.first < self._next_frame:
            self._forget()
        elif block.first > self._next_frame:
            beam, count = self._beam, self._status["n_active"]
            beam.tokens["score"][:count][beam.states[:count] >= self._graph.children[0]] = DEAD
        t, self._next_frame = block.first, block.first + len(block.rows)
        reports = []
        while t < self._next_frame:
            if self._status["due"] <= t:
                self._decide()
            rows = block.rows[t - block.first :]
            n_done, is_news = advance(self._graph, self._table, self._costs, self._workspace, t, rows)
            t += n_done
            if is_news:
                reports.append(self._report(t - 1))
        return reports

    def _decide(self) -> None:
        status, beam = self._status, self._beam
        paths.decide(self._workspace.backpointers, beam, int(status["n_active"]), self._history or 0)
        status["due"], status["digest"], self._history = _NOT_DUE, 0, None
        # Some path must always be outside the sentences.
        if beam.tokens[1, 0]["score"] <= DEAD:
            beam.tokens[1, 0] = -self._costs.beam, NO_POINTER, 0, 0, 0

    def _path(self, number: int) -> list[_Backpointer]:
        """Trace back to the last decided sentence, and return the back-pointers, earliest first."""
        path: list[_Backpointer] = []
        while number != NO_POINTER and len(path) < paths.MAX_TRACE:
            pointer = _Backpointer(number, *self._workspace.backpointers[number].item())
            if pointer.word == DECIDED or (
                path and pointer.end > path[-1].start
            ):  # Or the ring has come round.
                break
            path.append(pointer)
            number = pointer.before
        return path[::-1]

    def _arcs(self, path: Sequence[_Backpointer], t: int) -> list[Arc]:
        arcs = []
        for pointer in path:
            if pointer.word >= 0:
                arcs.append(Arc(pointer.word, pointer.start, pointer.end, self._logit(pointer, t)))
            elif pointer.word == RUN_ON:
                arcs.append(Arc(None, pointer.start, pointer.end, 0.0))
        return arcs

    def _report(self, t: int) -> Report:
        status = self._status
        path = self._path(int(status["pointer"]))
        ends = [at for at, pointer in enumerate(path) if pointer.word == SENTENCE_END]
        if status["sentence_end"] == NO_POINTER or not ends:
            status["due"], self._history = _NOT_DUE, None
            return Report(self._number, t, [Path(self._arcs(path, t), 0.0)] if status["digest"] else [])

        sentence, last = path[: ends[0]], path[ends[0]]
        if last.history != self._history:
            self._history, self._alternatives, status["due"] = last.history, [], t + _STEADY
        if t - last.end > _STALE:
            self._decide()
            return Report(self._number, t, [])
        start = min((pointer.start for pointer in sentence if pointer.word > HESITATION), default=last.end)
        if len(ends) > 1:
            status["due"] = min(status["due"], t + _STEADY_BEFORE_NEXT)
        elif status["state"] == SILENCE:
            self._alternatives = self._find_alternatives(last.history, start, t)
        if len(ends) == 1 and self._may_go_on(last.history):
            status["due"] = max(status["due"], last.end + self._patience)
        n_best = [Path(self._arcs(sentence, t), 0.0), *self._alternatives]
        return Report(self._number, t, n_best, Endpoint(last.end, int(status["due"])))

    def _may_go_on(self, history: int) -> bool:
        beam, count = self._beam, self._status["n_active"]
        best = beam.states[beam.tokens["score"][:count, 0].argmax()]
        if self._status["state"] == SILENCE and best >= self._graph.children[0]:  # It is inside a word.
            return True
        nodes = beam.states[:count] - FIRST_NODE
        paused = beam.tokens[:count][(nodes >= 0) & (nodes < len(self._graph.final_costs))]
        return bool(((paused["history"] == history) & (paused["score"] > DEAD)).any())

    def _find_alternatives(self, history: int, start: int, t: int) -> list[Path]:
        quiet, found = self._beam.tokens[SILENCE].tolist(), []
        own = max((score for score, _, _, other, _ in quiet if other == history), default=DEAD)
        for score, pointer, _, other, _ in quiet:
            if other != history and score > max(DEAD, own - paths.ALTERNATIVE_BEAM):
                arcs = self._arcs([each for each in self._path(pointer) if each.end >= start - 1], t)
                found.append(Path(arcs, min(score - own, 0.0)))
        return found

    def _logit(self, pointer: _Backpointer, t: int) -> float:
        """A word is looked at state by state, since a long vowel can hide a missing consonant."""
        if not math.isnan(pointer.logit):
            return pointer.logit
        balance, worst, centre, slope = self._graph.scoring[self._graph.endings[pointer.ending, 3]].tolist()
        outputs, logit = self._outputs(pointer.ending), 0.0
        if (
            slope
            and t - pointer.start < paths.N_ROWS
            and len(outputs) <= pointer.end + 1 - pointer.start <= paths.LONGEST + 1
        ):
            frames, states, three = match(self._table, self._workspace, outputs, pointer.start, pointer.end)
            logit = slope * (frames + balance * (states - frames) + worst * (three - frames) - centre)
        self._workspace.backpointers["logit"][pointer.number] = logit = logit if math.isfinite(logit) else 0.0
        return float(np.float32(logit))

    def _outputs(self, ending: int) -> Ints:
        graph = self._graph
        states = [graph.exits.searchsorted(np.int32(ending), "right") - 1]
        while states[-1] >= graph.children[0] and len(states) < paths.LONGEST:
            states.append(graph.children.searchsorted(np.int32(states[-1]), "right") - 1)
        return graph.outputs[np.clip(states[::-1], 0, len(graph.outputs) - 1)]
