"""Vector registers for kernels, and a logarithm that vectorises.

The compiler vectorises simple loops by itself, but it will not keep a tile of a matrix product in
registers or use the dot-product instructions, and the C library's logarithm stops it altogether.
"""

import ctypes
import platform
import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import models, register_model

from .jit import allocation_free_kernel, intrinsic


def _cpu_features() -> list[str]:
    """The features that numba compiles for, given `NUMBA_CPU_FEATURES` and `NUMBA_ENABLE_AVX`."""
    if (chosen := getattr(config, "CPU_FEATURES", None)) is not None:
        return list(chosen.split(","))
    try:
        features = binding.get_host_cpu_features().flatten().split(",")
    except RuntimeError:  # LLVM cannot tell on every system.
        return []
    return [each for each in features if getattr(config, "ENABLE_AVX", True) or "avx" not in each]


_FEATURES = _cpu_features()
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
"""Floats in one register. numba's cache is keyed by the same features."""


def _dot_instruction() -> str:
    if {16: "+avx512vnni", 8: "+avxvnni"}.get(LANES) in _FEATURES:
        return "vpdpbusd"
    if platform.machine() == "aarch64" and sys.platform == "linux":
        # LLVM does not ask Linux about this feature, so it would refuse its own name for the instruction.
        at_hwcap, asimddp = 16, 1 << 20
        if ctypes.CDLL(None).getauxval(at_hwcap) & asimddp:
            binding.initialize_native_asmparser()
            return "sdot"
        return "smull"
    return "vpmaddubsw" if LANES == 8 and "+avx2" in _FEATURES else ""


DOT = _dot_instruction()
"""The instruction that multiplies bytes, if the processor has one. The sums are the same without it."""
INPUT_OFFSET = 128 if DOT == "vpdpbusd" else 0
"""What to add to each byte of `multiply_add`'s first operand, since `vpdpbusd` takes it as unsigned."""

