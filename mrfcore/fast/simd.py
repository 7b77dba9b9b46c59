"""A vector of 16 float32 values for numba kernels.

numba's own vectoriser does not keep accumulators in registers across a loop, which the inner loops
here depend on. LLVM lowers these vectors to whatever the processor has: AVX-512, AVX2 or NEON.
Offsets count float32 values from the start of a C-contiguous array, and are not bounds-checked.
"""

import ctypes
import hashlib
import math
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array

WIDTH = 16
Vector = Any  # such a vector, in the signature of a kernel
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_SOURCE_DIGEST = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and so needs no reference counting or GIL.

    numba's disk cache tracks only the function's own file, so the cache's name follows this one.
    """
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    return compiled(
        function,
        fastmath={"contract", "reassoc", "nsz"},
        error_model="numpy",
        forceinline=True,
        _nrt=False,
    )


def aligned(*shape: int) -> Array:
    """An uninitialised float32 array that starts on a cache line."""
    size = math.prod(shape)
    raw = np.empty(size + WIDTH, np.float32)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % (4 * WIDTH) // 4
    return raw[start : start + size].reshape(shape)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mrfcore.Vector")


_LANES = _Lanes()


@register_model(_Lanes)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic from `emit(builder, *values)`. Arrays arrive as their data pointers."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else context.cast(builder, value, kind, types.float32)
                if isinstance(kind, types.Float)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            out = emit(builder, *values)
            return context.get_dummy_value() if result is types.void else out

        def typed(*kinds: Any) -> Any:
            arrays = [kind for kind in kinds if isinstance(kind, types.Array)]
            usable = all(a.dtype == types.float32 and a.layout == "C" for a in arrays)
            return (result(*kinds), codegen) if usable else None

        by_arity: dict[int, Callable[..., Any]] = {
            1: lambda _, a: typed(a),
            2: lambda _, a, b: typed(a, b),
            3: lambda _, a, b, c: typed(a, b, c),
            4: lambda _, a, b, c, d: typed(a, b, c, d),
        }
        return intrinsic(by_arity[emit.__code__.co_argcount - 1])

    return decorate


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, values, **options)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(ir.Constant(_VECTOR, None), value, _INT(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_INT, WIDTH), None))


def _address(builder: Any, data: Any, offset: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def _four(builder: Any, data: Any, offset: Any, order: list[int]) -> Any:
    four = builder.load(_address(builder, data, offset, ir.VectorType(ir.FloatType(), 4)), align=4)
    return builder.shuffle_vector(four, four, ir.Constant(ir.VectorType(_INT, WIDTH), order))


@_instruction(_LANES)
def splat(builder: Any, value: Any) -> Any:
    """The same number in every element."""
    return _spread(builder, value)


@_instruction(_LANES)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_address(builder, data, offset), align=4)


@_instruction(_LANES)
def load_one(builder: Any, data: Any, offset: Any) -> Any:
    """One value of the array in every element."""
    return _spread(builder, builder.load(builder.gep(data, [offset])))


@_instruction(_LANES)
def load_tiled(builder: Any, data: Any, offset: Any) -> Any:
    """Four values of the array, as a b c d a b c d ..."""
    return _four(builder, data, offset, [element % 4 for element in range(WIDTH)])


@_instruction(_LANES)
def load_repeated(builder: Any, data: Any, offset: Any) -> Any:
    """Four values of the array, as a a a a b b b b ..."""
    return _four(builder, data, offset, [element // 4 for element in range(WIDTH)])


@_instruction(types.void)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, offset), align=4)


@_instruction(types.void)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Hint that a cache line is needed soon. The offset may lie past the array."""
    address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))


@_instruction(_LANES)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(_LANES)
def if_at_least(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(a >= b, then, otherwise)`"""
    return builder.select(builder.fcmp_ordered(">=", a, b), then, otherwise)


@_instruction(_LANES)
def sqrt(builder: Any, a: Any) -> Any:
    return _call(builder, "llvm.sqrt.v16f32", _VECTOR, a)


@_instruction(_LANES)
def copysign(builder: Any, a: Any, b: Any) -> Any:
    return _call(builder, "llvm.copysign.v16f32", _VECTOR, a, b)


@_instruction(types.float32)
def largest(builder: Any, a: Any) -> Any:
    return _call(builder, "llvm.vector.reduce.fmax.v16f32", ir.FloatType(), a, fastmath=["nnan"])


@_instruction(types.float32)
def total(builder: Any, a: Any) -> Any:
    name, zero = "llvm.vector.reduce.fadd.v16f32", ir.FloatType()(0)
    return _call(builder, name, ir.FloatType(), zero, a, fastmath=["reassoc"])


@_instruction(types.int64)
def at_least(builder: Any, a: Any, b: Any) -> Any:
    """Bit i is set if element i of `a` is at least that of `b`, or the number `b`."""
    flags = builder.fcmp_ordered(">=", a, _spread(builder, b))
    return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))


@_instruction(types.int64)
def lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


def _arithmetic(function: Callable[..., Any], name: str) -> None:
    @_instruction(_LANES)
    def apply(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, name)(_spread(builder, a), _spread(builder, b), flags=["contract"])

    @overload(function, strict=False)
    def _(a: Any, b: Any) -> Any:
        if _LANES in (a, b) and all(x == _LANES or isinstance(x, types.Float) for x in (a, b)):
            return lambda a, b: apply(a, b)
        return None


for _function, _name in [
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
]:
    _arithmetic(_function, _name)
