"""Long work beside the frame loop, such as compiling a large phone book."""

import asyncio
import gc
import sys
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_SWITCH_S = 5e-5
"""A frame gives up the interpreter dozens of times, and would wait 5 ms each time to have it back."""


def favour_frames() -> None:
    """Call it once the daemon has warmed up."""
    sys.setswitchinterval(_SWITCH_S)
    gc.freeze()  # A full collection over numba's objects would take several frame periods.


async def aside(work: Callable[[], Result]) -> Result:
    """Run it on a thread. What it makes is kept from the collector, which would stop every thread to look."""
    gc.disable()
    try:
        return await asyncio.to_thread(work)
    finally:
        gc.freeze()
        gc.enable()
