"""Splits speech into words with no knowledge of its language (Li, chapter 3).

The convex hull of the loudness gives the fewest words there can be, and spectral variation the most. Level
building finds the best borders for each number between, and normal decomposition picks the number.
Unlike in the thesis, segments alternate between pause and word, so that what is counted is words.
"""

from itertools import pairwise

import numpy as np

from . import RATE
from .arrays import Doubles, Floats, Ints, Samples
from .cepstra import mfcc
from .endpoints import HOP, Span, finite, main_word
from .jit import kernel
from .lpc import deltas
from .mel import BIN_HZ
from .spectra import power_spectra

_MIN_WORD_FRAMES = 12
_MIN_PAUSE_FRAMES = 14
_LONG_PAUSE_FRAMES = 50
_MAX_PHRASE_FRAMES = 1200  # Level building is cubic in the length.
_MIN_PEAK_DB = 6.0
_RANGE_DB = 35.0
_DIP_DB = 5.0
_HULL_FRAMES = 31
_PLATEAU = 18.0
_FLOORS = [1.0, 9.0]
"""Added to the variances of time and loudness."""
_CORE_DB = 15.0
_CAP_DB = 8.0
_WEAK_FRAMES = 20
_MARGIN = RATE * 4 // 10


def _smooth(values: Doubles, n_frames: int) -> Doubles:
    window = np.hanning(n_frames + 2)[1:-1]
    return np.convolve(np.pad(values, n_frames // 2, mode="edge"), window / window.sum(), "valid")


def _loudness_db(samples: Samples) -> Doubles:
    """Decibels above the background, and 0 in it."""
    energy = _smooth(power_spectra(samples)[:, BIN_HZ >= 200].mean(axis=1), 5)
    level = 10 * np.log10(energy + 1e-12)
    return np.maximum(0, level - max(np.percentile(level, 15) + 3, level.max() - _RANGE_DB, -85))


def hull_cuts(loudness_db: Doubles, dip_db: float) -> list[int]:
    """Frames where the loudness lies more than `dip_db` under its convex hull, found recursively (3.3.1)."""
    cuts, pending = [], [(0, len(loudness_db))]
    while pending:
        start, end = pending.pop()
        part = loudness_db[start:end]
        depth = np.minimum(np.maximum.accumulate(part), np.maximum.accumulate(part[::-1])[::-1]) - part
        if depth.max() > dip_db:
            cut = start + int(depth.argmax())
            cuts.append(cut)
            pending += [(start, cut + 1), (cut, end)]
    return sorted(cuts)


def spectral_variation(cepstra: Floats) -> Doubles:
    """The norm of each frame's delta cepstrum (eq. 3.4)."""
    return np.linalg.norm(deltas(cepstra), axis=1).astype(float)


@kernel
def _build_levels(loudness: Doubles, max_words: int) -> tuple[Doubles, Ints]:
    n = len(loudness)
    sums, squares = np.zeros(n + 1), np.zeros(n + 1)
    sums[1:], squares[1:] = np.cumsum(loudness), np.cumsum(loudness**2)
    cost = np.full((2 * max_words + 1, n + 1), np.inf)
    back = np.zeros((2 * max_words + 1, n + 1), np.int32)
    cost[0] = squares
    for level in range(1, len(cost)):
        word = level % 2
        for end in range(n + 1):
            shortest = _MIN_WORD_FRAMES if word else 0 if end == n else _MIN_PAUSE_FRAMES
            for start in range(end - shortest + 1):
                total = cost[level - 1, start] + squares[end] - squares[start]
                if word:
                    total -= (sums[end] - sums[start]) ** 2 / (end - start)
                if total < cost[level, end]:
                    cost[level, end], back[level, end] = total, start
    return cost[::2, n].copy(), back


def level_building(loudness: Doubles, max_words: int) -> dict[int, list[int]]:
    """For each number of words that fits, the start and end frames with least distortion (eq. 3.5, 3.6).

    A word's distortion is taken about its own mean, and a pause's about zero.
    """
    costs, back = _build_levels(np.array(loudness, float), max_words)
    best = {}
    for n_words in np.flatnonzero(np.isfinite(costs)).tolist():
        borders = [len(loudness)]
        for level in range(2 * n_words, 0, -1):
            borders.append(int(back[level, borders[-1]]))
        best[n_words] = borders[:0:-1]
    return best


def _normal_likelihood(loudness: Doubles, borders: list[int]) -> float:
    """Eq. 3.10, with one normal density over time and loudness for each segment."""
    points = np.column_stack([np.arange(len(loudness)), loudness])
    parts = [part for part in np.split(points, borders) if len(part)]
    means = np.array([part.mean(axis=0) for part in parts])
    variances = np.array([part.var(axis=0) for part in parts]) + _FLOORS
    priors = np.array([len(part) for part in parts]) / len(points)
    log_densities = -0.5 * ((points[:, None] - means) ** 2 / variances + np.log(variances)).sum(axis=2)
    return float(np.logaddexp.reduce(log_densities + np.log(priors), axis=1).sum())


def _phrases(loudness: Doubles) -> list[tuple[int, int]]:
    """Stretches between long pauses, each short enough for level building."""
    loud = np.flatnonzero(loudness >= _CAP_DB / 2)
    groups = np.split(loud, np.flatnonzero(np.diff(loud) > _LONG_PAUSE_FRAMES) + 1)
    reach = _LONG_PAUSE_FRAMES // 2
    pending = [
        (max(0, int(group[0]) - reach), min(len(loudness), int(group[-1]) + reach))
        for group in groups
        if len(group) >= _MIN_WORD_FRAMES // 2
    ]
    phrases = []
    while pending:
        start, end = pending.pop()
        if end - start <= _MAX_PHRASE_FRAMES:
            phrases.append((start, end))
        else:
            inner = slice(start + _MAX_PHRASE_FRAMES // 4, end - _MAX_PHRASE_FRAMES // 4)
            cut = inner.start + int(_smooth(loudness[inner], _HULL_FRAMES).argmin())
            pending += [(start, cut), (cut, end)]
    return sorted(phrases)


def _word_borders(samples: Samples, loudness: Doubles) -> list[int]:
    fewest = len(hull_cuts(_smooth(loudness, _HULL_FRAMES), _DIP_DB)) + 1
    variation = _smooth(spectral_variation(mfcc(samples)), 9)
    inner = variation[1:-1]
    n_peaks = np.sum((inner > variation[:-2]) & (inner >= variation[2:]) & (inner > variation.mean()))
    choices = level_building(loudness, max(fewest, int(n_peaks)))
    # The likelihood is on its plateau where one more word no longer adds `_PLATEAU` to it.
    return max(
        (borders for n_words, borders in choices.items() if n_words >= fewest),
        key=lambda borders: _normal_likelihood(loudness, borders) - _PLATEAU * len(borders) / 2,
        default=[],
    )


def _widened(loudness: Doubles, edge: int, limit: int) -> int:
    """Move a border toward `limit`, over the weak sound beside a word's core."""
    step = 1 if limit > edge else -1
    beside = loudness[edge:limit] if step > 0 else loudness[limit:edge][::-1]
    return edge + step * int(np.argmin(np.append(beside[:_WEAK_FRAMES], 0) > 0))


def segment(samples: Samples) -> list[Span]:
    """The words of a recording. They need pauses between them, but shorter ones than `find_words` does."""
    audio = finite(samples)
    if len(audio) < _MIN_WORD_FRAMES * HOP:
        return []
    loudness = _loudness_db(audio)
    if loudness.max() < _MIN_PEAK_DB:
        return []
    # Words are counted by their loud cores: fricatives, breaths and background sounds lie below these.
    vowel_db = np.percentile(loudness[loudness >= _MIN_PEAK_DB], 85)
    core = np.clip(loudness - max(vowel_db - _CORE_DB, 0), 0, _CAP_DB)
    borders = [
        start + frame
        for start, end in _phrases(core)
        for frame in _word_borders(audio[start * HOP : end * HOP], core[start:end])
    ]
    if not borders:
        return []
    middles = [(end + start) // 2 for end, start in zip(borders[1::2], borders[2::2], strict=False)]
    return [
        Span(_widened(loudness, start, low) * HOP, _widened(loudness, end, high) * HOP)
        for start, end, (low, high) in zip(
            borders[::2], borders[1::2], pairwise([0, *middles, len(core)]), strict=True
        )
    ]


def padded(samples: Samples, words: list[Span]) -> list[Samples]:
    """Cut out each word with up to 0.4 s of the pause on either side, but none of its neighbours."""
    if not words:
        return []
    middles = [0, *((before.end + after.start) // 2 for before, after in pairwise(words)), len(samples)]
    return [
        samples[max(low, word.start - _MARGIN) : min(high, word.end + _MARGIN)]
        for word, (low, high) in zip(words, pairwise(middles), strict=True)
    ]


def split_takes(samples: Samples, count: int | None = None) -> list[Samples]:
    """Cut one recording of a repeated word or phrase into its takes, each with some of the pause round it.

    Clicks and breaths are left out. With `count`, the parts closest together are joined until at most
    that many remain.
    """
    words = segment(samples)
    if len(words) < 2:
        return [samples] if not words and main_word(samples, brief=True) else padded(samples, words)
    gaps = np.array([after.start - before.end for before, after in pairwise(words)])
    # A gap inside a take is short, in itself or beside the gaps between takes.
    cuts = np.flatnonzero(gaps >= np.clip(0.45 * np.percentile(gaps, 75), 0.15 * RATE, 0.5 * RATE))
    if count is not None:
        cuts = np.sort(cuts[np.argsort(-gaps[cuts], kind="stable")[: max(count - 1, 0)]])
    takes = [Span(words[a + 1].start, words[b].end) for a, b in pairwise([-1, *cuts, len(words) - 1])]
    energies = [finite(samples[start:end]).var() * (end - start) for start, end in takes]
    return [
        take
        for take, energy in zip(padded(samples, takes), energies, strict=True)
        if energy >= 0.05 * max(energies) and main_word(take, brief=True)
    ]
