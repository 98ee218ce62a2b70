"""At the master: from the reports of the word graphs to phrases and utterances."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...dsp import RATE
from ...dsp.arrays import Mask
from ..grammar.graph import Grammar
from ..search.peaks import NEAR
from ..stages import NO_CANDIDATES, UNKNOWN, Candidates, Detection, Phrase, Picked, Picker, Rival, Utterance
from .search import ENDED, MARKERS, NOTHING, RIVAL, TALK

_SLOPE, _CENTRE = 1.5, 1.15
"""A sentence's logit, from the mean of its words'. These were fitted on speakers set aside."""
_LENGTH, _USUAL_LETTERS = 1.0, 14
"""A longer sentence matches by chance less easily."""
_MISSING, _MISSING_SLOPE, _SLURRED_LETTERS = -3.0, 0.6, 3
"""A word below this logit was probably not said, and counts again. Little words are often slurred."""
_TOUCHED = 3.0
"""Taken off for speech directly before it, and again for speech directly after."""


class Said(NamedTuple):
    start: int
    end: int
    word: int
    """Among the graph's; the markers follow them."""
    logit: float


class _Report(NamedTuple):
    frame: int
    words: list[Said]
    last: Said


@dataclass(frozen=True)
class Reading:
    """How one graph's reports are read."""

    grammar: Grammar
    names: Sequence[str]
    thresholds: Sequence[float]
    """The name and the lowest accepted logit of each word."""
    first_word: int
    hop: int
    gives_phrases: bool
    """Otherwise it gives utterances, whole or in part, however doubtful."""

    def detection(self, said: Said) -> Detection:
        seconds, word = self.hop / RATE, self.names[said.word] if said.word < len(self.names) else UNKNOWN
        start, end = round((said.start + 0.5) * seconds, 3), round((said.end + 1.5) * seconds, 3)
        return Detection(word, start, end, _score(said.logit))


def _score(logit: float) -> float:
    return round(1 / (1 + math.exp(-max(logit, -20))), 4)


def _sentence_logit(words: Sequence[tuple[str, float]]) -> float:
    """Words count by their letters. By their frames, one that was never said would count for least."""
    n_letters = sum(len(word) for word, _ in words)
    mean = sum(len(word) * logit for word, logit in words) / n_letters
    worst = min([_MISSING, *(logit for word, logit in words if len(word) > _SLURRED_LETTERS)])
    length = _LENGTH * math.log(n_letters / _USUAL_LETTERS)
    return _SLOPE * (mean - _CENTRE) + _MISSING_SLOPE * (worst - _MISSING) + length


