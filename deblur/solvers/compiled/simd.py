"""A small code generator for SIMD arithmetic on vectors of `SIMD_WIDTH` float32 values.

Numba's own vectoriser fails on FFT butterflies and on transpositions, so those are written as explicit vector
instructions for LLVM, which maps them to whatever the processor has. A function marked `@vector_code` does not run on
data. It runs while Numba compiles its caller, and each operation on a `Value` or on `Floats` emits an instruction.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

# Numba keeps a cache for each set of these features, so cached code always has the width that is chosen here.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2]
SIMD_WIDTH = 16 if "+avx512f" in _FEATURES.split(",") else 8  # floats in one vector
_VECTOR = ir.VectorType(ir.FloatType(), SIMD_WIDTH)


@dataclass(frozen=True)
class Value:
    """An integer index or a vector of floats in the code that is being generated. Its operators emit instructions.

    Attributes:
        builder: Where the instructions are appended.
        code: The LLVM value that stands for the index or the vector.
    """

    builder: ir.IRBuilder
    code: ir.Value

    def constant(self, number: float) -> Value:
        """`number` in this value's type: as an index, or in every element of a vector."""
        return Value(self.builder, self.code.type([number] * SIMD_WIDTH if self.code.type == _VECTOR else number))

    def ramp(self, start: int) -> Value:
        """The vector `start`, `start` + 1, ..."""
        return Value(self.builder, _VECTOR(list(range(start, start + SIMD_WIDTH))))

    def as_vector(self) -> Value:
        """This index as a float, in every element of a vector."""
        return _broadcast(self.builder, self.builder.sitofp(self.code, ir.FloatType()))

    def _emit(self, operation: str, other: Value | float) -> Value:
        """Emit LLVM's binary `operation`. A Python number becomes a constant of this value's type."""
        operand = (other if isinstance(other, Value) else self.constant(other)).code
        if self.code.type == _VECTOR:  # The flag allows fused multiply-adds.
            return Value(self.builder, getattr(self.builder, f"f{operation}")(self.code, operand, flags=["contract"]))
        return Value(self.builder, getattr(self.builder, operation)(self.code, operand))

    def __add__(self, other: Value | float) -> Value:
        return self._emit("add", other)

    def __sub__(self, other: Value | float) -> Value:
        return self._emit("sub", other)

    def __mul__(self, other: Value | float) -> Value:
        return self._emit("mul", other)

    def __truediv__(self, other: Value) -> Value:
        return self._emit("div", other)

    def __abs__(self) -> Value:
        fabs = self.builder.module.declare_intrinsic(
            f"llvm.fabs.v{SIMD_WIDTH}f32", fnty=ir.FunctionType(_VECTOR, [_VECTOR])
        )
        return Value(self.builder, self.builder.call(fabs, [self.code]))

    def at_most(self, limit: Value) -> Value:
        """The smaller of this index and `limit`."""
        is_smaller = self.builder.icmp_signed("<", self.code, limit.code)
        return Value(self.builder, self.builder.select(is_smaller, self.code, limit.code))

    def at_least(self, limit: float) -> Value:
        """This vector with every element below `limit` raised to it. NaN stays NaN."""
        floor = self.constant(limit).code
        return Value(
            self.builder, self.builder.select(self.builder.fcmp_ordered(">", floor, self.code), floor, self.code)
        )

    def where_positive(self, test: Value, otherwise: Value) -> Value:
        """This vector in the elements where `test` is above 0, and `otherwise` in the others."""
        is_positive = self.builder.fcmp_ordered(">", test.code, test.constant(0).code)
        return Value(self.builder, self.builder.select(is_positive, self.code, otherwise.code))

    def shuffle(self, other: Value, indices: Sequence[int]) -> Value:
        """A vector of the elements at `indices`, which count through this vector and then through `other`."""
        mask = ir.VectorType(ir.IntType(32), SIMD_WIDTH)(list(indices))
        return Value(self.builder, self.builder.shuffle_vector(self.code, other.code, mask))


@dataclass(frozen=True)
class Floats:
    """A contiguous float32 array in the code that is being generated.

    `floats[offset]` loads or stores the vector that starts at `offset`, counted as if the array were flat.
    Nothing checks the bounds.

    Attributes:
        builder: Where the instructions are appended.
        start: The pointer to the array's first element.
    """

    builder: ir.IRBuilder
    start: ir.Value

    def _vector_pointer(self, offset: Value) -> ir.Value:
        return self.builder.bitcast(self.builder.gep(self.start, [offset.code]), _VECTOR.as_pointer())

    def __getitem__(self, offset: Value) -> Value:
        return Value(self.builder, self.builder.load(self._vector_pointer(offset), align=4))

    def __setitem__(self, offset: Value, vector: Value) -> None:
        self.builder.store(vector.code, self._vector_pointer(offset), align=4)

    def prefetch(self, offset: Value) -> None:
        """Emit a hint to load the memory at `offset`, which may lie beyond the array, into the second-level cache."""
        pointer = self.builder.bitcast(self._vector_pointer(offset), ir.IntType(8).as_pointer())
        int32 = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer.type, int32, int32, int32])
        function = self.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        for_reading, locality, data_cache = int32(0), int32(2), int32(1)
        self.builder.call(function, [pointer, for_reading, locality, data_cache])

    def broadcast(self, offset: Value) -> Value:
        """A vector that holds the one float at `offset` in all its elements."""
        return _broadcast(self.builder, self.builder.load(self.builder.gep(self.start, [offset.code])))


