"""Vector registers for kernels, and a logarithm that vectorises.

The compiler vectorises simple loops by itself, but it will not keep a tile of a matrix product in
registers, and the C library's logarithm stops it altogether.
"""

import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

from .jit import kernel

_CHOSEN = vars(config)["CPU_FEATURES"]
_FEATURES = (get_host_cpu_features() if _CHOSEN is None else _CHOSEN).split(",")
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
"""Floats in one register. numba's cache is keyed by the same features."""
READS_HALVES = "+f16c" in _FEATURES or platform.machine() in ("aarch64", "arm64")
"""Whether the processor widens half-precision floats as it loads them."""

_REGISTER = ir.VectorType(ir.FloatType(), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="voxdial_vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Any) -> None:
        super().__init__(manager, vector, _REGISTER)


_vector = _Vector()
_intrinsic: Callable[[Any], Any] = intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@_intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """`LANES` floats from a flat offset into a contiguous array; uint16 stands for half floats."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        if array.dtype == types.uint16:
            halves = ir.VectorType(ir.HalfType(), LANES).as_pointer()
            return builder.fpext(builder.load(builder.bitcast(address, halves), align=2), _REGISTER)
        return builder.load(builder.bitcast(address, _REGISTER.as_pointer()), align=4)

    return _vector(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), _REGISTER.as_pointer())
        builder.store(arguments[2], address, align=4)

    return types.void(array, types.intp, _vector), emit


@_intrinsic
def spread(_: Any, array: Any, offset: Any) -> Any:
    """One float, from a flat offset, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments))
        first = builder.insert_element(_REGISTER(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _vector(array, types.intp), emit


@_intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(_REGISTER, [_REGISTER] * 3)
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.fmuladd.v{LANES}f32")
        return builder.call(function, arguments)

    return _vector(_vector, _vector, _vector), emit


@kernel
def fast_log(x: np.float32) -> np.float32:
    """The natural logarithm of a positive, normal float, to within 1e-5."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - np.int32(exponent << np.int32(23))).view(np.float32)  # From 0.71 to 1.41.
    z = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = np.float32(2) + z * z * (np.float32(2 / 3) + z * z * np.float32(2 / 5))
    return z * series + np.float32(exponent) * np.float32(0.69314718)
