"""Write one LLVM function: its arguments, memory, loops and branches."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ensembles.kernel.values import INDEX, LANES, POINTER, Operand, Type, Value, constant

Place = list[str]


class Array:
    """Memory of one element type."""

    def __init__(self, code: "Function", pointer: Value, element: str) -> None:
        self._code, self.pointer, self._element = code, pointer, element

    def at(self, index: Operand) -> "Array":
        """The array that starts at an element of this one."""
        offset = self._code.index(index)
        address = f"getelementptr {self._element}, {self.pointer}, {offset}"
        return Array(self._code, self._code.emit(POINTER, address), self._element)

    def viewed_as(self, element: str) -> "Array":
        return Array(self._code, self.pointer, element)

    def load(self, index: Operand = 0, lanes: int = 0) -> Value:
        kind = Type(self._element, lanes)
        return self._code.emit(kind, f"load {kind}, {self.at(index).pointer}, align 4")

    def reload(self, index: Operand, lanes: int) -> Value:
        """A load that LLVM must not share with earlier ones, so it needs no register for long."""
        kind = Type(self._element, lanes)
        return self._code.emit(kind, f"load volatile {kind}, {self.at(index).pointer}, align 4")

    def gather(self, indices: Value) -> Value:
        """One element for each lane. The indices are whole numbers below 2³¹, as doubles."""
        code, whole = self._code, indices.type.of("i32")
        indices = code.emit(whole, f"fptosi {indices} to {whole}")
        result = Value(code, whole.of(self._element), "poison")
        if not whole.lanes:
            return self.load(indices)
        for lane in range(whole.lanes):
            element = self.load(code.emit(Type("i32"), f"extractelement {indices}, i32 {lane}"))
            result = code.emit(result.type, f"insertelement {result}, {element}, i32 {lane}")
        return result

    def prefetch(self, index: Operand) -> None:
        """Start to bring an element into cache. It need not exist."""
        self._code.declare("void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        self._code.do(f"call void @llvm.prefetch.p0({self.at(index).pointer}, i32 0, i32 2, i32 1)")

    def store(self, index: Operand, value: Value) -> None:
        self._code.do(f"store {value}, {self.at(index).pointer}, align 4")


class Variable:
    """A value that changes. LLVM keeps it in registers where it can."""

    def __init__(self, code: "Function", initial: Value) -> None:
        self._code, self._type = code, initial.type
        self._slot = code.allocate(str(initial.type))
        self.set(initial)

    def get(self) -> Value:
        return self._code.emit(self._type, f"load {self._type}, {self._slot}")

    def set(self, value: Value) -> None:
        self._code.do(f"store {value}, {self._slot}")


class Cell:
    """A value that stays in memory. LLVM keeps its reads and writes in the order written."""

    def __init__(self, array: Array, lanes: int) -> None:
        self._array, self._lanes = array, lanes

    def get(self) -> Value:
        return self._array.reload(0, self._lanes)

    def set(self, value: Value) -> None:
        value.code.do(f"store volatile {value}, {self._array.pointer}, align 4")


class Function:
    """A function under construction. It returns nothing and takes integers and pointers.

    `lanes` is the width of its tiles of paths.
    """

    def __init__(self, register_bits: int = 512, lanes: int = LANES) -> None:
        self.register_bits, self.lanes, self.is_interleaving = register_bits, lanes, False
        self.arguments: dict[str, Type] = {}
        self._declarations: dict[str, None] = {}
        self._numbers = itertools.count()
        self._allocations: Place = []
        self._places: list[Place] = [self._allocations, []]
        self._current = self._places[-1]

    def __len__(self) -> int:
        """In instructions."""
        return sum(map(len, self._places))

    def integer_argument(self, name: str) -> Value:
        self.arguments[name] = INDEX
        return Value(self, INDEX, f"%{name}")

    def array_argument(self, name: str, element: str = "double") -> Array:
        self.arguments[name] = POINTER
        return Array(self, Value(self, POINTER, f"%{name}"), element)

    def emit(self, result: Type, instruction: str) -> Value:
        value = Value(self, result, f"%v{next(self._numbers)}")
        self.do(f"{value.name} = {instruction}")
        return value

    def do(self, instruction: str) -> None:
        self._current.append(instruction)

    def declare(self, declaration: str) -> None:
        self._declarations[f"declare {declaration}"] = None

    def index(self, number: Operand) -> Value:
        return number if isinstance(number, Value) else constant(self, INDEX, number)

    def allocate(self, kind: str, alignment: int = 64) -> Value:
        with self.at(self._allocations):
            return self.emit(POINTER, f"alloca {kind}, align {alignment}")

    def local_array(self, element: str, size: int) -> Array:
        return Array(self, self.allocate(f"[{size} x {element}]"), element)

    def constant_array(self, name: str, doubles: bytes) -> Array:
        text = "\\" + doubles.hex("\\")
        self._declarations[
            f'@{name} = private constant [{len(doubles)} x i8] c"{text}", align 8'
        ] = None
        return Array(self, Value(self, POINTER, f"@{name}"), "double")

    def variable(self, initial: Value) -> Variable:
        return Variable(self, initial)

    def cell(self, initial: Value) -> Cell:
        kind = initial.type
        pointer = self.allocate(str(kind), 64 if kind.lanes else 8)
        cell = Cell(Array(self, pointer, kind.element), kind.lanes)
        cell.set(initial)
        return cell

    def mark(self) -> Place:
        """This spot, to come back to and add straight-line code."""
        place: Place = []
        self._current = []
        self._places += [place, self._current]
        return place

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        resume, self._current = self._current, place
        yield
        self._current = resume

    @contextmanager
    def interleaving(self) -> Iterator[None]:
        """Inside, each operation is written for every register of a vector before the next one.

        LLVM would finish a long chain in one register first, and the CPU would wait on it.
        """
        self.is_interleaving = True
        yield
        self.is_interleaving = False

    @contextmanager
    def when(self, condition: Value, rarely: bool = False) -> Iterator[None]:
        body, end = self._label(), self._label()
        odds = ', !prof !{!"branch_weights", i32 1, i32 1000}' * rarely
        self.do(f"br {condition}, label %{body}, label %{end}{odds}\n{body}:")
        yield
        self.do(f"br label %{end}\n{end}:")

    @contextmanager
    def repeat_while(self, condition: Callable[[], Value]) -> Iterator[None]:
        test, body, end = self._label(), self._label(), self._label()
        self.do(f"br label %{test}\n{test}:")
        self.do(f"br {condition()}, label %{body}, label %{end}\n{body}:")
        yield
        self.do(f"br label %{test}\n{end}:")

    @contextmanager
    def count(self, start: Operand, stop: Operand, step: Operand = 1) -> Iterator[Value]:
        """for i in range(start, stop, step)."""
        counter = self.variable(self.index(start))
        with self.repeat_while(lambda: counter.get() < stop):
            current = counter.get()
            yield current
            counter.set(current + step)

    @contextmanager
    def each_lane(self, mask: Value) -> Iterator[Value]:
        """The index of each lane in which a mask is set."""
        packed = self.emit(Type(f"i{mask.type.lanes}"), f"bitcast {mask} to i{mask.type.lanes}")
        left = self.variable(self.emit(INDEX, f"zext {packed} to i64"))
        self.declare("i64 @llvm.cttz.i64(i64, i1)")
        with self.repeat_while(lambda: left.get() > 0):
            bits = left.get()
            left.set(bits & (bits - 1))
            yield self.emit(INDEX, f"call i64 @llvm.cttz.i64({bits}, i1 true)")

    def text(self) -> str:
        """The module, whose one function is named main."""
        arguments = ", ".join(f"{kind} %{name}" for name, kind in self.arguments.items())
        body = "\n".join(itertools.chain(*self._places))
        # Without these attributes LLVM splits 512-bit vectors in two.
        attributes = 'nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512"'
        definition = f"define void @main({arguments}) {attributes} {{\nentry:\n{body}\nret void\n}}"
        return "\n".join([*self._declarations, definition])

    def _label(self) -> str:
        return f"b{next(self._numbers)}"
