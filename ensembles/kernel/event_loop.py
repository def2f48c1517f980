"""The loop over exact events. Each lane has its own clock, and takes a new path when one ends.

Arrays are by (entry, path), `stride` apart, as in the loop over steps. A path halts at each of
`halt_times` that it passes, and ends at the last. `closed` receives all that it carries, moved on
to that time and with the state there recorded.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import sympy as sp

from ensembles.kernel.builder import Array, Function
from ensembles.kernel.constants import ConstantTable
from ensembles.kernel.denormals import denormals_flushed
from ensembles.kernel.event_program import EventProgram
from ensembles.kernel.event_tile import EventTile, Turn
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.machine import Native, Target, compiled_once
from ensembles.kernel.values import LANES, Value

# A jump that is due at a halt comes before it, though rounding may put it this much later.
LATENESS = 1 + 2.0**-48
_WORDS = 4


@compiled_once
def compiled_events(
    program: EventProgram, swept: frozenset[sp.Symbol], target: Target
) -> tuple[Native, ConstantTable]:
    table, code = program.constant_table(swept), Function()
    entry = table.entry_level(code)
    lanes = _Lanes(code, len(program.carried), len(table.varying))

    def new_tile() -> EventTile:
        loads: dict[sp.Symbol, Callable[[], Value]] = {
            symbol: partial(lanes.swept.load, i * LANES, LANES)
            for i, symbol in enumerate(table.varying)
        }
        constants = Lowering(code, LANES, loads, entry, code.mark())
        return EventTile(code, program, constants, lanes.carried, target.sums_at_once)

    cancelled = code.array_argument("cancelled", "i64")
    with denormals_flushed(code, target):
        lanes.begin()
        with code.repeat_while(lambda: lanes.is_running().any() & cancelled.load().equals(0)):
            _run_to_an_end(code, new_tile(), lanes, cancelled)
            lanes.change_over()
        with code.count(0, lanes.rows, LANES) as first:
            lanes.load_tile(first)
            tile = new_tile()
            tile.close_at(lanes.halt_times.load(lanes.halts - 1))
            tile.write_back()
            lanes.store_closed(first)
    return Native(code, target), table


def _run_to_an_end(code: Function, tile: EventTile, lanes: "_Lanes", cancelled: Array) -> None:
    """Take turns until some lane's path has passed its last halt."""
    settings = code.array_argument("settings")
    most_turns, *marks = (settings.load(i) for i in range(4))
    words = [code.variable(lanes.words.load(i * LANES, LANES)) for i in range(_WORDS)]
    is_running, next_halt = lanes.is_running(), code.variable(lanes.next_time.load(0, LANES))
    ends = code.variable(code.index(0))
    with code.repeat_while(lambda: (ends.get() | cancelled.reload(0, 0)).equals(0)):
        turn = tile.look_ahead([word.get() for word in words])
        needs_care = (turn.until > next_halt.get()) | tile.may_be_lost(turn, most_turns)
        with code.when((needs_care & is_running).any(), rarely=True):
            is_lost = tile.lost(turn, most_turns)
            until = is_lost.select(math.inf, turn.until)
            tile.mark_window(turn, marks, [mark * LATENESS for mark in marks])
            passing = (until > next_halt.get()) & is_running
            ends.set(lanes.halt(passing, turn, until, *tile.saved(turn, is_lost)))
            next_halt.set(lanes.next_time.load(0, LANES))
        with code.when(ends.get().equals(0)):
            tile.take(turn)
            for word, value in zip(words, turn.words, strict=True):
                word.set(value)
    tile.write_back()
    for i, word in enumerate(words):
        lanes.words.store(i * LANES, word.get())


