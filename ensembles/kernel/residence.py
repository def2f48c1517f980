"""Where a tile's values live from step to step: in registers, or in memory for many species.

The arithmetic is the same in both. Left to itself, LLVM would copy what does not fit in
registers from one spill slot to another at every step.
"""

from collections.abc import Sequence

import sympy as sp

from ensembles.kernel.builder import Array, Cell, Function, Variable
from ensembles.kernel.elementary import exp_of_state
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.values import LANES, Value
from ensembles.schemes.update import Stages, Update

Slot = Variable | Cell

_MOST_IN_REGISTERS = 7


class InRegisters:
    """`state` holds the coordinates. All species are stepped at once."""

    def __init__(self, code: Function, update: Update, start: Sequence[Value]) -> None:
        self._code, self._update = code, update
        self.state = self.slots(start)

    def slots(self, values: Sequence[Value]) -> Sequence[Slot]:
        return [self._code.variable(value) for value in values]

    def groups(self, size: int) -> list[range]:
        """The species, in the sets that are stepped one after another."""
        return [range(len(self.state))]

    def bind(self, outer: Lowering, values: dict[sp.Symbol, Value]) -> Lowering:
        """A level that knows `values`, and the coordinates and densities as they are now."""
        coordinates = [slot.get() for slot in self.state]
        densities = map(exp_of_state, coordinates) if self._update.in_logs else coordinates
        return outer.inner(
            values
            | dict(zip(self._update.coordinates, coordinates, strict=True))
            | dict(zip(self._update.model.state, densities, strict=True))
        )

    def define(self, level: Lowering, stages: Stages) -> None:
        level.define(stages)


class InMemory:
    """As `InRegisters`, but a few species are finished before the next are begun."""

    def __init__(self, code: Function, update: Update, start: Sequence[Value]) -> None:
        self._code, self._update = code, update
        # Densities are worked out two species at a time.
        padded = [*start, *start[: len(start) % 2]]
        self._size, self._coordinates = len(padded) * LANES, self._holding(padded)
        self.state = _cells(self._coordinates, len(start))

    def slots(self, values: Sequence[Value]) -> Sequence[Slot]:
        return _cells(self._holding(values), len(values))

    def groups(self, size: int) -> list[range]:
        species = range(len(self.state))
        return [species[first : first + size] for first in species[::size]]

    def bind(self, outer: Lowering, values: dict[sp.Symbol, Value]) -> Lowering:
        """The densities are copies. A logarithm is not: only its own species' step may read it."""
        code, update = self._code, self._update
        densities = code.local_array("double", self._size)
        with code.count(0, self._size, 2 * LANES) as place:
            x = self._coordinates.load(place, 2 * LANES)
            densities.store(place, exp_of_state(x) if update.in_logs else x)
        level = outer.inner(values)
        copies = _cells(densities, len(self.state))
        for symbols, slots in ((update.coordinates, self.state), (update.model.state, copies)):
            level.in_memory({x: slot.get for x, slot in zip(symbols, slots, strict=True)})
        return level

    def define(self, level: Lowering, stages: Stages) -> None:
        for symbol, expression in stages:
            level.in_memory({symbol: self._code.cell(level(expression)).get})

    def _holding(self, values: Sequence[Value]) -> Array:
        array = self._code.local_array("double", len(values) * LANES)
        for i, value in enumerate(values):
            array.store(i * LANES, value)
        return array


def _cells(array: Array, count: int) -> Sequence[Slot]:
    return [Cell(array.at(i * LANES), LANES) for i in range(count)]


def residence(code: Function, update: Update, start: Sequence[Value]) -> InRegisters | InMemory:
    """The one that suits so many species, holding the coordinates `start`."""
    return (InRegisters if len(start) <= _MOST_IN_REGISTERS else InMemory)(code, update, start)
