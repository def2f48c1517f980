"""A tile that takes a stretch of steps untested, and takes it again if something happened in it.

The bits are those of a tile that tests at every step.
"""

import math
from collections.abc import Callable, Sequence

import sympy as sp

from ensembles.kernel.builder import Array, Function
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.stretch import Stretch
from ensembles.kernel.tile import Tile
from ensembles.kernel.values import Type, Value, constant

# In steps: shorter ones do not repay the test at their end.
_SHORTEST = 8
# In stretches.
_LONGEST_WAIT = 31


class Hope:
    """Where much happens, stretches are tried ever more seldom. All tiles of a call share it."""

    def __init__(self, code: Function) -> None:
        self._wait, self._left = code.variable(code.index(0)), code.variable(code.index(0))

    def is_back(self) -> Value:
        self._left.set(self._left.get() - 1)
        return self._left.get() < 0

    def rise(self) -> None:
        self._wait.set(self._wait.get() >> 1)

    def fall(self) -> None:
        self._left.set(self._wait.get())
        self._wait.set((self._wait.get() * 2 + 1).lesser(_LONGEST_WAIT))


class HopefulTile(Tile):
    stretch: Stretch
    hope: Hope
    # Only within a stretch: for each resting variable, no bits where it rests and all elsewhere.
    _is_free: dict[int, Value] | None = None

    def take_steps(self, first: Value, count: Value, drawn: Callable[[Value], Array]) -> None:
        code, busy = self._code, [self._places[symbol] for symbol in self._busy()]
        left = code.variable(count)
        with code.when(count >= _SHORTEST), code.when(self.hope.is_back()):
            before = [place.get() for place in busy]
            is_calm = self._untested(first, count, drawn)
            with code.when(is_calm):
                left.set(code.index(0))
                self.hope.rise()
            with code.when(~is_calm, rarely=True):
                for place, value in zip(busy, before, strict=True):
                    place.set(value)
                self.hope.fall()
        super().take_steps(first, left.get(), drawn)

    def _untested(self, first: Value, count: Value, drawn: Callable[[Value], Array]) -> Value:
        """Take the steps, and give whether nothing rare happened in any lane."""
        code, stretch, coordinates = self._code, self.stretch, self._update.coordinates
        nothing = constant(code, Type("double", code.lanes), math.inf)
        self._places = self._places | {
            slot: code.variable(nothing) for slot in stretch.lows.values()
        }
        starts = {i: self._places[coordinates[i]].get() for i in stretch.resting}
        self._is_free = {
            i: x.equals(0.0).select(x.bits_as("i64").like(0), -1) for i, x in starts.items()
        }
        self._recording = stretch.recording
        super().take_steps(first, count, drawn)
        self._recording, self._is_free = self._program.recording, None

        def at_zero(level: Lowering) -> list[Value]:
            arrived = ((x > 0.0) & (level(coordinates[i]) <= 0.0) for i, x in starts.items())
            return [*map(level.mask, stretch.at_zero), *arrived]

        happened = at_zero(self._bind(first))
        ends = {x: self._places[x].get() for x in coordinates if x in stretch.lows}
        for x in ends:
            self._places[x].set(self._places[stretch.lows[x]].get())
        level = self._bind(first)
        happened += [*at_zero(level), *map(level.mask, stretch.events)]
        self._apply(level, stretch.catching_up)
        for x, value in ends.items():
            self._places[x].set(value)
        return ~happened[0].any(*happened[1:])

    def _bind(self, step: Value, more: dict[sp.Symbol, Value] | None = None) -> Lowering:
        level, lows = super()._bind(step, more), self.stretch.lows.values()
        level.in_memory({slot: self._places[slot].get for slot in lows if slot in self._places})
        return level

    def _move(self, level: Lowering, group: Sequence[int]) -> None:
        if self._is_free is None:
            return super()._move(level, group)
        moves = self._program.step.moves
        level.define(moves[i].proposed for i in group)
        for i in group:
            value = level(self._current(self.stretch.resting.get(i, moves[i].usual)))
            if i in self._is_free:
                value = (value.bits_as("i64") & self._is_free[i]).bits_as("double")
            self._places[self._update.coordinates[i]].set(value)
        return None
