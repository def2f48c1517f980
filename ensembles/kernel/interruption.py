"""What a tile does when jumps are due: a function of its own, which the path loop seldom calls.

It cuts the step at each jump, so a jump happens at its own time and the scheme keeps its order.
The pieces share the step's Brownian increment, by a bridge. Each lane goes at its own pace.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import sympy as sp

from ensembles.experiment import limits
from ensembles.kernel.builder import Array, Function, Variable
from ensembles.kernel.constants import ConstantTable
from ensembles.kernel.draws import gauss, spawn
from ensembles.kernel.history import History
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.machine import Native, Target, compiled_once
from ensembles.kernel.program import CUTS, Program
from ensembles.kernel.tile import Tile, normal_of
from ensembles.kernel.values import LANES, Value
from ensembles.model.draws import KEY
from ensembles.recorders.recorder import Phase
from ensembles.schemes.timers import BRIDGE_SEED, SAME_TIME, has_a_negative_rate
from ensembles.schemes.update import DT, normals


@compiled_once
def compiled_interruption(program: Program, table: ConstantTable, target: Target) -> Native:
    """`spans` is, by lane, 1 to take the step, 0 only to jump, and −1 to do nothing."""
    code = Function()
    entry, swept = table.entry_level(code), code.array_argument("swept")
    stride, step = code.integer_argument("stride"), code.integer_argument("step")
    memory, spans = code.array_argument("memory"), code.array_argument("spans")
    drawn = code.array_argument("drawn", "float")
    history = History(code, program.delayed, 0) if program.delayed else None

    def column(i: int) -> Value:
        return swept.load(stride * i, LANES)

    loads: dict[sp.Symbol, Callable[[], Value]] = {
        symbol: partial(column, i) for i, symbol in enumerate(table.varying)
    }
    constants = Lowering(code, LANES, loads, entry, code.mark())
    tile = _CutTile(code, program, constants, memory, target.sums_at_once, history)
    tile.run(step, spans.load(0, LANES), drawn)
    return Native(code, target)


def blend(code: Function, mask: Value | None, source: Array, target: Array, count: int) -> None:
    """Copy the masked lanes of so many vectors, by default all."""
    with code.count(0, count * LANES, LANES) as place:
        value = source.reload(place, LANES)
        target.store(
            place, value if mask is None else mask.select(value, target.reload(place, LANES))
        )


class _CutTile(Tile):
    # By lane, the share of the step that is done.
    _done: Variable

    def _busy(self) -> list[sp.Symbol]:
        return []

    def _now(self, step: Value) -> Value:
        return self._done.get() + step.to("double")

    def run(self, step: Value, spans: Value, drawn: Array) -> None:
        code, model = self._code, self._update.model
        self._done, is_busy = code.variable(spans.like(0.0)), code.variable(spans >= 0.0)
        rests = [code.variable(normal_of(drawn, source)) for source in range(model.sources)]
        # The running sums lack half of the present value: see `Tile._close_integrals`.
        owed, rounds = code.variable(spans.like(0.5)), code.variable(code.index(0))
        with code.repeat_while(lambda: is_busy.get().any()):
            busy, left = is_busy.get(), spans - self._done.get()
            level = self._recorded(step, busy)
            integrands = {total: level(own.integrand) for own, total in self._sums.items()}
            is_spent = (rounds.get() > 2 * limits.JUMPS_A_STEP).spread(LANES)
            is_lost = busy & (is_spent | level.mask(has_a_negative_rate(model)))
            waits = [level(timer.wait / DT) for timer in self._program.timers]
            rates = [level(DT * (timer.jump.rate or 0)) for timer in self._program.timers]
            has_jumped = self._jump(level, busy & ~is_lost)
            moves = busy & ~is_lost & ~has_jumped & (left > 0.0)
            piece = left
            for wait in waits:
                piece = wait.lesser(piece)
            piece = moves.select((left - piece < SAME_TIME).select(left, piece.greater(1e-30)), 0.0)
            weight = owed.get() + (has_jumped | moves).select(piece * 0.5, -0.5)
            for total, value in integrands.items() if not model.is_map else ():
                place = self._places[total]
                place.set(busy.select(value.fma(weight, place.get()), place.get()))
            if not model.is_map:
                with code.when(moves.any()), self._only(moves):
                    self._take_piece(step, piece, self._bridged(rests, piece, left, moves))
                    self._use_up(rates, waits, piece)
            self._fail(is_lost)
            self._done.set((piece >= left).select(spans, self._done.get() + piece))
            owed.set(piece * 0.5)
            is_busy.set(has_jumped | moves)
            rounds.set(rounds.get() + 1)

    @contextmanager
    def _only(self, mask: Value) -> Iterator[None]:
        """What is done inside leaves the other lanes as they were."""
        count = len(self._program.carried)
        before = self._code.local_array("double", count * LANES)
        blend(self._code, None, self._memory, before, count)
        yield
        blend(self._code, ~mask, before, self._memory, count)

    def _recorded(self, step: Value, mask: Value) -> Lowering:
        with self._only(mask):
            level = self._bind(step)
            self._apply(level, self._recording.in_phase(Phase.WATCH))
            level = self._after_removal(level, step)
            self._apply(level, self._recording.in_phase(Phase.RECORD))
            self._reset_conditions(level)
        return level

    def _jump(self, level: Lowering, mask: Value) -> Value:
        """In each lane, the first jump that is due. Gives the lanes that had one."""
        is_free = mask
        for timer in self._program.timers:
            is_due = is_free & level.mask(self._current(timer.is_due))
            with self._code.when(is_due.any()):
                self._land(level.branch(), timer, is_due)
            is_free = is_free & ~is_due
        return mask & ~is_free

    def _bridged(
        self, rests: list[Variable], piece: Value, left: Value, mask: Value
    ) -> list[Value]:
        """The normals of a piece, given what is left of the step's increments."""
        if not rests:
            return []
        cuts, shocks = self._places[CUTS], []
        seed, share = spawn(self._places[KEY].get(), piece.like(float(BRIDGE_SEED))), piece / left
        for source, rest in enumerate(rests):
            fresh = self._code.variable(piece.like(0.0))
            with self._code.when((mask & (piece < left)).any()):
                fresh.set(gauss(spawn(seed, cuts.get() + float(source))))
            part = (piece * (1.0 - share)).sqrt().fma(fresh.get(), rest.get() * share)
            rest.set(mask.select(rest.get() - part, rest.get()))
            shocks.append(part / piece.sqrt())
        cuts.set(cuts.get() + float(len(rests)))
        return shocks

    def _take_piece(self, step: Value, piece: Value, shocks: list[Value]) -> None:
        own = dict(zip(normals(self._update.model), shocks, strict=True))
        level = self._bind(step, own | {DT: piece * self._constants.hoisted(DT)})
        level.expect(self._program.step.all_stages, self._together)
        self._residence.define(level, self._program.step.stages)
        for group in self._residence.groups(self._together):
            self._move(level, group)
        self._after_moves(level)

    def _use_up(self, rates: list[Value], waits: list[Value], piece: Value) -> None:
        for timer, rate, wait in zip(self._program.timers, rates, waits, strict=True):
            if timer.jump.rate is not None:
                mark = self._places[timer.mark]
                mark.set((wait <= piece).select(0.0, mark.get() - rate * piece))

    def _fail(self, mask: Value) -> None:
        marks = (timer.mark for timer in self._program.timers)
        with self._code.when(mask.any(), rarely=True):
            for place in map(self._places.__getitem__, (self._update.coordinates[0], *marks)):
                place.set(mask.select(math.nan, place.get()))
