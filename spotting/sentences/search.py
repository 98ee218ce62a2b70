"""A worker's search of one word graph, and the reports that it sends.

Worker protocol 1 carries only candidates, so a report is a run of them from one frame: the best path's words,
each rival's words behind a `RIVAL` whose logit is its margin, and a last one that says how things stand.
A report replaces the one before it. A sentence is final if none has come by the frame at which it is due.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...dsp.arrays import Ints, Mask
from ...dsp.pinned import pinned
from ..search.memberships import Stream, layout, row_width
from ..stages import CANDIDATE, NO_CANDIDATES, Block, Candidates
from . import paths
from .layout import FIRST_STOP, HESITATION, QUIET, Layout, Table
from .paths import DEAD, DECIDED, FULL_STOP, NO_LINK, RUN_ON, Beam, Costs, Work
from .scores import match
from .tokens import advance

MARKERS = ("talk", "rival", "nothing", "under way", "ended")
"""They follow a graph's words among the plan's. The logit of `ended` is the frames until it is due."""
TALK, RIVAL, NOTHING, UNDER_WAY, ENDED = range(len(MARKERS))

_NOT_DUE = 1 << 62
_STEADY = 20
"""Frames for which a sentence must stay the best."""
_STEADY_BEFORE_NEXT = 8
_STALE = 200
"""A sentence that has come out on top only this long after its end is dropped."""

_Row = tuple[int, int, int, float]
"""A candidate without its frame."""


class _Link(NamedTuple):
    number: int
    word: int
    before: int
    ending: int
    mark: int
    n_words: int
    logit: float
    start: int
    end: int


def _beam(n_states: int) -> Beam:
    size = min(n_states, paths.MAX_ACTIVE)
    return Beam(np.zeros((size, paths.N_BEST), paths.TOKEN), np.zeros(size, "i4"), np.zeros(n_states, "i4"))


class GraphSearch:
    """`first_word` is the plan's number for the graph's first. `patience` is the frames of quiet that end a
    sentence which could go on."""

    asleep = False

    def __init__(
        self,
        graph: Layout,
        table: Table,
        streams: Sequence[Stream],
        costs: Costs,
        first_word: int,
        patience: int,
    ) -> None:
        self._graph, self._table, self._costs = pinned(graph), pinned(table), pinned(costs)
        self._first_word, self._markers, self._patience = (
            first_word,
            first_word + len(graph.meanings),
            patience,
        )
        self._room = Work(
            _beam(len(graph.outputs)),
            _beam(len(graph.outputs)),
            _beam(len(graph.final_costs)),
            np.zeros(paths.N_LINKS, paths.LINK),
            np.zeros(1, paths.STATUS),
            graph.starts,
            layout(streams),
            np.zeros((paths.N_ROWS, row_width(streams)), np.float32),
            np.zeros(len(table.biases), np.float32),
            *np.zeros((2, paths.LONGEST + 1, paths.LONGEST + 1), np.float32),
        )
        self._status = self._room.status[0]
        self.restart(np.ones(len(graph.starts), bool))
        # Kernels load or compile at their first call, which must not be a frame with a deadline.
        advance(self._graph, self._table, self._costs, self._work, 0, self._work.rows[:0])
        paths.decide(self._work.links, self._beam, 0, 0)
        match(self._table, self._work, graph.outputs[:1], 0, 0)

    @property
    def idle(self) -> bool:
        return not len(self._work.starts)

    def restart(self, rules: Mask) -> None:
        self._work = pinned(self._room._replace(starts=self._graph.starts[rules]))
        self._forget()
        self._next_frame = 0

    def _forget(self) -> None:
        self._work.status[0] = 0, 2, 0, _NOT_DUE, 0, QUIET, NO_LINK, NO_LINK, self._costs.beam, 0
        # The search may start inside speech, as when it takes over from the wake phrase.
        self._beam.states[:2], self._beam.tokens[:2] = (0, 1), (DEAD, NO_LINK, 0, 0, 0)
        self._beam.tokens["score"][:2, 0] = 0
        self._mark: int | None = None
        self._rivals: list[_Row] = []

    @property
    def _beam(self) -> Beam:
        return self._work.odd if self._status["side"] else self._work.even

    def process(self, block: Block) -> Candidates:
        """A sentence lasts through missing frames, since the gate leaves out long pauses. A word does not."""
        if block.first < self._next_frame:
            self._forget()
        elif block.first > self._next_frame:
            beam, count = self._beam, self._status["n_active"]
            beam.tokens["score"][:count][beam.states[:count] >= self._graph.children[0]] = DEAD
        t, self._next_frame = block.first, block.first + len(block.rows)
        found: list[tuple[Any, ...]] = []
        while t < self._next_frame:
            if self._status["due"] <= t:
                self._decide()
            rows = block.rows[t - block.first :]
            n_done, is_news = advance(self._graph, self._table, self._costs, self._work, t, rows)
            t += n_done
            if is_news:
                found += [(t - 1, *row) for row in self._report(t - 1)]
        return np.array(found, CANDIDATE) if found else NO_CANDIDATES

    def _decide(self) -> None:
        status, beam = self._status, self._beam
        paths.decide(self._work.links, beam, int(status["n_active"]), self._mark or 0)
        status["due"], status["gist"], self._mark = _NOT_DUE, 0, None
        # Some path must always be outside the sentences.
        if beam.tokens[1, 0]["score"] <= DEAD:
            beam.tokens[1, 0] = -self._costs.beam, NO_LINK, 0, 0, 0

    def _path(self, number: int) -> list[_Link]:
        """The links that are not decided yet, earliest first."""
        path: list[_Link] = []
        while number != NO_LINK and len(path) < paths.MAX_LINKS_BACK:
            link = _Link(number, *self._work.links[number].item())
            if link.word == DECIDED or (path and link.end > path[-1].start):  # Or the ring has come round.
                break
            path.append(link)
            number = link.before
        return path[::-1]

    def _words(self, path: Sequence[_Link], t: int | None = None) -> list[_Row]:
        """With `t`, the present frame, each gets its score."""
        rows = []
        for link in path:
            if link.word >= 0:
                logit = 0.0 if t is None else self._logit(link, t)
                rows.append((link.start, link.end, self._first_word + link.word, logit))
            elif link.word == RUN_ON:
                rows.append((link.start, link.end, self._markers + TALK, 0.0))
        return rows

    def _report(self, t: int) -> list[_Row]:
        status = self._status
        path = self._path(int(status["link"]))
        ends = [at for at, link in enumerate(path) if link.word == FULL_STOP]
        if status["full_stop"] == NO_LINK or not ends:
            status["due"], self._mark = _NOT_DUE, None
            if not status["gist"]:
                return [(t, t, self._markers + NOTHING, 0.0)]
            return [*self._words(path, t), (t, t, self._markers + UNDER_WAY, 0.0)]

        sentence, last = path[: ends[0]], path[ends[0]]
        if last.mark != self._mark:
            self._mark, self._rivals, status["due"] = last.mark, [], t + _STEADY
        if t - last.end > _STALE:
            self._decide()
            return [(t, t, self._markers + NOTHING, 0.0)]
        start = min((link.start for link in sentence if link.word > HESITATION), default=last.end)
        if len(ends) > 1:
            status["due"] = min(status["due"], t + _STEADY_BEFORE_NEXT)
        elif status["state"] == QUIET:
            self._rivals = self._runners_up(last.mark, start, t)
        if len(ends) == 1 and self._may_go_on(last.mark):
            status["due"] = max(status["due"], last.end + self._patience)
        closing = start, last.end, self._markers + ENDED, float(status["due"] - t)
        return [*self._words(sentence, t), *self._rivals, closing]

    def _may_go_on(self, mark: int) -> bool:
        beam, count = self._beam, self._status["n_active"]
        stops = beam.states[:count] - FIRST_STOP
        paused = beam.tokens[:count][(stops >= 0) & (stops < len(self._graph.final_costs))]
        return bool(((paused["mark"] == mark) & (paused["score"] > DEAD)).any())

    def _runners_up(self, mark: int, start: int, t: int) -> list[_Row]:
        quiet, rows = self._beam.tokens[QUIET].tolist(), []
        own = max((score for score, _, _, other, _ in quiet if other == mark), default=DEAD)
        for score, link, _, other, _ in quiet:
            if other != mark and score > max(DEAD, own - paths.RIVAL_BEAM):
                words = self._words([each for each in self._path(link) if each.end >= start - 1])
                rows += [(t, t, self._markers + RIVAL, max(own - score, 0.0)), *words]
        return rows

    def _logit(self, link: _Link, t: int) -> float:
        """A word is looked at state by state, since a long vowel can hide a missing consonant."""
        if not math.isnan(link.logit):
            return link.logit
        balance, worst, centre, slope = self._graph.scoring[self._graph.endings[link.ending, 3]].tolist()
        outputs, logit = self._outputs(link.ending), 0.0
        if (
            slope
            and t - link.start < paths.N_ROWS
            and len(outputs) <= link.end + 1 - link.start <= paths.LONGEST + 1
        ):
            frames, states, three = match(self._table, self._work, outputs, link.start, link.end)
            logit = slope * (frames + balance * (states - frames) + worst * (three - frames) - centre)
        self._work.links["logit"][link.number] = logit = logit if math.isfinite(logit) else 0.0
        return float(np.float32(logit))

    def _outputs(self, ending: int) -> Ints:
        graph = self._graph
        states = [graph.exits.searchsorted(np.int32(ending), "right") - 1]
        while states[-1] >= graph.children[0] and len(states) < paths.LONGEST:
            states.append(graph.children.searchsorted(np.int32(states[-1]), "right") - 1)
        return graph.outputs[np.clip(states[::-1], 0, len(graph.outputs) - 1)]