class _Reports:
    """One graph's. They come from one worker, so they are in order, though a replay starts over."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._n_words = reading, len(reading.names)
        self._words: list[Said] = []
        self._frame = -1
        self._waiting: deque[_Report] = deque()
        self._draft: _Report | None = None
        self._decided = -1
        """The end of the last sentence."""
        self._shown = False

    @property
    def deciding(self) -> bool:
        return bool(self._draft or self._waiting)

    def add(self, candidates: Candidates) -> None:
        first = self._reading.first_word
        for frame, start, end, word, logit in candidates.tolist():
            if 0 <= word - first < self._n_words + len(MARKERS):
                if frame != self._frame:
                    self._frame, self._words = frame, []
                said = Said(start, end, word - first, logit)
                if said.word - self._n_words in (TALK, RIVAL) or said.word < self._n_words:
                    self._words.append(said)
                else:
                    self._waiting.append(_Report(frame, self._words, said))
                    self._words = []

    def read(self, upto: float) -> Iterator[tuple[int, Picked]]:
        """What is known before frame `upto`, each with the frame at which it became so."""
        while True:
            report = self._waiting.popleft() if self._waiting and self._waiting[0].frame < upto else None
            if self._draft and (due := self._draft.frame + round(self._draft.last.logit)) <= (
                report.frame if report else upto
            ):
                yield due, self._final(self._draft)
                self._draft = None
            if report is None:
                return
            kind = report.last.word - self._n_words
            self._draft = report if kind == ENDED else None
            if not self._reading.gives_phrases and (kind != NOTHING or self._shown):
                self._shown = kind != NOTHING
                yield report.frame + 1, Picked([], [], [self._utterance(report, self._shown)])

    def _parts(self, report: _Report) -> list[tuple[float, list[Said]]]:
        """The best path's words and each rival's, less those that a replay has brought up again."""
        parts: list[tuple[float, list[Said]]] = [(0, [])]
        for said in report.words:
            if said.word == self._n_words + RIVAL:
                parts.append((said.logit, []))
            elif said.start + said.end > 2 * self._decided:
                parts[-1][1].append(said)
        return parts

    def _final(self, report: _Report) -> Picked:
        if self._reading.gives_phrases:
            picked = Picked(self._phrase(self._parts(report)[0][1]), [])
        else:
            utterance, self._shown = replace(self._utterance(report, False), is_over=True), False
            picked = Picked([], self._near_misses(self._parts(report)[0][1]), [utterance])
        self._decided = max(self._decided, report.last.end)
        return picked

    def _near_misses(self, heard: Sequence[Said]) -> list[Detection]:
        reading, words = self._reading, [said for said in heard if said.word < self._n_words]
        near = [
            reading.detection(said) for said in words if 0 < reading.thresholds[said.word] - said.logit < NEAR
        ]
        return [each for each in near if each.word != UNKNOWN]

    def _utterance(self, report: _Report, is_open: bool) -> Utterance:
        reading = self._reading

        def checked(said: Said) -> Detection:
            is_weak = said.word < self._n_words and said.logit < reading.thresholds[said.word]
            return replace(reading.detection(said), word=UNKNOWN) if is_weak else reading.detection(said)

        (_, best), *others = self._parts(report)
        rivals = [Rival(round(margin, 2), tuple(map(reading.detection, words))) for margin, words in others]
        return Utterance(tuple(map(checked, best)), tuple(rivals), is_open)

    def _phrase(self, heard: Sequence[Said]) -> list[Detection]:
        reading, words = self._reading, [said for said in heard if said.word < self._n_words]
        if not (words and (parse := reading.grammar.parse([said.word for said in words]))):
            return []
        logit = _sentence_logit([(reading.names[said.word], said.logit) for said in words])
        logit -= _TOUCHED * (len(heard) - len(words))
        if logit < min(reading.thresholds[said.word] for said in words):
            return []
        found = [reading.detection(said) for said in words]
        names = [each.word for each in found]
        tags = tuple(tag for tag, _, _ in parse.tags)
        tagged = tuple(" ".join(names[first:end]) for _, first, end in parse.tags)
        return [
            *found,
            Phrase(" ".join(names), found[0].start, found[-1].end, _score(logit), parse.rule, tags, tagged),
        ]


class SentencePicker:
    """`keywords` picks among the plan's first `n_keywords` words."""

    def __init__(self, readings: Sequence[Reading], keywords: Picker | None, n_keywords: int) -> None:
        self._graphs = [_Reports(reading) for reading in readings]
        self._keywords, self._n_keywords = keywords, n_keywords

    def process(self, candidates: Candidates, upto: int) -> Picked:
        return self._pick(candidates, upto)

    def _pick(self, candidates: Candidates, upto: int | None) -> Picked:
        if len(candidates) and (ours := candidates["word"] >= self._n_keywords).any():
            for graph in self._graphs:
                graph.add(candidates[ours])
            candidates = candidates[~ours]
        news = [each for graph in self._graphs for each in graph.read(math.inf if upto is None else upto)]
        # The keywords' picker stops at each frame with news, so that block sizes cannot change the order.
        picked = Picked([], [], [])
        for frame, part in sorted(news, key=lambda each: each[0]):
            if self._keywords:
                picked, candidates = picked.joined(self._keywords.process(candidates, frame)), NO_CANDIDATES
            picked = picked.joined(part)
        if not self._keywords:
            return picked
        return picked.joined(
            self._keywords.flush() if upto is None else self._keywords.process(candidates, upto)
        )

    @property
    def deciding(self) -> bool:
        return any(graph.deciding for graph in self._graphs) or bool(
            self._keywords and self._keywords.deciding
        )

    def narrow(self, active: Mask) -> None:
        if self._keywords:
            self._keywords.narrow(active[: self._n_keywords])

    def flush(self) -> Picked:
        return self._pick(NO_CANDIDATES, None)
