"""Linear prediction, its cepstra, and their slopes over time. Time is the first axis throughout."""

from functools import cache

import numpy as np

from .arrays import Doubles, Floats, for_kernel
from .jit import kernel

ORDER = 12
PRE_EMPHASIS = 0.95


def autocorrelation(frames: Floats, order: int = ORDER) -> Doubles:
    """Lags 0 to `order` of each pre-emphasised, Hamming-windowed frame; lag 0 is its mean power."""
    return _autocorrelation(for_kernel(frames), _window(frames.shape[1]), order)


@cache
def _window(length: int) -> Doubles:
    window = np.hamming(length)
    return window / np.linalg.norm(window)


@kernel
def _autocorrelation(frames: Floats, window: Doubles, order: int) -> Doubles:
    n = len(window)
    lags = np.zeros((len(frames), order + 1))
    x = np.zeros(n + order + 4)
    for t, frame in enumerate(frames):
        x[0] = window[0] * (1 - PRE_EMPHASIS) * frame[0]
        for i in range(1, n):
            x[i] = window[i] * (frame[i] - PRE_EMPHASIS * frame[i - 1])
        for lag in range(order + 1):
            # Four sums, since one would wait on each addition in turn.
            shifted, a, b, c, d = x[lag:], 0.0, 0.0, 0.0, 0.0
            for i in range(0, n, 4):
                a += x[i] * shifted[i]
                b += x[i + 1] * shifted[i + 1]
                c += x[i + 2] * shifted[i + 2]
                d += x[i + 3] * shifted[i + 3]
            lags[t, lag] = (a + b) + (c + d)
    return lags


def levinson(lags: Doubles) -> Doubles:
    """Predictors `[n_frames, order]` from autocorrelations: x[n] is about the sum of a[k - 1] x[n - k].

    A silent frame, or one that fewer terms already predict exactly, gets zeros for the rest.
    """
    return _levinson(np.require(lags, np.float64, ["C", "W"]))


@kernel
def _levinson(lags: Doubles) -> Doubles:
    order = lags.shape[1] - 1
    predictors = np.zeros((len(lags), order))
    for t, r in enumerate(lags):
        a, error = predictors[t], r[0]
        for m in range(order):
            if not error > 1e-12 * r[0]:
                break
            residue = r[m + 1]
            for k in range(m):
                residue -= a[k] * r[m - k]
            reflection = residue / error
            for k in range((m + 1) // 2):
                low, high = a[k], a[m - 1 - k]
                a[k], a[m - 1 - k] = low - reflection * high, high - reflection * low
            a[m] = reflection
            error *= 1 - reflection * reflection
    return predictors


def cepstra(predictors: Doubles, n_terms: int = ORDER) -> Floats:
    """Terms 1 to `n_terms` of the cepstrum of each all-pole filter."""
    return _cepstra(np.require(predictors, np.float64, ["C", "W"]), n_terms)


@kernel
def _cepstra(predictors: Doubles, n_terms: int) -> Floats:
    order = predictors.shape[1]
    out = np.empty((len(predictors), n_terms), np.float32)
    weighted = np.zeros(n_terms + 1)  # n times term n.
    for t, a in enumerate(predictors):
        for n in range(1, n_terms + 1):
            total = n * a[n - 1] if n <= order else 0.0
            for k in range(max(1, n - order), n):
                total += weighted[k] * a[n - k - 1]
            weighted[n] = total
            out[t, n - 1] = total / n
    return out


def deltas(values: Floats, reach: int = 2) -> Floats:
    """The slope per frame of a line fitted over `reach` frames on each side; the ends are repeated."""
    return _deltas(for_kernel(values), reach)


@kernel
def _deltas(values: Floats, reach: int) -> Floats:
    slopes = np.zeros(values.shape, np.float32)
    norm = reach * (reach + 1) * (2 * reach + 1) / 3
    for t in range(len(values)):
        for k in range(1, reach + 1):
            after, before = values[min(t + k, len(values) - 1)], values[max(t - k, 0)]
            for i in range(values.shape[1]):
                slopes[t, i] += np.float32(k / norm) * (after[i] - before[i])
    return slopes
