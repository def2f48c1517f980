"""The arrays that the compiled loop works on, and the call itself."""

import functools
from collections.abc import Callable

import numpy as np

from ensembles.arrays import Integers, Words, aligned_empty
from ensembles.engines.engine import window_marks
from ensembles.engines.memory import HISTORY, in_lanes, in_rows, in_tiles
from ensembles.engines.state import PathState, Series
from ensembles.experiment.timing import Clock
from ensembles.kernel import cancellation
from ensembles.kernel.interruption import compiled_interruption
from ensembles.kernel.machine import Native, current_target
from ensembles.kernel.moments import padded_empty
from ensembles.kernel.normals import generator, has_bridge
from ensembles.kernel.path_loop import compiled_loop, tile_lanes
from ensembles.kernel.program import Program
from ensembles.kernel.shared_noise import period_of, room_for_normals
from ensembles.kernel.values import LANES
from ensembles.schemes.update import DT


class LoopCall:
    """Made for the steps from the state's own to `until`. The state itself is left as it is."""

    def __init__(self, program: Program, state: PathState, until: int) -> None:
        target, sources = current_target(), state.problem.model.sources
        paths, count = state.coordinates.shape
        self._paths, tile = paths, tile_lanes(program, paths, target)
        self._fill = generator(target, has_bridge(state.words), tile) if sources else None
        self._loop, table = compiled_loop(program, state.constants.varying, target, tile)
        self.carried, values = in_rows(state, program, tile), state.constants.values
        self._words, stride = in_lanes(state.words.T, paths, tile, np.uint64), self.carried.shape[1]
        self.closed = aligned_empty(len(program.closed) * stride, np.float64).reshape(-1, stride)
        steps = state.clock.saved_between(state.step, until)
        self.series = Series(
            steps, padded_empty(paths, len(steps), count), padded_empty(paths, len(steps))
        )
        halts = _halts(state.clock, state.step, steps)
        self._halt_steps, self._first, self._last = halts["halt_steps"], state.step, until
        self.history = in_tiles(state.carried[HISTORY]) if program.delayed else np.empty((0, 0))
        self._interruption = (
            compiled_interruption(program, table, target) if program.timers else None
        )
        self._period = period_of(state.words, until - state.step, sources, tile)
        arguments = {
            "history": self.history,
            "history_length": self.history.shape[1],
            "interruption": self._interruption.address if self._interruption else 0,
            "shared": table.pack_shared({**values, DT: state.clock.dt}),
            "swept": in_lanes([values[symbol] for symbol in table.varying], paths, tile),
            "rows": paths,
            "stride": stride,
            "first": state.step,
            "last": until,
            "carried": self.carried,
            "closed": self.closed,
            "halts": len(self._halt_steps),
            **halts,
            "fill": self._fill.address if self._fill else 0,
            "words": self._words,
            "word_count": len(self._words),
            "period": self._period,
            "normals": room_for_normals(
                (until - state.step) * (self._period < paths), sources, tile
            ),
            "states": self.series.states,
            "squares": self.series.squares,
            "saves": len(steps),
            "cancelled": cancellation.flag(),
        }
        self._bound: Callable[[Native], Callable[..., None]] = functools.cache(
            lambda native: native.bound(**arguments)
        )

    def run(self) -> None:
        """Each further call goes on for as many steps again."""
        steps = self._last - self._first
        native = self._loop.for_turns(-(-self._paths // LANES) * steps)
        self._bound(native)(first=self._first, last=self._last)
        self._first, self._last = self._last, self._last + steps
        self._halt_steps += steps
        cancellation.check()

    @property
    def words(self) -> Words:
        """By path."""
        if self._period == self._paths:
            return self._words[:, : self._paths].T
        return self._words.T[np.arange(self._paths) % self._period]


def _halts(clock: Clock, first: int, saved: Integers) -> dict[str, Integers]:
    marks = np.array(window_marks(clock, first, int(saved[-1])), dtype=np.int64).reshape(-1, 2).T
    columns = {
        "halt_steps": np.append(saved, marks[0]),
        "halt_slots": np.append(np.arange(len(saved)), np.full_like(marks[0], -1)),
        "halt_marks": np.append(np.full_like(saved, -1), marks[1]),
    }
    order = np.argsort(columns["halt_steps"], kind="stable")
    return {name: column[order] for name, column in columns.items()}