_BYTE, _SHORT, _INT = ir.IntType(8), ir.IntType(16), ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        lane = {types.int32: _INT, types.float32: ir.FloatType(), types.boolean: ir.IntType(1)}[dtype]
        self.register = ir.VectorType(lane, LANES)
        super().__init__(name=f"vector_of_{dtype}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.register)


def _store_bits(array: Any, offset: int, vector: Any) -> None:
    array.reshape(-1).view(vector.dtype)[offset : offset + LANES] = vector


def address_of(builder: Any, model: Any, array: Any, offset: Any) -> Any:
    return builder.gep(model.get(builder, array, "data"), [offset])


def in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


@intrinsic(lambda array, offset: array.flat[offset : offset + LANES])
def load(_: Any, array: Any, offset: Any) -> Any:
    """`LANES` numbers from a flat offset into a contiguous array of floats, or of int32 that hold 4 bytes."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(builder, context.data_model_manager[array], *arguments)
        return builder.load(builder.bitcast(address, vector.register.as_pointer()), align=4)

    return vector(array, types.intp), emit


@intrinsic(lambda array, offset: None)
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring a cache line in. It may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = address_of(builder, context.data_model_manager[array], *arguments)
        pointer, read, level, data = builder.bitcast(address, _BYTE.as_pointer()), _INT(0), _INT(2), _INT(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, read, level, data)

    return types.void(array, types.intp), emit


@intrinsic(_store_bits)
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector's bits at a flat offset into a contiguous array, whatever the array's type."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = address_of(builder, context.data_model_manager[array], *arguments[:2])
        builder.store(arguments[2], builder.bitcast(address, vector.register.as_pointer()), align=4)

    return types.void(array, types.intp, vector), emit


@intrinsic(None)
def spread(_: Any, array: Any, offset: Any) -> Any:
    """One number, from a flat offset, in every lane."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(builder, context.data_model_manager[array], *arguments)
        return in_every_lane(builder, builder.load(address))

    return vector(array, types.intp), emit


@intrinsic(None)
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c` in every lane. For integers, the product is that of four bytes from -127 to 127, summed."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, weights, sums = arguments
        shape = ir.FunctionType(c.register, [c.register] * 3)
        if c.register.element != _INT:
            return _call(builder, f"llvm.fmuladd.v{LANES}f32", c.register, *arguments)
        if DOT == "vpdpbusd":
            return _call(builder, f"llvm.x86.avx512.vpdpbusd.{32 * LANES}", c.register, sums, x, weights)
        if DOT == "sdot":
            text = ".arch armv8.2-a+dotprod\nsdot $0.4s, $2.16b, $3.16b"
            return builder.asm(shape, text, "=w,0,w,w", [sums, x, weights], side_effect=False)
        dot = {"smull": _neon_dot, "vpmaddubsw": _avx2_dot}.get(DOT, _plain_dot)
        return builder.add(sums, dot(builder, x, weights))

    return c(a, b, c), emit


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    shape = ir.FunctionType(result, [value.type for value in values])
    return builder.call(builder.module.declare_intrinsic(name, fnty=shape), values)


def _neon_dot(builder: Any, a: Any, b: Any) -> Any:
    """Byte products for ARM without `sdot`, as on a Raspberry Pi 4: four instructions in place of nine."""
    octets, shorts = ir.VectorType(_BYTE, 16), ir.VectorType(_SHORT, 8)
    both, products = [builder.bitcast(each, octets) for each in (a, b)], []
    for first in (0, 8):
        half = ir.VectorType(_INT, 8)(list(range(first, first + 8)))
        halves = (builder.shuffle_vector(each, each, half) for each in both)
        products.append(_call(builder, "llvm.aarch64.neon.smull.v8i16", shorts, *halves))
    pairs = _call(builder, "llvm.aarch64.neon.addp.v8i16", shorts, *products)
    return _call(builder, "llvm.aarch64.neon.saddlp.v4i32.v8i16", a.type, pairs)


def _avx2_dot(builder: Any, a: Any, b: Any) -> Any:
    """Byte products for AVX2, which takes one side as unsigned, so its signs are moved to the other."""
    octets, shorts = ir.VectorType(_BYTE, 32), ir.VectorType(_SHORT, 16)
    x, weights = builder.bitcast(a, octets), builder.bitcast(b, octets)
    moved = (_call(builder, "llvm.x86.avx2.psign.b", octets, each, x) for each in (x, weights))
    pairs = _call(builder, "llvm.x86.avx2.pmadd.ub.sw", shorts, *moved)
    return _call(builder, "llvm.x86.avx2.pmadd.wd", a.type, pairs, shorts([1] * 16))


def _plain_dot(builder: Any, a: Any, b: Any) -> Any:
    """Byte products for any processor: a sum of two fits in 16 bits, which all can multiply in vectors."""
    shorts, ints = ir.VectorType(_SHORT, 2 * LANES), ir.VectorType(_INT, LANES)
    eight = shorts([8] * (2 * LANES))
    a, b = builder.bitcast(a, shorts), builder.bitcast(b, shorts)
    low = builder.mul(*(builder.ashr(builder.shl(each, eight), eight) for each in (a, b)))
    pairs = builder.add(low, builder.mul(builder.ashr(a, eight), builder.ashr(b, eight)))
    halves = (builder.shuffle_vector(pairs, pairs, ints(list(range(at, 2 * LANES, 2)))) for at in (0, 1))
    return builder.add(*(builder.sext(half, ints) for half in halves))


@intrinsic(lambda bits: (int(bits) & -int(bits)).bit_length() - 1)
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return bits(bits), lambda context, builder, signature, values: builder.cttz(values[0], ir.IntType(1)(0))


@intrinsic(lambda bits: int(bits).bit_count())
def bit_count(_: Any, bits: Any) -> Any:
    """How many bits are set, in a number that is not negative."""
    return bits(bits), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic(int.bit_length)
def bit_length(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(bits.bitwidth), builder.ctlz(values[0], ir.IntType(1)(0)))

    return bits(bits), emit


@allocation_free_kernel
def fast_log(x: np.float32) -> np.float32:
    """The natural logarithm of a positive, normal float, to within 1e-5."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - np.int32(exponent << np.int32(23))).view(np.float32)  # From 0.71 to 1.41.
    z = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = np.float32(2) + z * z * (np.float32(2 / 3) + z * z * np.float32(2 / 5))
    return z * series + np.float32(exponent) * np.float32(0.69314718)
