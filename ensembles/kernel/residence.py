"""Where a tile's values live from step to step: in registers, or in memory for many species.

The arithmetic is the same in both. Left to itself, LLVM would copy what does not fit in
registers from one spill slot to another at every step.
"""

import functools
import operator
from collections.abc import Collection, Sequence

import sympy as sp

from ensembles.kernel.builder import Array, Cell, Function, Variable
from ensembles.kernel.elementary import exp_of_state
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.values import LANES, Value
from ensembles.recorders.recorder import IS_INTACT
from ensembles.schemes.update import Stages, Update

_MOST_IN_REGISTERS = 7


class InMemory:
    """A few species are finished before the next are begun.

    `memory` has a vector for each of `carried`, which begin with the coordinates, and a spare one.
    """

    def __init__(
        self, code: Function, update: Update, memory: Array, carried: Sequence[sp.Symbol]
    ) -> None:
        self._code, self._update, self._memory = code, update, memory
        self._cells = {
            s: Cell(memory.at(i * code.lanes), code.lanes) for i, s in enumerate(carried)
        }
        self.places: dict[sp.Symbol, Cell | Variable] = dict(self._cells)

    def write_back(self) -> None:
        """Bring the memory up to date."""

    def read_back(self) -> None:
        """Take up what has been changed in memory."""

    def groups(self, size: int) -> list[range]:
        """The variables, in the sets that are stepped one after another."""
        variables = range(len(self._update.values))
        return [variables[first : first + size] for first in variables[::size]]

    def bind(self, outer: Lowering, values: dict[sp.Symbol, Value]) -> Lowering:
        """A level that knows `values`, and the state as it is now.

        The densities are copies. A logarithm is not: only its own species' step may read it.
        """
        code, update, count = self._code, self._update, len(self._update.values)
        densities = code.local_array("double", (count + 1) * LANES)
        # Two at a time; the plain ones then overwrite what an odd count spills over.
        for indices, convert in (
            (update.logged, exp_of_state),
            (range(len(update.logged), count), lambda x: x),
        ):
            if indices:
                ends = indices.start * LANES, indices.stop * LANES
                with code.count(*ends, 2 * LANES) as place, code.interleaving():
                    densities.store(place, convert(self._memory.load(place, 2 * LANES)))

        def is_intact() -> Value:
            total = code.variable(densities.load(0, LANES) * 0.0)
            with code.count(LANES, count * LANES, LANES) as place:
                total.set(densities.load(place, LANES).fma(0.0, total.get()))
            return total.get().is_nan().select(0.0, 1.0)

        level = outer.inner(values)
        level.in_memory({x: self.places[x].get for x in update.coordinates})
        copies = (Cell(densities.at(i * LANES), LANES) for i in range(count))
        level.in_memory({x: cell.get for x, cell in zip(update.model.state, copies, strict=True)})
        level.in_memory({IS_INTACT: is_intact})
        level.state_in_memory = update.model.state, densities
        return level

    def define(self, level: Lowering, stages: Stages) -> None:
        for symbol, expression in stages:
            level.in_memory({symbol: self._code.cell(level(expression)).get})


class InRegisters(InMemory):
    """All species are stepped at once. Only what seldom changes stays in memory."""

    def hold(self, symbols: Collection[sp.Symbol]) -> None:
        self.places |= {s: self._code.variable(self._cells[s].get()) for s in symbols}

    def write_back(self) -> None:
        for symbol, place in self.places.items():
            if isinstance(place, Variable):
                self._cells[symbol].set(place.get())

    def read_back(self) -> None:
        for symbol, place in self.places.items():
            if isinstance(place, Variable):
                place.set(self._cells[symbol].get())

    def groups(self, size: int) -> list[range]:
        return [range(len(self._update.values))]

    def bind(self, outer: Lowering, values: dict[sp.Symbol, Value]) -> Lowering:
        update = self._update
        coordinates = [self.places[x].get() for x in update.coordinates]
        densities = [
            exp_of_state(x) if i in update.logged else x for i, x in enumerate(coordinates)
        ]
        level = outer.inner(
            values
            | dict(zip(update.coordinates, coordinates, strict=True))
            | dict(zip(update.model.state, densities, strict=True))
        )

        def is_intact() -> Value:
            total = functools.reduce(operator.add, (x * 0.0 for x in densities))
            return total.is_nan().select(0.0, 1.0)

        level.in_memory({IS_INTACT: is_intact})
        return level

    def define(self, level: Lowering, stages: Stages) -> None:
        level.define(stages)


def residence(
    code: Function,
    update: Update,
    memory: Array,
    carried: Sequence[sp.Symbol],
    busy: Collection[sp.Symbol],
) -> InMemory:
    """The one that suits so many species. The `busy` symbols change at every step."""
    if len(update.values) > _MOST_IN_REGISTERS:
        return InMemory(code, update, memory, carried)
    in_registers = InRegisters(code, update, memory, carried)
    in_registers.hold(busy)
    return in_registers
