"""The code of the path kernel: the one loop over steps that every fixed-step scheme runs in.

Paths are the lanes of a vector. A tile of lanes is carried from the first step to the last,
halting at the `stops` to save its state or close a window of the time average.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import sympy as sp

from ensembles.kernel.builder import Array, Function
from ensembles.kernel.constants import ConstantTable
from ensembles.kernel.denormals import denormals_flushed
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.machine import Target
from ensembles.kernel.normals import batch_steps
from ensembles.kernel.residence import residence
from ensembles.kernel.values import LANES, Type, Value, constant
from ensembles.model.algebra import symbols_in
from ensembles.model.equations import Vector
from ensembles.model.functions import Log
from ensembles.model.scope import TIME, numbered
from ensembles.schemes.boundary import BARRIER_SHIFT, guard, is_established, step_deviation
from ensembles.schemes.update import DT, Update, normals

# The rows of `tallies`, each with one entry a species. The window sums follow them.
TALLIES = ("state", "minimum", "lowest", "extinction_step", "zero_hits")
WINDOWS = 3
# Values this small are set to zero now and then, before their products are denormal.
TINY = 1e-290
_DOUBLES_A_CACHE_LINE = 8


@dataclass(frozen=True)
class Recipe:
    """Everything that the machine code depends on."""

    update: Update
    at_zero: str = "auto"
    absorb: bool = False
    observables: Vector = ()
    varying: frozenset[sp.Symbol] = frozenset()
    # The species that some path starts at zero.
    late: frozenset[int] = frozenset()

    @property
    def thresholds(self) -> tuple[sp.Symbol, ...]:
        return numbered("b", len(self.update.values))


class PathCode:
    """Writes the function for one recipe; `table` says how to call it."""

    def __init__(self, recipe: Recipe, target: Target) -> None:
        self._recipe, self._update, self._model = recipe, recipe.update, recipe.update.model
        self._step = guard(recipe.update, recipe.at_zero)
        self._species, self._together = range(len(self._model.state)), target.sums_at_once
        self._averaged = (*self._model.state, *recipe.observables)
        # How low each coordinate may have dipped between two steps.
        self._reaches = [
            x - BARRIER_SHIFT * step_deviation(self._update, i)
            for i, x in enumerate(self._update.coordinates)
        ]
        self.table = self._constant_table()
        self.code = code = Function()
        self._entry = self.table.entry_level(code)
        self._rows, self._stride = code.integer_argument("rows"), code.integer_argument("stride")
        self._varying, self._tallies = (
            code.array_argument("varying"),
            code.array_argument("tallies"),
        )
        self._stops = code.array_argument("stops", "i64")
        self._stop_count = code.integer_argument("stop_count")
        self._saved, self._squares = code.array_argument("saved"), code.array_argument("squares")
        self._saves = code.integer_argument("saves")
        self._fill, self._states = code.array_argument("fill"), code.array_argument("states", "i64")
        self._cancelled = code.array_argument("cancelled", "i64")
        self._batch = batch_steps(self._model.sources)
        self._normals = code.local_array("float", 2 * self._batch * self._model.sources * LANES)
        with denormals_flushed(code, target), code.count(0, self._rows, LANES) as self._row:
            self._tile()

    def _constant_table(self) -> ConstantTable:
        model, stages = self._model, self._step.all_stages
        used = symbols_in([*(value for _, value in stages), *self._recipe.observables])
        changing = {TIME, *model.state, *self._update.coordinates, *normals(model)}
        changing |= {symbol for symbol, _ in stages}
        needed = {DT, *used, *model.symbols, *model.equilibrium, *self._recipe.thresholds}
        return ConstantTable.of(needed - changing, self._recipe.varying)

    def _number(self, value: float) -> Value:
        return constant(self.code, Type("double", LANES), value)

    def _column(self, array: Array, index: Value | int) -> Array:
        return array.at(self._stride * index + self._row)

    def _load_varying(self, index: int) -> Value:
        return self._column(self._varying, index).load(0, LANES)

    def _tile(self) -> None:
        code, species = self.code, self._species
        loads: dict[sp.Symbol, Callable[[], Value]] = {
            symbol: partial(self._load_varying, i) for i, symbol in enumerate(self.table.varying)
        }
        self._constants = Lowering(code, LANES, loads, self._entry, code.mark())
        columns = [
            [self._column(self._tallies, k * len(species) + i) for i in species]
            for k in range(len(TALLIES))
        ]
        state, minimum, lowest = ([c.load(0, LANES) for c in row] for row in columns[:3])
        self._residence = home = residence(code, self._update, state)
        self._state, self._minimum, self._lowest = home.state, *map(home.slots, (minimum, lowest))
        # These seldom change, so they stay in memory and leave the registers to the rest.
        self._extinction, self._hits = columns[3:]
        self._alarm = [code.local_array("double", LANES) for _ in species]
        for alarm, threshold in zip(self._alarm, self._recipe.thresholds, strict=True):
            alarm.store(0, self._constants(Log(threshold) if self._update.in_logs else threshold))
        self._sums = home.slots([self._number(0)] * len(self._averaged))
        self._poison = code.variable(self._number(0))
        step, used = code.variable(code.index(0)), code.variable(code.index(self._batch))
        with code.count(0, self._stop_count) as stop:
            until, slot, window = (self._stops.load(stop * 3 + k) for k in range(3))
            with code.repeat_while(lambda: (step.get() < until) & self._cancelled.load().equals(0)):
                with code.when(used.get().equals(self._batch)):
                    self._start_batch()
                    used.set(code.index(0))
                first, offset = step.get(), used.get()
                run = (until - first).lesser(self._batch - offset)
                with code.count(0, run) as j:
                    self._advance(first + j, offset + j)
                step.set(first + run)
                used.set(offset + run)
            self._halt(until, slot, window)
        for i in filter(self._follows_minimum, species):
            at_minimum = {self._update.coordinates[i]: self._minimum[i].get()}
            self._lowest[i].set(self._constants.inner(at_minimum)(self._reaches[i]))
        for row, slots in zip(columns, (self._state, self._minimum, self._lowest), strict=False):
            for column, kept in zip(row, slots, strict=True):
                column.store(0, kept.get())

    def _start_batch(self) -> None:
        if not self._update.in_logs:
            for variable in self._state:
                x = variable.get()
                variable.set((abs(x) < TINY).select(0.0, x))
        if sources := self._model.sources:
            states = self._states.at(self._row).pointer
            self.code.do(
                f"call void {self._fill.pointer.name}({states}, {self._stride}, "
                f"{self._normals.pointer}, i64 {self._batch}, i64 {sources})"
            )

    def _bind(self, step: Value) -> Lowering:
        time = (step.to("double") * self._constants.hoisted(DT)).spread(LANES)
        return self._residence.bind(self._constants, {TIME: time})

    def _watch_all(self, step: Value) -> Lowering:
        """Gives the state after any species that has crossed its threshold is absorbed."""
        level = self._bind(step)
        self._watch(level, step, self._species)
        return self._bind(step) if self._recipe.absorb else level

    def _watch(self, level: Lowering, step: Value, species: range) -> None:
        """Update the minima and extinction times from the present state. Safe to repeat."""
        for i in species:
            x = self._update.coordinates[i]
            reach = level(self._reaches[i])
            if i in self._recipe.late:
                established = is_established(self._update, i, self._recipe.thresholds[i])
                is_watched = (self._lowest[i].get() < math.inf) | level.mask(established)
                reach = is_watched.select(reach, math.inf)
            if not self._follows_minimum(i):
                self._lowest[i].set(self._lowest[i].get().lesser(reach))
            crossed = reach <= self._alarm[i].load(0, LANES)
            with self.code.when(crossed.any(), rarely=True):
                # The start has no step before it in which the path could have dipped.
                is_late = (step > 0).spread(LANES)
                crossed = crossed & (is_late | (level(x) <= self._alarm[i].load(0, LANES)))
                # Nothing compares with NaN, so each alarm rings once.
                for column, mark in (
                    (self._extinction[i], step.to("double")),
                    (self._alarm[i], math.nan),
                ):
                    column.store(0, crossed.select(mark, column.load(0, LANES)))
            state = self._state[i]
            if self._recipe.absorb:
                nothing = -math.inf if self._update.in_logs else 0.0
                state.set(self._is_extinct(i).select(nothing, state.get()))
            self._minimum[i].set(self._minimum[i].get().lesser(state.get()))

    def _follows_minimum(self, i: int) -> bool:
        """Whether the lowest reach is the minimum less a constant, and so can wait for the end."""
        shift = self._reaches[i] - self._update.coordinates[i]
        is_steady = symbols_in([shift]).isdisjoint((TIME, *self._model.state))
        return is_steady and not self._recipe.absorb and i not in self._recipe.late

    def _is_extinct(self, i: int) -> Value:
        return self._alarm[i].load(0, LANES).is_nan()

    def _accumulate(self, level: Lowering, which: range) -> None:
        for i in which:
            self._sums[i].set(self._sums[i].get() + level(self._averaged[i]))

    def _advance(self, step: Value, position: Value) -> None:
        drawn = self._normals.at(position * (self._model.sources * LANES))
        # Absorbing one species changes the steps of the others, so then all are watched first.
        level = self._watch_all(step) if self._recipe.absorb else self._bind(step)
        level.in_memory(
            {z: partial(_normal, drawn, k) for k, z in enumerate(normals(self._model))}
            | {
                h: partial(c.load, 0, LANES)
                for h, c in zip(self._step.earlier_hits, self._hits, strict=True)
            }
        )
        level.expect(self._step.all_stages, self._together)
        self._residence.define(level, self._step.stages)
        for group in self._residence.groups(self._together):
            if not self._recipe.absorb:
                self._watch(level, step, group)
            self._accumulate(level, group)
            self._move(level, group)
        self._accumulate(level, range(len(self._species), len(self._averaged)))

    def _move(self, level: Lowering, species: range) -> None:
        level.define(self._step.proposed[i] for i in species)
        for i in species:
            self._state[i].set(level(self._step.usual[i]))
        for i in (i for i in species if self._step.hits[i] != 0):
            hit = level.mask(self._step.hits[i])
            hit = hit & ~self._is_extinct(i) if self._recipe.absorb else hit
            with self.code.when(hit.any(), rarely=True):
                self._state[i].set(level.branch()(self._step.values[i]))
                count = self._hits[i].load(0, LANES)
                self._hits[i].store(0, hit.select(count + 1.0, count))

    def _halt(self, step: Value, slot: Value, window: Value) -> None:
        level, model = self._watch_all(step), self._model
        poison = self._poison.get()
        for x in map(level, model.state):
            poison = poison + (x - x)
        self._poison.set(poison)
        with self.code.when(window >= 0):
            # The trapezoid rule for a flow; for a map, the iterates after the window's start.
            weight = 1.0 if model.is_map else 0.5
            first = window * len(self._sums) + len(TALLIES) * len(self._species)
            averaged = zip(self._sums, map(level.branch(), self._averaged), strict=True)
            for i, (total, value) in enumerate(averaged):
                self._column(self._tallies, first + i).store(0, value.fma(weight, total.get()))
                total.set(value * -weight)
        with self.code.when(slot >= 0):
            pairs = zip(model.state, model.equilibrium, strict=True)
            square = level(sp.Add(*((x - eq) ** 2 for x, eq in pairs)))
            self._save(slot, [value - poison for value in (*map(level, model.state), square)])

    def _save(self, slot: Value, values: list[Value]) -> None:
        """Turn lanes into rows: `saved[row, slot, species]` and `squares[row, slot]`."""
        code, species = self.code, len(self._species)
        staging = code.local_array("double", len(values) * LANES)
        for i, value in enumerate(values):
            staging.store(i * LANES, value)
        with code.count(0, (self._rows - self._row).lesser(LANES)) as lane:
            place = (self._row + lane) * self._saves + slot
            for i in self._species:
                self._saved.store(place * species + i, staging.load(lane + i * LANES))
            # The rows are far apart, and the CPU cannot guess where the next save will go.
            for ahead in range(species, 2 * species, _DOUBLES_A_CACHE_LINE):
                self._saved.prefetch(place * species + ahead + _DOUBLES_A_CACHE_LINE - 1)
            self._squares.store(place, staging.load(lane + species * LANES))


def _normal(drawn: Array, source: int) -> Value:
    return drawn.load(source * LANES, LANES).to("double")
