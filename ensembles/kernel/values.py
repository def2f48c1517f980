"""A typed value of LLVM code, scalar or vector, with operators that emit instructions.

No instruction carries a fast-math flag, so results do not depend on the CPU or the lane.
"""

import functools
import operator
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Union

Operand = Union["Value", float, int]

# Doubles worked on at once, as a rule: two to four registers, which hide latency and still fit.
LANES = 16

_BITS = {"double": 64, "float": 32, "i64": 64, "i32": 32, "i1": 1, "ptr": 64}


@dataclass(frozen=True)
class Type:
    """An element type, and a number of lanes: 0 for a scalar."""

    element: str
    lanes: int = 0

    def __str__(self) -> str:
        return f"<{self.lanes} x {self.element}>" if self.lanes else self.element

    @property
    def is_float(self) -> bool:
        return self.element in ("double", "float")

    @property
    def bits(self) -> int:
        return _BITS[self.element]

    def of(self, element: str) -> "Type":
        """As many lanes of another element."""
        return replace(self, element=element)


INDEX, POINTER = Type("i64"), Type("ptr")


class Emitter(Protocol):
    register_bits: int
    lanes: int
    is_interleaving: bool

    def emit(self, result: Type, instruction: str) -> "Value": ...

    def do(self, instruction: str) -> None: ...

    def declare(self, declaration: str) -> None: ...


def constant(code: Emitter, kind: Type, number: float) -> "Value":
    """A literal in every lane."""
    if kind.is_float:
        if kind.element == "float":
            [number] = struct.unpack("f", struct.pack("f", number))
        text = "0x" + struct.pack(">d", number).hex().upper()
    else:
        half = 1 << (kind.bits - 1)
        text = str((int(number) + half) % (2 * half) - half)
    return Value(code, kind, f"splat ({kind.element} {text})" if kind.lanes else text)


