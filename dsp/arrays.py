"""Names for the array types that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]
Mask = NDArray[np.bool_]

Samples = Floats
"""Mono audio at 8 kHz, full scale at 1."""


def for_kernel(values: NDArray[Any]) -> Floats:
    """Contiguous and writable, since numba compiles afresh for any other kind; `np.require` is slower."""
    floats = np.ascontiguousarray(values, np.float32)
    return floats if floats.flags.writeable else floats.copy()
