"""The decorator for compiled kernels."""

import fcntl
import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils, compiler
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from .shortcuts import LeanCompiler, remembering_signatures

Function = TypeVar("Function", bound=Callable[..., Any])

wide = cast(Callable[[Any], int], np.int64)
real = cast(Callable[[Any], float], np.float64)
"""For arguments: a kernel is translated again for each width of number."""
unsigned = cast(Callable[[Any], int], np.uint64)
"""For the ends of a loop: an index that might be negative is tested at each use, which stops vectorising."""


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where a folder is writable.

    Arithmetic stays strict IEEE, so a result does not depend on how a loop was vectorised
    or on how the input was cut into blocks.
    """
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to those it is given.

    Counting can cost more than a small function's work, and slows compiling.
    """
    return _compiled(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """A lean kernel for an inner loop, which the compiler would find too long to copy into it."""
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    pipeline = LeanCompiler if "_nrt" in options else compiler.Compiler
    compiled = _Kernel(function, targetoptions=options, pipeline_class=pipeline)
    with suppress(RuntimeError):  # A read-only install with no cache folder: compile at each start.
        compiled._cache = _Cache(function, compiled)
    return cast(Function, compiled)


class _Kernel(CPUDispatcher):
    """Called from another kernel, it is only translated, and then optimised as part of that one.

    numba would make machine code and a Python wrapper for it, and again for each level of callers.
    """

    __name__: str
    _cache: Any
    _compiler: Any
    targetctx: Any

    @cached_property
    def _numba_type_(self) -> Any:
        translate = cache(self._translate)

        def call(_: Any, *kinds: Any) -> Any:
            kinds = tuple(map(types.unliteral, kinds))
            callee = translate(kinds)

            def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                context.add_linking_libs(callee.library.with_callees)
                values = cgutils.unpack_tuple(builder, arguments[0], len(kinds))
                return context.call_internal(builder, callee.fndesc, callee.signature, values)

            return callee.signature.return_type(types.StarArgTuple(kinds)), emit

        call.__name__ = self.__name__
        self._call = intrinsic(call)
        self.typingctx.refresh()
        return self.typingctx.resolve_value_type(self._call)

    def _translate(self, kinds: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = self.targetctx.codegen().create_library(self.__name__)
        library._optimize_final_module = library._optimize_functions = lambda *_: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # Its callees are linked once, into the outermost kernel, and not again at each level.
        library.with_callees = [library]
        library.add_linking_library = library.with_callees.append
        contexts, pipeline = (self.typingctx, self.targetctx), self._compiler.pipeline_class
        return compiler.compile_extra(*contexts, self.py_func, kinds, None, flags, {}, library, pipeline)

    def compile(self, sig: Any) -> Any:
        """One process compiles, and any other that wants the same kernel waits for it in the cache."""
        with ExitStack() as held:
            # Compiling makes little garbage, and looking for it took a seventh of the time.
            if gc.isenabled():
                gc.disable()
                held.callback(gc.enable)
            with suppress(OSError, TypeError):
                name = f"{self.py_func.__module__}.{self.__name__}.lock"
                fcntl.flock(held.enter_context(Path(self._cache.cache_path, name).open("a")), fcntl.LOCK_EX)
            if self._compiler.pipeline_class is LeanCompiler:
                held.enter_context(remembering_signatures())
            return super().compile(sig)


class _Cache(FunctionCache):
    """numba looks only at a kernel's own file, though it compiles in callees and constants from any other."""

    def __init__(self, function: Callable[..., Any], compiled: object) -> None:
        super().__init__(function)
        self._compiled, self._package = compiled, function.__module__.partition(".")[0]

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        parts = _Description(self._package).of(self._compiled)
        return *super()._index_key(sig, codegen), hashlib.sha256("\0".join(parts).encode()).hexdigest()


class _Description:
    """All that a kernel reaches in its own package, as text that is the same in every process."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: set[FunctionType] = set()

    def of(self, value: Any) -> Iterator[str]:
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            yield repr(sorted(value.targetoptions.items()))
            yield from self.of(value.py_func)
        elif definition := getattr(value, "_defn", None):  # An intrinsic, whose file may also register types.
            yield Path(inspect.getfile(definition)).read_text()
            yield from self.of(definition)
        elif isinstance(value, FunctionType) and self._is_ours(value.__module__):
            yield from self._function(value)
        elif isinstance(value, CodeType):
            yield repr((value.co_code, value.co_names, value.co_varnames))
            yield from self.of(value.co_consts)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
        elif isinstance(value, tuple):
            yield repr((len(value), getattr(value, "_fields", ())))
            for item in value:
                yield from self.of(item)
        elif isinstance(value, frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
            yield repr(value)
        else:
            yield repr((getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", ())))

    def _function(self, function: FunctionType) -> Iterator[str]:
        yield function.__qualname__
        if function in self._seen:
            return
        self._seen.add(function)
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        yield from self.of((function.__code__, function.__defaults__, cells))
        names = sorted(set(_names(function.__code__)))
        scopes = [function.__globals__]
        for scope in scopes:  # It grows by each of our modules that is named, as in `simd.load`.
            for value in (scope[name] for name in names if name in scope):
                yield from self.of(value)
                is_module = isinstance(value, ModuleType) and self._is_ours(value.__name__)
                if is_module and not any(vars(value) is known for known in scopes):
                    scopes.append(vars(value))

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] == self._package


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
