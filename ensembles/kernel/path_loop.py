"""The one loop over steps that every fixed-step scheme runs in, for well-mixed paths.

Paths are the lanes of a vector. A tile of lanes is carried from the first step to the last, and
halts on the way to save its state or to close a half of the averaging window.

Arrays are by (entry, path), `stride` apart. The loop goes on from `carried` and from the
generators' `words`, and leaves both ready for another call. `closed` receives the slots as they
are with the last state recorded too. Paths that lie `period` apart have the same noise, and only
the words of the first are advanced.
"""

from collections.abc import Callable
from functools import partial

import sympy as sp

from ensembles.kernel.builder import Array, Function
from ensembles.kernel.constants import ConstantTable
from ensembles.kernel.denormals import denormals_flushed
from ensembles.kernel.history import History
from ensembles.kernel.hopeful_tile import Hope, HopefulTile
from ensembles.kernel.jumping_tile import JumpingTile
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.machine import Target, Tiered, compiled_once
from ensembles.kernel.normals import batch_steps
from ensembles.kernel.program import Program
from ensembles.kernel.stretch import stretch_of
from ensembles.kernel.tile import Tile
from ensembles.kernel.values import LANES, Operand, Value

_DOUBLES_A_CACHE_LINE = 8
_MOST_WORDS = 8
_MOST_IN_WIDE_TILES = 3