@dataclass(frozen=True, eq=False)
class Value:
    code: Emitter
    type: Type
    name: str

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: Operand) -> "Value":
        """`other` with this value's type: a number is made a literal, a scalar is repeated."""
        if not isinstance(other, Value):
            return constant(self.code, self.type, other)
        return other.spread(self.type.lanes)

    def spread(self, lanes: int) -> "Value":
        """A scalar in every lane; a vector as it is."""
        if self.type.lanes or not lanes:
            return self
        kind = Type(self.type.element, lanes)
        first = self.code.emit(kind, f"insertelement {kind} poison, {self}, i32 0")
        return self.code.emit(
            kind, f"shufflevector {first}, {kind} poison, <{lanes} x i32> zeroinitializer"
        )

    def _binary(self, on_floats: str, on_integers: str, other: Operand) -> "Value":
        operation = on_floats if self.type.is_float else on_integers
        if "cmp" in operation:
            result = self.type.of("i1")
            return self.code.emit(result, f"{operation} {self}, {self.like(other).name}")
        return self._each(lambda a, b: a.code.emit(a.type, f"{operation} {a}, {b.name}"), other)

    def _each(self, operation: Callable[..., "Value"], *others: Operand) -> "Value":
        operands = (self, *map(self.like, others))
        if not self.code.is_interleaving:
            return operation(*operands)
        return joined(list(map(operation, *(value.in_registers() for value in operands))))

    def in_registers(self) -> list["Value"]:
        """The pieces of a vector that each fill one register."""
        lanes, size = self.type.lanes, self.code.register_bits // self.type.bits
        if lanes <= size:
            return [self]
        return [self.picked(range(first, first + size)) for first in range(0, lanes, size)]

    def picked(self, lanes: Sequence[int], following: "Value | None" = None) -> "Value":
        """Some lanes of this vector and the `following` one."""
        kind, picks = Type(self.type.element, len(lanes)), ", ".join(f"i32 {i}" for i in lanes)
        second = following or f"{self.type} poison"
        return self.code.emit(kind, f"shufflevector {self}, {second}, {kind.of('i32')} <{picks}>")

    def __add__(self, other: Operand) -> "Value":
        return self._binary("fadd", "add", other)

    def __sub__(self, other: Operand) -> "Value":
        return self._binary("fsub", "sub", other)

    def __rsub__(self, other: float) -> "Value":
        return self.like(other) - self

    def __mul__(self, other: Operand) -> "Value":
        return self._binary("fmul", "mul", other)

    def __truediv__(self, other: Operand) -> "Value":
        return self._binary("fdiv", "sdiv", other)

    def __rtruediv__(self, other: float) -> "Value":
        return self.like(other) / self

    def __neg__(self) -> "Value":
        return self.code.emit(self.type, f"fneg {self}") if self.type.is_float else 0 - self

    def __and__(self, other: Operand) -> "Value":
        return self._binary("", "and", other)

    def __or__(self, other: Operand) -> "Value":
        return self._binary("", "or", other)

    def __xor__(self, other: Operand) -> "Value":
        return self._binary("", "xor", other)

    def __invert__(self) -> "Value":
        return self ^ -1

    def __lshift__(self, count: int) -> "Value":
        return self._binary("", "shl", count)

    def __rshift__(self, count: Operand) -> "Value":
        """Shifts zeros in."""
        return self._binary("", "lshr", count)

    def __lt__(self, other: Operand) -> "Value":
        return self._binary("fcmp olt", "icmp slt", other)

    def __le__(self, other: Operand) -> "Value":
        return self._binary("fcmp ole", "icmp sle", other)

    def __gt__(self, other: Operand) -> "Value":
        return self._binary("fcmp ogt", "icmp sgt", other)

    def __ge__(self, other: Operand) -> "Value":
        return self._binary("fcmp oge", "icmp sge", other)

    def __abs__(self) -> "Value":
        return self._intrinsic("fabs")

    def equals(self, other: Operand) -> "Value":
        return self._binary("fcmp oeq", "icmp eq", other)

    def is_nan(self) -> "Value":
        return self._binary("fcmp uno", "", self)

    def signed_shift(self, count: int) -> "Value":
        return self._binary("", "ashr", count)

    def rotate(self, count: int) -> "Value":
        return self._intrinsic("fshl", self, count)

    def sqrt(self) -> "Value":
        return self._intrinsic("sqrt")

    def floor(self) -> "Value":
        return self._intrinsic("floor")

    def fma(self, factor: Operand, addend: Operand) -> "Value":
        """self · factor + addend, rounded once; a CPU without the instruction calls C's fma."""
        return self._intrinsic("fma", factor, addend)

    def copysign(self, sign: "Value") -> "Value":
        return self._intrinsic("copysign", sign)

    def lesser(self, other: Operand) -> "Value":
        """The smaller one; `other` where either is NaN. One instruction."""
        return (self < other).select(self, other)

    def greater(self, other: Operand) -> "Value":
        """The larger one; `other` where either is NaN. One instruction."""
        return (self > other).select(self, other)

    def select(self, taken: Operand, otherwise: Operand) -> "Value":
        """For a mask: `taken` where it is set. Two plain numbers give doubles."""
        values = [v for v in (taken, otherwise) if isinstance(v, Value)]
        element = values[0].type.element if values else "double"
        pattern = Value(self.code, self.type.of(element), "")
        a, b = pattern.like(taken), pattern.like(otherwise)
        return self.code.emit(a.type, f"select {self}, {a}, {b}")

    def to(self, element: str) -> "Value":
        """The same number as a float or a wider float; integers are signed."""
        target = self.type.of(element)
        operation = "fpext" if self.type.is_float else "sitofp"
        return self.code.emit(target, f"{operation} {self} to {target}")

    def bits_as(self, element: str) -> "Value":
        """The same bits as another type of the same width."""
        target = self.type.of(element)
        return self.code.emit(target, f"bitcast {self} to {target}")

    def any(self, *others: "Value") -> "Value":
        """For masks: whether one is set in some lane, as a scalar."""
        masks, wide = (self, *others), self.type.of("i64")
        if self.code.register_bits == 256:
            # AVX2 keeps a mask in several registers, and to pack them is slower than to join them.
            widened = (self.code.emit(wide, f"sext {mask} to {wide}") for mask in masks)
            pieces = [piece for mask in widened for piece in mask.in_registers()]
            mask = functools.reduce(operator.or_, pieces) < 0
        else:
            mask = functools.reduce(operator.or_, masks)
        packed = f"i{mask.type.lanes}"
        bits = self.code.emit(Type(packed), f"bitcast {mask} to {packed}")
        return self.code.emit(Type("i1"), f"icmp ne {bits}, 0")

    def halves(self) -> tuple["Value", "Value"]:
        """The low and the high 32 bits of each 64-bit lane."""
        lanes = self.type.lanes
        words = self.code.emit(Type("i32", 2 * lanes), f"bitcast {self} to <{2 * lanes} x i32>")
        return words.picked(range(0, 2 * lanes, 2)), words.picked(range(1, 2 * lanes, 2))

    def _intrinsic(self, name: str, *others: Operand) -> "Value":
        return self._each(lambda first, *rest: first._call(name, *rest), *others)

    def _call(self, name: str, *others: "Value") -> "Value":
        kind = self.type
        suffix = f"v{kind.lanes}" * bool(kind.lanes) + f"{'f' if kind.is_float else 'i'}{kind.bits}"
        callee = f"{kind} @llvm.{name}.{suffix}"
        self.code.declare(f"{callee}({', '.join([str(kind)] * (1 + len(others)))})")
        return self.code.emit(kind, f"call {callee}({', '.join(map(str, (self, *others)))})")


def joined(pieces: Sequence[Value]) -> Value:
    """One vector from equal ones, as many as a power of two."""
    while len(pieces) > 1:
        lanes = range(2 * pieces[0].type.lanes)
        pieces = [a.picked(lanes, b) for a, b in zip(pieces[::2], pieces[1::2], strict=True)]
    return pieces[0]
