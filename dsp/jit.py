"""The decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where a folder is writable.

    Arithmetic stays strict IEEE, so a result does not depend on how a loop was vectorised
    or on how the input was cut into blocks.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install with no cache folder: compile at each start.
        return cast(Function, numba.njit(**options)(function))