def tile_lanes(program: Program, paths: int, target: Target) -> int:
    """A small model's step waits on its own results, unless a tile fills four registers."""
    is_small = len(program.update.values) <= _MOST_IN_WIDE_TILES
    if program.timers or program.delayed or not is_small or paths <= LANES:
        return LANES
    return max(LANES, 4 * target.register_bits // 64)


@compiled_once
def compiled_loop(
    program: Program, swept: frozenset[sp.Symbol], target: Target, lanes: int
) -> tuple[Tiered, ConstantTable]:
    table = program.constant_table(swept)
    return Tiered(write_loop(program, table, target, lanes), target), table


def write_loop(program: Program, table: ConstantTable, target: Target, lanes: int) -> Function:
    code = Function(target.register_bits, lanes)
    entry, rows = table.entry_level(code), _Rows(code)
    first, last = code.integer_argument("first"), code.integer_argument("last")
    swept, carried, closed = map(code.array_argument, ("swept", "carried", "closed"))
    halts, cancelled = _Halts(code), code.array_argument("cancelled", "i64")
    shocks, saves = (
        _Shocks(code, rows, program.update.model.sources, first, last),
        _Saves(code, rows),
    )
    count = len(program.carried)
    memory = code.local_array("double", (count + 1) * lanes)
    stretch, hope = stretch_of(program), Hope(code)
    with (
        denormals_flushed(code, target),
        code.count(0, rows.period.lesser(rows.count), lanes) as leader,
        code.count(leader, rows.count, rows.period) as rows.first,
    ):
        loads: dict[sp.Symbol, Callable[[], Value]] = {
            symbol: partial(rows.load, swept, i) for i, symbol in enumerate(table.varying)
        }
        constants = Lowering(code, lanes, loads, entry, code.mark())
        rows.copy_in(carried, memory, count)
        history = History(code, program.delayed, rows.first) if program.delayed else None
        kind = JumpingTile if program.timers else HopefulTile if stretch else Tile
        tile = kind(code, program, constants, memory, target.sums_at_once, history)
        if isinstance(tile, JumpingTile):
            tile.interrupt = partial(_interrupt, code, rows, shocks, history)
        if isinstance(tile, HopefulTile) and stretch:
            tile.stretch, tile.hope = stretch, hope
        tile.settle(first)
        # Batches begin at fixed steps, so a pause changes no bit.
        step, batch = code.variable(first), shocks.batch
        used = code.variable(first - first / batch * batch)
        with code.when(used.get() > 0):
            shocks.draw(first - used.get())
        with code.count(0, halts.count) as halt:
            until = halts.steps.load(halt)
            with code.repeat_while(lambda: (step.get() < until) & cancelled.load().equals(0)):
                begun, offset = step.get(), used.get()
                with code.when(offset.equals(0)):
                    tile.flush_tiny_values()
                    shocks.draw(begun)
                run = (until - begun).lesser(batch - offset)
                tile.take_steps(begun, run, lambda j: shocks.at(offset + j))
                step.set(begun + run)
                used.set((offset + run).equals(batch).select(code.index(0), offset + run))
            values, slot = tile.halt(until, halts.marks.load(halt)), halts.slots.load(halt)
            with code.when(slot >= 0):
                saves.store(slot, values)
        tile.write_back()
        rows.copy_out(memory, carried, count)
        tile.close(last)
        tile.write_back()
        rows.copy_out(memory.at((count - len(program.closed)) * lanes), closed, len(program.closed))
    return code


def _interrupt(
    code: Function,
    rows: "_Rows",
    shocks: "_Shocks",
    history: History | None,
    step: Value,
    memory: Array,
    spans: Array,
    drawn: Array | None,
) -> None:
    """Call the compiled interruption, whose address is the argument `interruption`."""
    shared, swept = code.array_argument("shared"), code.array_argument("swept").at(rows.first)
    arguments = [shared.pointer, swept.pointer, rows.stride, step, memory.pointer, spans.pointer]
    arguments.append((drawn or shocks.at(code.index(0))).pointer)
    arguments += [history.length, history.ring.pointer] if history else []
    address = code.array_argument("interruption").pointer.name
    code.do(f"call void {address}({', '.join(map(str, arguments))})")


class _Rows:
    """Arrays with an entry for each path, seen from the tile that begins at path `first`."""

    first: Value

    def __init__(self, code: Function) -> None:
        self._code, self._lanes = code, code.lanes
        self.count, self.stride = code.integer_argument("rows"), code.integer_argument("stride")
        self.period = code.integer_argument("period")

    def load(self, array: Array, entry: Operand) -> Value:
        return array.load(self.stride * entry + self.first, self._lanes)

    def copy_in(self, array: Array, local: Array, entries: Operand) -> None:
        with self._code.count(0, entries) as entry:
            local.store(entry * self._lanes, self.load(array, entry))

    def copy_out(self, local: Array, array: Array, entries: Operand) -> None:
        with self._code.count(0, entries) as entry:
            array.store(
                self.stride * entry + self.first, local.load(entry * self._lanes, self._lanes)
            )


class _Halts:
    """For each: its step, the slot to save to and the mark of the window, with −1 for none."""

    def __init__(self, code: Function) -> None:
        self.count = code.integer_argument("halts")
        self.steps, self.slots, self.marks = (
            code.array_argument(f"halt_{name}", "i64") for name in ("steps", "slots", "marks")
        )


class _Shocks:
    """The normals of a batch of steps, which the function at the address `fill` draws.

    Where tiles share them, the first keeps all its batches in `normals`, and the others draw none.
    """

    def __init__(
        self, code: Function, rows: _Rows, sources: int, first: Value, last: Value
    ) -> None:
        self._code, self._rows, self._sources, self._last = code, rows, sources, last
        self.batch = batch_steps(sources)
        self._fill, self._words = code.array_argument("fill"), code.array_argument("words", "i64")
        self._word_count = code.integer_argument("word_count")
        self._normals = code.array_argument("normals", "float")
        self._earlier_words = code.local_array("i64", _MOST_WORDS * code.lanes)
        self._origin, self._start = first / self.batch * self.batch, code.variable(code.index(0))

    def at(self, position: Value) -> Array:
        return self._normals.at((self._start.get() + position) * (self._sources * self._code.lanes))

    def draw(self, step: Value) -> None:
        if not self._sources:
            return
        code, rows = self._code, self._rows
        self._start.set((rows.period < rows.count).select(step - self._origin, code.index(0)))
        with code.when(rows.first < rows.period):
            # The next call will draw again a batch that this one does not finish.
            is_unfinished = step + self.batch > self._last
            steps = ((self._last - step + 3) & -4).lesser(self.batch)
            with code.when(is_unfinished, rarely=True):
                rows.copy_in(self._words, self._earlier_words, self._word_count)
            code.do(
                f"call void {self._fill.pointer.name}({self._words.at(rows.first).pointer}, "
                f"{rows.stride}, {self.at(code.index(0)).pointer}, {steps}, "
                f"i64 {self._sources})"
            )
            with code.when(is_unfinished, rarely=True):
                rows.copy_out(self._earlier_words, self._words, self._word_count)


class _Saves:
    """Turns lanes into rows: `states[path, slot, variable]` and `squares[path, slot]`."""

    def __init__(self, code: Function, rows: _Rows) -> None:
        self._code, self._rows = code, rows
        self._states, self._squares = code.array_argument("states"), code.array_argument("squares")
        self._count = code.integer_argument("saves")

    def store(self, slot: Value, values: list[Value]) -> None:
        code, rows, width = self._code, self._rows, len(values) - 1
        staging = code.local_array("double", len(values) * code.lanes)
        for i, value in enumerate(values):
            staging.store(i * code.lanes, value)
        with code.count(0, (rows.count - rows.first).lesser(code.lanes)) as lane:
            place = (rows.first + lane) * self._count + slot
            for i in range(width):
                self._states.store(place * width + i, staging.load(lane + i * code.lanes))
            # The rows are far apart, and the CPU cannot guess where the next save will go.
            for ahead in range(width, 2 * width, _DOUBLES_A_CACHE_LINE):
                self._states.prefetch(place * width + ahead + _DOUBLES_A_CACHE_LINE - 1)
            self._squares.store(place, staging.load(lane + width * code.lanes))
