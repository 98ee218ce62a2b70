"""Cuts a stream of samples into overlapping frames."""

import numpy as np

from .arrays import Floats, Samples, for_kernel
from .jit import kernel

WINDOW = 192
"""Samples in an analysis window: 24 ms."""
HOP = 96
"""Samples from one frame to the next by default: 12 ms."""

_LIMIT = 8.0
"""Float audio may overshoot full scale a little; more than this is damage, and could overflow a power."""


class Framer:
    """Frame `t` holds samples `t * hop` to `t * hop + window`, less their mean, with NaN read as zero."""

    def __init__(self, hop: int = HOP, window: int = WINDOW) -> None:
        if not 0 < hop <= window:
            raise ValueError(f"hop must be from 1 to the window's {window} samples, not {hop}")
        self._hop = hop
        self._pending = np.zeros(window, np.float32)
        self._n_pending = 0

    def process(self, samples: Samples) -> Floats:
        """Return the frames that these samples complete, as `[n_frames, window]`."""
        frames, self._n_pending = _cut(for_kernel(samples), self._pending, self._n_pending, self._hop)
        return frames


@kernel
def _cut(samples: Samples, pending: Samples, n_pending: int, hop: int) -> tuple[Floats, int]:
    window = len(pending)
    joined = np.empty(n_pending + len(samples), np.float32)
    for i in range(n_pending):
        joined[i] = pending[i]
    fresh = joined[n_pending:]
    for i in range(len(samples)):
        fresh[i] = samples[i] if abs(samples[i]) <= _LIMIT else np.float32(0)
    n_frames = max(0, (len(joined) - window) // hop + 1)
    frames = np.empty((n_frames, window), np.float32)
    for t in range(n_frames):
        source = joined[t * hop : t * hop + window]
        total = np.float32(0)
        for i in range(window):
            total += source[i]
        mean = total / np.float32(window)
        for i in range(window):
            frames[t, i] = source[i] - mean
    rest = joined[n_frames * hop :]
    for i in range(len(rest)):
        pending[i] = rest[i]
    return frames, len(rest)
