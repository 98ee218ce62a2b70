"""Local peak detection (eq. 18), then one winner among the words that overlap."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from ...dsp import RATE
from ...dsp.arrays import Mask
from ..stages import NO_CANDIDATES, Candidates, Detection, Picked
from .chains import LOWEST_LOGIT, MAX_FRAMES
from .loop import is_under_way

NEAR = 2.5
"""How far below its threshold, in logits, a peak still counts as a near miss."""
_OVERLAP = 0.4
"""Two words clash when they share more than this part of the shorter one."""
_MUCH_LONGER = 2.5
LONGER_WAIT = 44
"""Frames for which "lights" waits to see whether it is the start of "lights on"."""


@dataclass(frozen=True)
class PeakRules:
    words: Sequence[str]
    thresholds: Sequence[float]
    """Each word's lowest accepted logit."""
    hop: int
    reach: int
    """L of eq. 18."""
    hold: int
    """Further frames for which a peak waits for rivals."""
    connected: frozenset[int]
    """Words from the connected-word search, which has already chosen their ends."""
    parts: Mapping[int, frozenset[int]]
    """For a word that is part of longer ones, those words."""
    loop_delay: int = 0
    """How long after its end a connected word arrives."""
    holds: Mapping[int, int] = field(default_factory=dict)
    """Words with a hold of their own."""


class _Hit(NamedTuple):
    logit: float
    start: int
    end: int
    word: int


def _clash(a: _Hit, b: _Hit) -> bool:
    shared = min(a.end, b.end) - max(a.start, b.start) + 1
    return shared > _OVERLAP * (min(a.end - a.start, b.end - b.start) + 1)


