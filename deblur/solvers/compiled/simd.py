"""Arithmetic on eight floats at once, written out for LLVM, which maps it to the vectors of any processor.

A function marked `@vector_code` runs while Numba compiles its caller, and each operation in it emits an instruction.
Numba's own vectoriser gives up on butterflies and transpositions.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


@dataclass(frozen=True)
class Value:
    """An index, or a vector."""

    builder: ir.IRBuilder
    code: ir.Value

    def _with(self, operation: str, other: Value | float) -> Value:
        is_vector = self.code.type == _VECTOR
        code = other.code if isinstance(other, Value) else self.code.type([other] * LANES if is_vector else other)
        if is_vector:
            return Value(self.builder, getattr(self.builder, f"f{operation}")(self.code, code, flags=["contract"]))
        return Value(self.builder, getattr(self.builder, operation)(self.code, code))

    def __add__(self, other: Value | float) -> Value:
        return self._with("add", other)

    def __sub__(self, other: Value | float) -> Value:
        return self._with("sub", other)

    def __mul__(self, other: Value | float) -> Value:
        return self._with("mul", other)

    def __truediv__(self, other: Value) -> Value:
        return self._with("div", other)

    def __abs__(self) -> Value:
        fabs = self.builder.module.declare_intrinsic(f"llvm.fabs.v{LANES}f32", fnty=ir.FunctionType(_VECTOR, [_VECTOR]))
        return Value(self.builder, self.builder.call(fabs, [self.code]))

    def picked(self, other: Value, lanes: Sequence[int]) -> Value:
        """From this vector's lanes, followed by the other's."""
        mask = ir.VectorType(ir.IntType(32), LANES)(list(lanes))
        return Value(self.builder, self.builder.shuffle_vector(self.code, other.code, mask))


@dataclass(frozen=True)
class Floats:
    """A contiguous float32 array, indexed as if flat. Nothing checks the bounds."""

    builder: ir.IRBuilder
    start: ir.Value

    def _pointer(self, at: Value) -> ir.Value:
        return self.builder.bitcast(self.builder.gep(self.start, [at.code]), _VECTOR.as_pointer())

    def __getitem__(self, at: Value) -> Value:
        return Value(self.builder, self.builder.load(self._pointer(at), align=4))

    def __setitem__(self, at: Value, vector: Value) -> None:
        self.builder.store(vector.code, self._pointer(at), align=4)

    def prefetch(self, at: Value) -> None:
        """Into the second-level cache. The place may lie beyond the array."""
        pointer, number = self.builder.bitcast(self._pointer(at), ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = self.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        self.builder.call(function, [pointer, number(0), number(2), number(1)])

    def in_all_lanes(self, at: Value) -> Value:
        number = self.builder.load(self.builder.gep(self.start, [at.code]))
        first = Value(self.builder, self.builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0)))
        return first.picked(first, [0] * LANES)


def vector_code(write: Callable[..., None]) -> Callable[..., None]:
    """Compiled code calls the result with one tuple of arrays and integers, which `write` gets as its arguments."""

    def typed(_: object, arguments: Any) -> tuple[object, Callable[..., object]]:
        def emit(context: Any, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> object:
            def wrapped(index: int, kind: Any) -> Floats | Value:
                value = builder.extract_value(values[0], index)
                if isinstance(kind, types.Array):
                    return Floats(builder, context.make_array(kind)(context, builder, value).data)
                return Value(builder, context.cast(builder, value, kind, types.intp))

            write(*(wrapped(index, kind) for index, kind in enumerate(arguments)))
            return context.get_dummy_value()

        return types.void(arguments), emit

    code: Callable[..., None] = intrinsic(typed)
    return code


def transposed(vectors: list[Value]) -> list[Value]:
    """Of an 8×8 block, by shuffles that are single instructions."""
    for distance, low, high in (
        (2, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
        (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    ):
        vectors = [
            vectors[index & ~distance].picked(vectors[index | distance], high if index & distance else low)
            for index in range(LANES)
        ]
    return vectors
