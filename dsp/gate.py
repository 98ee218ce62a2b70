"""Cuts frames, and leaves out steady background, so that the stages after it can rest."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Samples
from .framing import WINDOW, Window, fill, take_frame
from .jit import lean_kernel
from .pinned import pinned

PRE_ROLL = 24
"""Frames kept from before the gate opens, because a word can start with a sound weaker than the noise."""
HANGOVER = 64
"""Frames for which it stays open: longer than any stage takes to decide on a word."""
MAX_RUN = 192

_HELD = 32
_OPEN_RATIO = np.float32(10**0.55)
_FLOOR_RISE = np.float32(10**0.003)
"""Per frame: the floor follows louder noise at 2.5 dB a second, and quieter noise at once."""
_LOWEST_FLOOR = np.float32(1e-7)
_SMOOTHING = np.float32(0.35)
_STATUS = np.dtype([(name, "<i8") for name in ("n_frames", "n_quiet", "next")])
"""`next` is the frame after the last one that was let through."""


class Gate(NamedTuple):
    """Passes frames near any sound that stands 5.5 dB above the background, in a low or a high band."""

    window: Window
    step: int
    """It drops frames only in multiples of this."""
    held: Floats
    levels: Floats
    """Smoothed energy and floor, for each band."""
    status: NDArray[Any]
    run: Floats


def new_gate(hop: int, step: int = 1) -> Gate:
    held, run = np.zeros((_HELD, WINDOW), np.float32), np.zeros((MAX_RUN, WINDOW), np.float32)
    levels = np.full((2, 2), np.inf, np.float32)
    return pinned(Gate(Window.of(hop, WINDOW), step, held, levels, np.zeros(1, _STATUS), run))


def n_droppable(n_closed: int, step: int) -> int:
    """Of so many frames since the last run, those that no later run can include."""
    return (n_closed - PRE_ROLL) // step * step if n_closed > PRE_ROLL else 0


_n_droppable = lean_kernel(n_droppable)


@lean_kernel
def _is_loud(frame: Floats, levels: Floats) -> bool:
    # Differences reject rumble and hum: a lag of 1 favours fricatives, and one of 6 peaks at 667 Hz.
    high = low = np.float32(0)
    for i in range(WINDOW - 7):
        quick, slow = frame[i + 7] - frame[i + 6], frame[i + 7] + frame[i + 6] - frame[i + 1] - frame[i]
        high, low = high + quick * quick, low + slow * slow
    loud = False
    for band in range(2):
        energy, before = high if band else low, levels[0, band]
        smooth = before + _SMOOTHING * (energy - before) if before < np.inf else energy
        floor = levels[1, band] * _FLOOR_RISE
        floor = floor if floor < smooth else smooth
        floor = floor if floor > _LOWEST_FLOOR else _LOWEST_FLOOR
        levels[0, band], levels[1, band] = smooth, floor
        loud |= smooth > _OPEN_RATIO * floor
    return loud


@lean_kernel
def let_through(gate: Gate, samples: Samples, at: int) -> tuple[int, int, int, int]:
    """Take samples from `at` on, until `gate.run` holds one unbroken run of frames, or they are used up.

    Returns the place of the next sample; the frames dropped just before the run; those at its start that
    were held back; and all of its frames.
    """
    status = gate.status[0]
    n_dropped = n_held = n_run = 0
    while at < len(samples) and n_run < MAX_RUN:
        at, is_full = fill(gate.window, samples, at)
        if is_full:
            frame = gate.held[status.n_frames % _HELD]
            take_frame(gate.window, frame)
            status.n_frames += 1
            status.n_quiet = 0 if _is_loud(frame, gate.levels) else status.n_quiet + 1
            if status.n_quiet <= HANGOVER:
                if not n_run:
                    n_dropped = _n_droppable(status.n_frames - 1 - status.next, gate.step)
                    status.next += n_dropped
                    n_held = status.n_frames - 1 - status.next
                while status.next < status.n_frames:
                    for i in range(WINDOW):
                        gate.run[n_run, i] = gate.held[status.next % _HELD, i]
                    status.next, n_run = status.next + 1, n_run + 1
            elif n_run:
                break
    return at, n_dropped, n_held, n_run
