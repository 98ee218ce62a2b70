"""Work that numba's compiler can be spared for lean kernels, which shortens a first start."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager

_NEEDLESS = untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites
"""They look for comprehensions and for arithmetic on whole arrays, both of which would allocate."""


class LeanCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        passes = PassManager("lean")
        for step, title in compiler.DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if step not in _NEEDLESS:
                passes.add_pass(step, title)
        passes.finalize()
        return [passes]


@contextmanager
def remembering_signatures() -> Iterator[None]:
    """numba tries dozens of templates for each `+` or `[]`, however often it has met those types before.

    An answer may depend on the options, so it is kept for one compilation, and no other thread sees it.
    """
    known: dict[Any, Any] = {}

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = function, tuple(arguments), tuple(dict(keywords).items())
        if key not in known:
            known[key] = resolve(function, context, arguments, keywords)
        return known[key]

    with global_compiler_lock:
        resolve = types.Function.get_call_type
        types.Function.get_call_type = remembered  # type: ignore[method-assign, assignment]
        try:
            yield
        finally:
            types.Function.get_call_type = resolve  # type: ignore[method-assign]
