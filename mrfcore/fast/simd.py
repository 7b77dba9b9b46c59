"""Vectors of float32 values for numba kernels.

numba's own vectoriser does not keep accumulators in registers across a loop, which the inner loops
here depend on. LLVM lowers these vectors to whatever the processor has: AVX-512, AVX2 or NEON.

`load` and `splat` give 16 values. `load_lanes` and `splat_lanes` give LANES values, which is 16
with AVX-512 and otherwise 8. They suit a loop that keeps many vectors at once, as the registers of
AVX2 or NEON hold only 8 vectors of 16. Other functions take either kind, but not both together.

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
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from mrfcore._support.compiled import compiled
from mrfcore._support.values import Array

WIDTH = 16
_FEATURES = getattr(config, "CPU_FEATURES", None)  # set where numba compiles for another processor
LANES = 16 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 8
Vector = Any  # such a vector, in the signature of a kernel
_INT = ir.IntType(32)
_VECTOR, _NATIVE = (ir.VectorType(ir.FloatType(), width) for width in (WIDTH, LANES))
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


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"mrfcore.Vector{width}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.FloatType(), numba_type.width))


def _instruction(result: Any = None) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic from `emit(builder, *values)`. Arrays arrive as their data pointers.

    The `result` is a numba type, by default that of the vectors given.
    """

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
            vectors = {kind for kind in kinds if isinstance(kind, _VectorType)}
            if len(vectors) > 1 or any(a.dtype != types.float32 or a.layout != "C" for a in arrays):
                return None
            return (result or vectors.pop())(*kinds), codegen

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


def _spread(builder: Any, value: Any, kind: Any) -> Any:
    if value.type == kind:
        return value
    single = builder.insert_element(ir.Constant(kind, None), value, _INT(0))
    order = ir.Constant(ir.VectorType(_INT, kind.count), None)
    return builder.shuffle_vector(single, single, order)


def _address(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def _four(builder: Any, data: Any, offset: Any, order: list[int]) -> Any:
    four = builder.load(_address(builder, data, offset, ir.VectorType(ir.FloatType(), 4)), align=4)
    return builder.shuffle_vector(four, four, ir.Constant(ir.VectorType(_INT, WIDTH), order))


@_instruction(_VectorType(WIDTH))
def splat(builder: Any, value: Any) -> Any:
    """The same number in every element."""
    return _spread(builder, value, _VECTOR)


@_instruction(_VectorType(LANES))
def splat_lanes(builder: Any, value: Any) -> Any:
    """The same number in each of LANES elements."""
    return _spread(builder, value, _NATIVE)


@_instruction(_VectorType(WIDTH))
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_address(builder, data, offset, _VECTOR), align=4)


@_instruction(_VectorType(LANES))
def load_lanes(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_address(builder, data, offset, _NATIVE), align=4)


@_instruction(_VectorType(WIDTH))
def load_one(builder: Any, data: Any, offset: Any) -> Any:
    """One value of the array in every element."""
    return _spread(builder, builder.load(builder.gep(data, [offset])), _VECTOR)


@_instruction(types.float32)
def load_number(builder: Any, data: Any, offset: Any) -> Any:
    """One value of the array, which arithmetic with a vector of either kind spreads."""
    return builder.load(builder.gep(data, [offset]))


@_instruction(_VectorType(WIDTH))
def load_tiled(builder: Any, data: Any, offset: Any) -> Any:
    """Four values of the array, as a b c d a b c d ..."""
    return _four(builder, data, offset, [element % 4 for element in range(WIDTH)])


@_instruction(_VectorType(WIDTH))
def load_repeated(builder: Any, data: Any, offset: Any) -> Any:
    """Four values of the array, as a a a a b b b b ..."""
    return _four(builder, data, offset, [element // 4 for element in range(WIDTH)])


@_instruction(types.void)
def store(builder: Any, data: Any, offset: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, offset, value.type), align=4)


@_instruction(types.void)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Hint that a cache line is needed soon. The offset may lie past the array."""
    address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))


@_instruction()
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction()
def if_at_least(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(a >= b, then, otherwise)`"""
    return builder.select(builder.fcmp_ordered(">=", a, b), then, otherwise)


@_instruction()
def sqrt(builder: Any, a: Any) -> Any:
    return _call(builder, f"llvm.sqrt.v{a.type.count}f32", a.type, a)


@_instruction()
def copysign(builder: Any, a: Any, b: Any) -> Any:
    return _call(builder, f"llvm.copysign.v{a.type.count}f32", a.type, a, b)


@_instruction(types.float32)
def largest(builder: Any, a: Any) -> Any:
    name = f"llvm.vector.reduce.fmax.v{a.type.count}f32"
    return _call(builder, name, ir.FloatType(), a, fastmath=["nnan"])


@_instruction(types.float32)
def total(builder: Any, a: Any) -> Any:
    name, zero = f"llvm.vector.reduce.fadd.v{a.type.count}f32", ir.FloatType()(0)
    return _call(builder, name, ir.FloatType(), zero, a, fastmath=["reassoc"])


@_instruction(types.int64)
def at_least(builder: Any, a: Any, b: Any) -> Any:
    """Bit i is set if element i of `a` is at least that of `b`, or the number `b`."""
    flags = builder.fcmp_ordered(">=", a, _spread(builder, b, a.type))
    return builder.zext(builder.bitcast(flags, ir.IntType(a.type.count)), ir.IntType(64))


@_instruction(types.int64)
def lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


def _arithmetic(function: Callable[..., Any], name: str) -> None:
    @_instruction()
    def apply(builder: Any, a: Any, b: Any) -> Any:
        kind = a.type if isinstance(a.type, ir.VectorType) else b.type
        a, b = _spread(builder, a, kind), _spread(builder, b, kind)
        return getattr(builder, name)(a, b, flags=["contract"])

    @overload(function, strict=False)
    def _(a: Any, b: Any) -> Any:
        others = [x for x in (a, b) if not isinstance(x, _VectorType)]
        if len(others) < 2 and all(isinstance(x, types.Float) for x in others):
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