class PeakPicker:
    """Works frame by frame whatever the size of its input, and only while some word has candidates."""

    def __init__(self, rules: PeakRules) -> None:
        self._rules = rules
        self._prefixes = set(rules.parts)
        """Words that wait for a longer one."""
        self._now = 0
        self._last_sign = -MAX_FRAMES
        self._arrived: dict[int, list[tuple[int, _Hit]]] = {}
        self._tracks: dict[int, dict[int, _Hit]] = {}
        """Each word's candidates inside the peak window, by frame."""
        self._under_way: dict[int, _Hit] = {}
        """By frame, the connected word that seemed to be in progress."""
        self._rising: set[int] = set()
        self._waiting: list[tuple[int, _Hit]] = []
        self._reported: deque[_Hit] = deque(maxlen=MAX_FRAMES // 4)
        self._missed: deque[_Hit] = deque(maxlen=MAX_FRAMES // 4)

    def process(self, candidates: Candidates, upto: int) -> Picked:
        rules = self._rules
        for frame, start, end, word, logit in candidates.tolist():
            hit = _Hit(logit, start, end, word)
            if word in rules.connected and is_under_way(frame, end):
                self._last_sign = max(self._last_sign, frame)
                if len(rules.words) > len(rules.connected):
                    self._under_way[frame] = hit
                continue
            # A connected word is sent only once, so it stays welcome for longer than one point of a curve.
            window = MAX_FRAMES if word in rules.connected else 2 * rules.reach
            if frame >= self._now - window and 0 <= word < len(rules.words) and math.isfinite(logit):
                self._arrived.setdefault(max(frame, self._now), []).append((frame, hit))
        picked = Picked([], [])
        while self._now < upto:
            if not (self._tracks or self._waiting):
                self._now = min([upto, *self._arrived])
                if self._now == upto:
                    break
            self._step(picked)
            self._now += 1
        if self._under_way:
            self._under_way = {t: hit for t, hit in self._under_way.items() if t >= upto - rules.loop_delay}
        return picked

    @property
    def deciding(self) -> bool:
        is_open = bool(self._tracks or self._waiting or self._arrived)
        return is_open or self._now - self._last_sign <= self._rules.loop_delay

    def narrow(self, active: Mask) -> None:
        parts = self._rules.parts.items()
        self._prefixes = {part for part, wholes in parts if any(active[whole] for whole in wholes)}

    def flush(self) -> Picked:
        rules = self._rules
        last = max([self._now, *self._arrived]) + 2 * rules.reach + rules.hold + LONGER_WAIT
        return self.process(NO_CANDIDATES, last + 3)

    def _step(self, picked: Picked) -> None:
        rules, now = self._rules, self._now
        for frame, hit in self._arrived.pop(now, ()):
            if hit.word in rules.connected:
                self._wait(hit, 0)
            else:
                track = self._tracks.setdefault(hit.word, {})
                track[frame] = max(hit, track.get(frame, hit))
        for word in list(self._tracks):
            self._follow(word)
        if self._waiting and min(self._waiting)[0] <= now:
            due = sorted({hit for time, hit in self._waiting if time <= now}, key=lambda hit: (hit.end, hit))
            for hit in due:
                self._decide(hit, picked)
            self._waiting = [(time, hit) for time, hit in self._waiting if time > now]

    def _follow(self, word: int) -> None:
        """Eq. 18. A frame with no candidate counts as the lowest score."""
        track, centre = self._tracks[word], self._now - self._rules.reach
        for frame in [frame for frame in track if frame < centre - self._rules.reach]:
            del track[frame]
        slope = math.fsum([(frame - centre) * (hit.logit - LOWEST_LOGIT) for frame, hit in track.items()])
        if slope > 0:
            self._rising.add(word)
        elif word in self._rising:
            self._rising.remove(word)
            if track:
                self._wait(max(track.values()), self._rules.holds.get(word, self._rules.hold))
        if not track:
            del self._tracks[word]

    def _wait(self, hit: _Hit, n_frames: int) -> None:
        if hit.logit >= self._rules.thresholds[hit.word] - NEAR:
            self._waiting.append((self._now + (LONGER_WAIT if hit.word in self._prefixes else n_frames), hit))

    def _contains(self, whole: _Hit, part: _Hit) -> bool:
        """Whether one explains so much more of the sound that their scores should not be compared."""
        if whole.word in self._rules.parts.get(part.word, ()):
            return True
        return whole.word != part.word and whole.end - whole.start > _MUCH_LONGER * (part.end - part.start)

    def _accepted(self, hit: _Hit) -> bool:
        return hit.logit >= self._rules.thresholds[hit.word]

    def _beats(self, rival: _Hit, hit: _Hit) -> bool:
        """A whole beats its part if it is good enough to be reported, and otherwise gives way to it."""
        if self._contains(rival, hit):
            return self._accepted(rival)
        if self._contains(hit, rival):
            return not self._accepted(hit)
        return rival > hit

    def _decide(self, hit: _Hit, picked: Picked) -> None:
        rules = self._rules
        for other in self._reported:
            # A long phrase may outlast its first word's wait; it is still reported.
            if other.end >= hit.start and _clash(hit, other) and not self._contains(hit, other):
                return
        # A word's own later, better end is no rival: waiting for it would only add delay.
        rivals = [rival for _, rival in self._waiting] + [
            max(track.values()) for track in self._tracks.values()
        ]
        if hit.word not in rules.connected:
            recent = (self._under_way.get(t) for t in range(self._now, self._now - rules.loop_delay - 1, -1))
            rivals += [r for r in islice(filter(None, recent), 1) if r.end >= hit.end]
        if any(r.word != hit.word and _clash(hit, r) and self._beats(r, hit) for r in rivals):
            return
        seconds = rules.hop / RATE
        detection = Detection(
            rules.words[hit.word],
            round((hit.start + 0.5) * seconds, 3),
            round((hit.end + 1.5) * seconds, 3),
            round(1 / (1 + math.exp(-max(hit.logit, LOWEST_LOGIT))), 4),
        )
        if self._accepted(hit):
            self._reported.append(hit)
            picked.detections.append(detection)
        elif not any(_clash(hit, other) for other in self._missed):
            self._missed.append(hit)
            picked.near_misses.append(detection)
