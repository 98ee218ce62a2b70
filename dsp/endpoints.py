"""Where an isolated word starts and ends, by energy and zero crossings (Chik, 2.1).

The thesis takes one recording that opens with 100 ms of silence. Here the silence level is a low percentile
of the last seconds, and a word is judged once a pause has followed it, so that the same code serves a stream
of words and a file that is cut tightly around one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints, Samples
from .jit import kernel

HOP = 80
"""Samples in a frame. Endpoints fall on frame boundaries."""
PAUSE_FRAMES = 22
"""A quiet stretch this long ends a word; the closure of a stop consonant is shorter."""
MAX_WORD_FRAMES = 300
HISTORY_FRAMES = 360
"""A word is decided on this many frames, and lies inside them."""

_MIN_LOUD_FRAMES = 8
"""Within 12 dB of the peak. A click has fewer, however long it rings."""
_BRIEF_LOUD_FRAMES = 5
"""Where a word is known to have been said: it may be one short vowel between weak consonants."""
_FRICATIVE_FRAMES = 15
_YOUNG_FRAMES = 150
"""A stream shorter than this may be one word and nothing else."""
_MAX_CROSSINGS = 25.0  # The thesis's fixed threshold: 63 in 25.6 ms.
_MIN_LEVEL = 1e-3
_HIGH_PASS_POLE = 0.86  # About 200 Hz: offset and mains hum carry no speech.


class Span(NamedTuple):
    """Samples from `start` up to, and without, `end`."""

    start: int
    end: int


class Word(NamedTuple):
    """Frames `first` to `last`, known to be a word once frame `decided` was in."""

    first: int
    last: int
    decided: int

    @property
    def span(self) -> Span:
        return Span(self.first * HOP, (self.last + 1) * HOP)


@kernel
def _measure(frames: Floats, state: NDArray[np.float64]) -> Floats:
    """Mean magnitude (eq. 2.1) over three frames, and zero crossings, of each high-passed frame."""
    measures = np.empty((len(frames), 2), np.float32)
    sample_before, filtered, older, old = state[0], state[1], state[2], state[3]
    for t in range(len(frames)):
        magnitude, crossings = 0.0, 0
        for sample in frames[t]:
            value = sample - sample_before + _HIGH_PASS_POLE * filtered
            if abs(value) < 1e-12:  # Subnormal numbers are slow.
                value = 0.0
            crossings += (value < 0) != (filtered < 0)
            magnitude += abs(value)
            sample_before, filtered = sample, value
        measures[t, 0] = (older + old + magnitude) / (3 * HOP)
        measures[t, 1] = crossings
        older, old = old, magnitude
    state[0], state[1], state[2], state[3] = sample_before, filtered, older, old
    return measures


@kernel
def _edge(levels: Floats, peak: int, step: int, lower: float, upper: float) -> int:
    """Walk from the peak to the far end of the last run above `lower` that also reaches `upper`."""
    edge, t, reached = peak, peak, True
    while 0 <= t < len(levels):
        if levels[t] < lower:
            reached = False
            if abs(t - edge) >= PAUSE_FRAMES:
                break
        elif reached or levels[t] >= upper:
            edge, reached = t, True
        t += step
    return edge


@kernel
def _widen(hissing: NDArray[np.bool_], edge: int, step: int) -> int:
    """Take in a weak fricative beyond an edge: three or more frames with many zero crossings."""
    count, farthest = 0, edge
    for t in range(edge + step, edge + step * (_FRICATIVE_FRAMES + 1), step):
        if 0 <= t < len(hissing) and hissing[t]:
            count, farthest = count + 1, t
    return farthest if count >= 3 else edge


@kernel
def _locate(measures: Floats, free: int, silence: float) -> tuple[int, int, int]:
    """First and last frame of the loudest sound from frame `free` on, and its last loud frame."""
    levels = measures[free:, 0].copy()
    peak = int(np.argmax(levels))
    lower = max(0.03 * (levels[peak] - silence) + silence, 1.7 * silence)
    upper = min(2.0 * lower, levels[peak])
    first, last = _edge(levels, peak, -1, lower, upper), _edge(levels, peak, 1, lower, upper)
    quiet = measures[:, 1][measures[:, 0] <= silence]
    usual = min(_MAX_CROSSINGS, quiet.mean() + 2 * quiet.std()) if len(quiet) else _MAX_CROSSINGS
    hissing = (measures[free:, 1] > usual) & (levels > max(1.7 * silence, 0.008 * levels[peak]))
    return free + _widen(hissing, first, -1), free + _widen(hissing, last, 1), free + last


@kernel
def _scan(measures: Floats, begin: int, free: int, closing: bool, n_loud: int) -> tuple[Ints, int]:
    """The words decided at frames from `begin` on, and the first frame that the next word may use."""
    words = np.empty((len(measures) - begin, 3), np.int32)
    n_words = 0
    for t in range(begin, len(measures)):
        oldest = max(0, t + 1 - HISTORY_FRAMES)
        recent = measures[oldest : t + 1]
        open_from = max(free, oldest) - oldest
        if open_from >= len(recent):
            continue
        silence = float(np.sort(recent[:, 0])[len(recent) // 6])
        peak = recent[open_from:, 0].max()
        young = t < _YOUNG_FRAMES and free == 0
        # A tightly cut word has no silence, and only its quietest frame shows that it is no steady noise.
        least = recent[min(2, t) :, 0].min() if closing and young else silence
        # The last term keeps the echo of a loud word from counting as another.
        if peak < max(_MIN_LEVEL, 3.0 * least, 0.04 * recent[:, 0].max()):
            continue
        first, last, loud = _locate(recent, open_from, least)
        paused = len(recent) - 1 - loud
        if young and first < PAUSE_FRAMES // 2 and (silence > 0.1 * peak or paused < PAUSE_FRAMES // 2):
            # With no clear pause on either side, what passed for silence may be a weak syllable.
            if closing:
                first, last, loud = _locate(recent, open_from, 0.0)
            elif paused < 2 * PAUSE_FRAMES:
                continue
        if paused < PAUSE_FRAMES and not closing:
            continue
        free = oldest + loud + PAUSE_FRAMES - 4
        levels = recent[first : last + 1, 0]
        if np.sum(levels >= 0.25 * levels.max()) >= n_loud and len(levels) <= MAX_WORD_FRAMES:
            words[n_words, 0] = oldest + max(first - 2, 0)  # Levels lag, and an onset is weak.
            words[n_words, 1] = oldest + last
            words[n_words, 2] = t
            n_words += 1
    return words[:n_words], free


class Endpointer:
    """Finds words of 0.1 to 3 s between pauses. The result does not depend on how the input is cut up."""

    def __init__(self, *, brief: bool = False) -> None:
        self._n_loud = _BRIEF_LOUD_FRAMES if brief else _MIN_LOUD_FRAMES
        self._filter = np.zeros(4)
        self._measures = np.empty((0, 2), np.float32)
        self._oldest = 0
        self._free = 0

    def process(self, frames: Floats) -> list[Word]:
        """Take the next frames, shape (n, `HOP`), all finite."""
        if not len(frames):
            return []
        if not len(self._measures):
            self._filter[0] = frames[0, 0]  # An offset is not an onset.
        surplus = max(0, len(self._measures) - HISTORY_FRAMES)
        self._oldest += surplus
        new = _measure(np.array(frames, np.float32, order="C"), self._filter)
        self._measures = np.concatenate([self._measures[surplus:], new])
        return self._decide(len(new), closing=False)

    def flush(self) -> list[Word]:
        """End the stream, and return the word that no pause has followed."""
        return self._decide(1, closing=True) if len(self._measures) else []

    def _decide(self, n_new: int, *, closing: bool) -> list[Word]:
        begin = len(self._measures) - n_new
        words, free = _scan(self._measures, begin, self._free - self._oldest, closing, self._n_loud)
        self._free = self._oldest + free
        return [Word(*(self._oldest + frame for frame in word)) for word in words.tolist()]


def finite(samples: Samples) -> Samples:
    """Samples as float32 within full scale, with silence in place of NaN."""
    return np.clip(np.nan_to_num(np.asarray(samples, np.float32)), -1, 1)


def whole_frames(samples: Samples) -> Floats:
    """Shape (n, `HOP`), without the samples that do not fill a frame."""
    return samples[: len(samples) // HOP * HOP].reshape(-1, HOP)


def find_words(samples: Samples, *, brief: bool = False) -> list[Span]:
    """Every word of a recording. `brief` also admits some sounds that a stream would drop as clicks."""
    endpointer = Endpointer(brief=brief)
    return [word.span for word in endpointer.process(whole_frames(finite(samples))) + endpointer.flush()]


def main_word(samples: Samples, *, brief: bool = False) -> Span | None:
    """The word with the most energy in a recording of one word, which may also hold a click or a breath."""
    audio = finite(samples)
    return max(
        find_words(audio, brief=brief),
        key=lambda s: audio[s.start : s.end].var() * (s.end - s.start),
        default=None,
    )