class _Lanes:
    """The paths that the lanes hold: their memory, their rows, and their next halts."""

    def __init__(self, code: Function, carried: int, swept: int) -> None:
        self._code = code
        self.rows, self._stride, self.halts, self._saves = map(
            code.integer_argument, ("rows", "stride", "halts", "saves")
        )
        # Both end with ∞.
        self.halt_times, self._halt_limits = map(code.array_argument, ("halt_times", "halt_limits"))
        self._halt_slots = code.array_argument("halt_slots", "i64")
        self._states, self._squares, self._closed = map(
            code.array_argument, ("states", "squares", "closed")
        )
        self.carried = code.local_array("double", (carried + 1) * LANES)
        self.swept = code.local_array("double", swept * LANES)
        self.words = code.local_array("i64", _WORDS * LANES)
        self._parts = [
            (code.array_argument("carried"), self.carried, carried),
            (code.array_argument("words", "i64"), self.words, _WORDS),
            (code.array_argument("swept"), self.swept, swept),
        ]
        # A lane with no path has the row −1, and goes on with what it last held.
        self._row, self._next_halt = (code.local_array("i64", LANES) for _ in range(2))
        self.next_time = code.local_array("double", LANES)
        self._waiting = code.variable(code.index(0))

    def is_running(self) -> Value:
        return self._row.load(0, LANES) >= 0

    def begin(self) -> None:
        self.load_tile(self._code.index(0))
        with self._code.count(0, LANES) as lane:
            self._take_up(lane)

    def change_over(self) -> None:
        code = self._code
        has_ended = self.is_running() & self._next_halt.load(0, LANES).equals(self.halts)
        with code.each_lane(has_ended) as lane:
            for whole, local, count in self._parts[:2]:
                with code.count(0, count) as i:
                    whole.store(
                        i * self._stride + self._row.load(lane), local.load(i * LANES + lane)
                    )
            self._take_up(lane)

    def _take_up(self, lane: Value) -> None:
        code, row = self._code, self._waiting.get()
        self._row.store(lane, code.index(-1))
        with code.when(row < self.rows):
            for whole, local, count in self._parts:
                with code.count(0, count) as i:
                    local.store(i * LANES + lane, whole.load(i * self._stride + row))
            self._row.store(lane, row)
            self._next_halt.store(lane, code.index(0))
            self.next_time.store(lane, self._halt_limits.load())
            self._waiting.set(row + 1)

    def load_tile(self, first: Value) -> None:
        for whole, local, count in self._parts:
            with self._code.count(0, count) as i:
                local.store(i * LANES, whole.load(i * self._stride + first, LANES))

    def store_closed(self, first: Value) -> None:
        with self._code.count(0, self._parts[0][2]) as i:
            self._closed.store(i * self._stride + first, self.carried.load(i * LANES, LANES))

    def halt(
        self, mask: Value, turn: Turn, until: Value, saved: list[Value], speeds: Mapping[int, Value]
    ) -> Value:
        """Save at every halt that the lanes pass before `until`. Gives how many paths ended."""
        code, width = self._code, len(saved) - 1
        vectors = [until, turn.now, *saved, *speeds.values()]
        staging, ends = (
            code.local_array("double", len(vectors) * LANES),
            code.variable(code.index(0)),
        )
        for i, vector in enumerate(vectors):
            staging.store(i * LANES, vector)
        with code.each_lane(mask) as lane:
            end, now, *own = (staging.load(lane + i * LANES) for i in range(len(vectors)))
            halt, first = (
                code.variable(self._next_halt.load(lane)),
                self._row.load(lane) * self._saves,
            )
            with code.repeat_while(lambda: self._halt_limits.load(halt.get()) < end):
                slot, values = self._halt_slots.load(halt.get()), own[:width]
                for i, speed in zip(speeds, own[width + 1 :], strict=True):
                    values[i] = speed.fma(self.halt_times.load(halt.get()) - now, values[i])
                with code.when(slot >= 0):
                    for i, value in enumerate(values):
                        self._states.store((first + slot) * width + i, value)
                    self._squares.store(first + slot, own[width])
                halt.set(halt.get() + 1)
            self._next_halt.store(lane, halt.get())
            self.next_time.store(lane, self._halt_limits.load(halt.get()))
            ends.set(halt.get().equals(self.halts).select(ends.get() + 1, ends.get()))
        return ends.get()
