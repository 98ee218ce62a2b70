"""Finds steady background, so that the stages after it can rest."""

import numpy as np

from .arrays import Floats
from .jit import kernel

PRE_ROLL = 24
"""Frames kept from before the gate opens, because a word can start with a sound weaker than the noise."""
HANGOVER = 64
"""Frames for which it stays open: longer than any stage takes to decide on a word."""

_OPEN_RATIO = np.float32(10**0.55)
_FLOOR_RISE = np.float32(10**0.003)
"""Per frame: the floor follows louder noise at 2.5 dB a second, and quieter noise at once."""
_LOWEST_FLOOR = np.float32(1e-7)
_SMOOTHING = np.float32(0.35)


class Gate:
    """Passes frames near any sound that stands 5.5 dB above the background, in a low or a high band."""

    def __init__(self, window: int) -> None:
        self._held = np.zeros((PRE_ROLL, window), np.float32)
        self._levels = np.full((2, 2), np.inf, np.float32)  # Smoothed energy and floor, for each band.
        self._n_quiet = 0

    @property
    def n_dropped(self) -> int:
        """The frames since the last run that no later one can include."""
        return max(0, self._n_quiet - HANGOVER - PRE_ROLL)

    def process(self, frames: Floats) -> list[tuple[int, Floats]]:
        """Return runs of frames, each with the number of frames that were dropped just before it."""
        runs = []
        while len(frames):
            n_skipped = max(0, self._n_quiet - HANGOVER)
            n_closed, n_open, self._n_quiet = _scan(frames, self._levels, self._held, self._n_quiet)
            if n_open:
                run, n_skipped = frames[n_closed : n_closed + n_open], n_skipped + n_closed
                n_held = min(n_skipped, PRE_ROLL)
                if n_held:
                    run = np.concatenate(
                        [self._held[np.arange(n_skipped - n_held, n_skipped) % PRE_ROLL], run]
                    )
                runs.append((n_skipped - n_held, run))
            frames = frames[n_closed + n_open :]
        return runs


@kernel
def _is_loud(frame: Floats, levels: Floats) -> bool:
    # Differences reject rumble and hum: a lag of 1 favours fricatives, and one of 6 peaks at 667 Hz.
    high = low = np.float32(0)
    for i in range(7, len(frame)):
        high += (frame[i] - frame[i - 1]) ** 2
        low += (frame[i] + frame[i - 1] - frame[i - 6] - frame[i - 7]) ** 2
    loud = False
    for band, energy in enumerate((low, high)):
        before = levels[0, band]
        smooth = energy if np.isinf(before) else before + _SMOOTHING * (energy - before)
        levels[0, band] = smooth
        levels[1, band] = max(min(levels[1, band] * _FLOOR_RISE, smooth), _LOWEST_FLOOR)
        loud |= smooth > _OPEN_RATIO * levels[1, band]
    return loud


@kernel
def _scan(frames: Floats, levels: Floats, held: Floats, n_quiet: int) -> tuple[int, int, int]:
    """Count closed frames, then open ones, stopping as soon as the gate may close again."""
    n_closed = n_open = 0
    for frame in frames:
        n_quiet = 0 if _is_loud(frame, levels) else n_quiet + 1
        if n_quiet > HANGOVER:
            slot = held[(n_quiet - HANGOVER - 1) % PRE_ROLL]
            for i in range(len(frame)):
                slot[i] = frame[i]
            n_closed += 1
        else:
            n_open += 1
            if n_quiet == HANGOVER:
                break
    return n_closed, n_open, n_quiet
