"""Keeping a process small."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_scipy() -> Iterator[None]:
    """Where scipy is installed, numba loads it for routines that no kernel uses: 14 MB in each process."""
    hidden = sys.modules.setdefault("scipy", None) is None  # type: ignore[arg-type]
    try:
        yield
    finally:
        if hidden:
            sys.modules.pop("scipy", None)