@dataclass(frozen=True)
class Indices:
    """A contiguous int64 array in the code that is being generated. Its attributes are those of `Floats`."""

    builder: ir.IRBuilder
    start: ir.Value

    def __getitem__(self, index: Value) -> Value:
        return Value(self.builder, self.builder.load(self.builder.gep(self.start, [index.code])))


def _broadcast(builder: ir.IRBuilder, scalar: ir.Value) -> Value:
    vector = Value(builder, builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0)))
    return vector.shuffle(vector, [0] * SIMD_WIDTH)


class Variable:
    """A `Value` that can change from one pass of a loop to the next. LLVM keeps it in a register."""

    def __init__(self, initial: Value):
        self._builder = initial.builder
        self._slot = cgutils.alloca_once_value(initial.builder, initial.code)  # type: ignore[no-untyped-call]

    @property
    def value(self) -> Value:
        """What was last assigned."""
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, new: Value) -> None:
        self._builder.store(new.code, self._slot)


@contextmanager
def repeat(count: Value) -> Iterator[Value]:
    """Emit the `with` block as a loop of `count` passes, and give its index."""
    with cgutils.for_range(count.builder, count.code) as loop:
        yield Value(count.builder, loop.index)


@contextmanager
def if_else(index: Value) -> Iterator[tuple[AbstractContextManager[None], AbstractContextManager[None]]]:
    """Give two contexts. What the first emits runs if `index` is not 0, and what the second emits runs if it is."""
    with index.builder.if_else(index.builder.icmp_signed("!=", index.code, index.constant(0).code)) as branches:
        yield branches


def aligned_empty(*shape: int) -> np.ndarray:
    """An uninitialised float32 array that starts at a vector's boundary, so that no vector straddles cache lines."""
    size = math.prod(shape)
    floats = np.empty(size + SIMD_WIDTH, np.float32)
    start = -floats.__array_interface__["data"][0] // floats.itemsize % SIMD_WIDTH
    return floats[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> np.ndarray:
    """The same as `aligned_empty`, but filled with zeros."""
    floats = aligned_empty(*shape)
    floats.fill(0)
    return floats


def vector_code(generate: Callable[..., None]) -> Callable[..., None]:
    """Turn a function that emits vector instructions into a Numba intrinsic.

    Args:
        generate: Emits the intrinsic's body. It takes `Floats` or `Indices` for each array, and a `Value` for each
            number: an index for an integer, and a vector with it in all elements for a float.

    Returns:
        A function that only compiled code can call, with the arrays and numbers in one tuple.
    """

    def type_intrinsic(_: object, argument_types: Any) -> tuple[object, Callable[..., object]]:
        """The signature and the code generator, which Numba needs for each call of an intrinsic."""

        def emit(context: Any, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> object:
            """Run `generate` on the items of the call's tuple."""

            def wrap_argument(index: int, numba_type: Any) -> Floats | Indices | Value:
                """One item of the tuple, in the form that `generate` takes."""
                value = builder.extract_value(values[0], index)
                if isinstance(numba_type, types.Array):
                    array_type = Floats if numba_type.dtype == types.float32 else Indices
                    return array_type(builder, context.make_array(numba_type)(context, builder, value).data)
                if isinstance(numba_type, types.Float):
                    return _broadcast(builder, context.cast(builder, value, numba_type, types.float32))
                return Value(builder, context.cast(builder, value, numba_type, types.intp))

            generate(*(wrap_argument(index, numba_type) for index, numba_type in enumerate(argument_types)))
            return context.get_dummy_value()

        return types.void(argument_types), emit

    code: Callable[..., None] = intrinsic(type_intrinsic)
    return code


def transposed(vectors: list[Value]) -> list[Value]:
    """The columns of the square block whose rows are `vectors`.

    Two rounds interleave pairs of rows within runs of four floats, and the others exchange whole runs. Each of these
    shuffles is a single instruction.
    """
    runs = range(0, SIMD_WIDTH, 4)
    interleaved = [run + offset for run in runs for offset in (0, SIMD_WIDTH, 1, SIMD_WIDTH + 1)]
    rounds = [(distance, interleaved, 2) for distance in (2, 1)]
    for distance in (4, 8)[: SIMD_WIDTH // 8]:
        rounds.append(
            (distance, [i + SIMD_WIDTH - distance if i & distance else i for i in range(SIMD_WIDTH)], distance)
        )
    for distance, low, step in rounds:
        high = [each + step for each in low]
        vectors = [
            vectors[index & ~distance].shuffle(vectors[index | distance], high if index & distance else low)
            for index in range(SIMD_WIDTH)
        ]
    return vectors
