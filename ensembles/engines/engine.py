"""What an engine is, and what all engines do alike."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ensembles.arrays import Flags, Floats, Integers
from ensembles.engines.faults import whole_starts
from ensembles.engines.state import PathState, Problem
from ensembles.experiment.timing import Clock
from ensembles.kernel.evaluator import elementwise, evaluate
from ensembles.kernel.normals import Randomness
from ensembles.kernel.program import LANDED_BELOW
from ensembles.model.constants import Constants
from ensembles.model.functions import Exp, Log
from ensembles.model.scope import TIME
from ensembles.model.thresholds import threshold_values
from ensembles.recorders.recorder import Output, Reading, Recorder, Start, Tally, slot_of


@dataclass(frozen=True)
class Starts:
    """Paths before their first step. Arrays are by (path, variable), then by cell."""

    values: Floats
    # Each path's noise depends on its number alone.
    numbers: Integers
    randomness: Randomness
    # Drawn below zero, and set to zero.
    clipped: Flags | None = None
    # In space, the paths whose fields are saved.
    keeps_fields: Flags | None = None


@dataclass(frozen=True)
class Group:
    """Subjects of one kind for which a recorder has the same outputs."""

    recorder: Recorder
    outputs: tuple[Output, ...]
    indices: list[int]
    of_variables: bool

    @property
    def rows(self) -> slice | list[int]:
        return _run_of(self.indices)


class Engine(ABC):
    """Moves paths. It holds nothing of them itself."""

    # Whether it steps by the clock's dt, so that a smaller one is more accurate.
    takes_fixed_steps = True
    # The fewest paths that it runs without waste.
    lanes = 1

    @abstractmethod
    def objection(self, problem: Problem) -> str | None:
        """Why it cannot run this, or None."""

    @abstractmethod
    def path_cost(self, problem: Problem, clock: Clock) -> int:
        """The work of one path, in units of one species stepped once: about a nanosecond."""

    @abstractmethod
    def _advance(self, state: PathState, until: int) -> PathState: ...

    def paths_at_once(self, problem: Problem, clock: Clock, constants: Constants) -> int | None:
        """How many are best run together; None if any number will do."""
        return None

    def logged(self, problem: Problem) -> range:
        """The variables whose coordinates are logarithms."""
        return range(0)

    def start(
        self, problem: Problem, clock: Clock, constants: Constants, starts: Starts
    ) -> PathState:
        """`constants` has a point for each path."""
        if objection := self.objection(problem):
            raise ValueError(objection)
        if problem.model.is_counted:
            starts = replace(starts, values=whole_starts(problem.model, starts.values))
        cells, count = tuple(range(2, starts.values.ndim)), len(self.logged(problem))
        coordinates = np.array(starts.values, order="K")
        if count:
            coordinates[:, :count] = elementwise(Log, coordinates[:, :count])
        initial = starts.values.mean(axis=cells) if cells else starts.values
        carried: dict[sp.Symbol, NDArray[Any]] = {}
        whole = self._start(problem, constants, starts, initial, coordinates)
        for group in groups_of(problem):
            part = Start(**{name: values[group.rows] for name, values in vars(whole).items()})
            for name, values in group.recorder.slots(part).items():
                rows = np.broadcast_to(np.asarray(values, dtype=float), part.value.shape)
                carried |= {
                    slot_of(i, name): row for i, row in zip(group.indices, rows, strict=True)
                }
        late = np.flatnonzero((whole.value == 0).any(axis=1)).tolist()
        words = starts.randomness.generator_words(starts.numbers)
        return PathState(
            problem, clock, constants, 0, initial, coordinates, carried, words, frozenset(late)
        )

    def advance(self, state: PathState, until: int | None = None) -> PathState:
        """The paths at a later step, by default the clock's last. Pausing changes no bit."""
        until = state.clock.steps if until is None else until
        if not state.step <= until <= state.clock.steps:
            raise ValueError(f"step {until} is not between {state.step} and {state.clock.steps}")
        return self._advance(state, until)

    def results(self, state: PathState) -> dict[str, Floats]:
        """The recorders' outputs, by (path, variable or observable); NaN for one that has none.

        Time averages are ready only when the clock has run out.
        """
        problem, results = state.problem, dict[str, Floats]()
        count, failed = len(problem.model.state), np.flatnonzero(state.failed)
        for group in groups_of(problem):
            offset, width = (
                (0, count) if group.of_variables else (count, len(problem.subjects) - count)
            )
            columns = _run_of([i - offset for i in group.indices])
            values = group.recorder.results(self._tally(state, group))
            for output, rows in zip(group.outputs, values[: len(group.outputs)], strict=True):
                if output.name not in results:
                    results[output.name] = np.empty((width, len(state))).T
                    if len(group.indices) < width:
                        results[output.name].fill(np.nan)
                results[output.name].T[columns] = rows
                if not output.survives_failure:
                    results[output.name][failed] = np.nan
        return results

    def _tally(self, state: PathState, group: Group) -> Tally:
        closed, in_logs = state.closed, group.indices[0] in self.logged(state.problem)
        assert closed is not None
        return Tally(
            slot=lambda name: np.array([closed[slot_of(i, name)] for i in group.indices]),
            clock=state.clock,
            initial=state.initial.T[group.rows] if group.of_variables else np.full(1, np.nan),
            value_of=partial(elementwise, Exp) if in_logs else np.asarray,
            time_of=partial(self._times, state.clock),
        )

    def _times(self, clock: Clock, times: Floats) -> Floats:
        """From the engine's own count."""
        return clock.time_of(times) if self.takes_fixed_steps else times

    def _start(
        self,
        problem: Problem,
        constants: Constants,
        starts: Starts,
        initial: Floats,
        coordinates: Floats,
    ) -> Start:
        """Of all subjects."""
        count, logged = initial.shape[1], len(self.logged(problem))
        values = np.concatenate([initial.T, _first_observed(problem, constants, starts.values)])
        clipped = np.zeros(values.shape, dtype=bool)
        if starts.clipped is not None and starts.clipped.any():
            clipped[:count] = starts.clipped.reshape(*initial.shape, -1).any(axis=2).T
            clipped[count:] = clipped[:count].any(axis=0)
        distinct = constants if constants.varying else constants.take(np.array([0]))
        thresholds = barriers = threshold_values(problem.subjects, distinct).T
        if not logged:
            return Start(values, values, thresholds, barriers, clipped)
        barriers = np.concatenate([elementwise(Log, thresholds[:logged]), thresholds[logged:]])
        kept = np.concatenate([coordinates.T, values[count:]])
        return Start(values, kept, thresholds, barriers, clipped)


@lru_cache(maxsize=64)
def groups_of(problem: Problem) -> list[Group]:
    indices: dict[tuple[Recorder, tuple[Output, ...], bool, bool], list[int]] = {}
    for recorder, subject in itertools.product(problem.recorders, problem.subjects):
        if outputs := recorder.outputs(subject, problem.model):
            key = (recorder, outputs, subject.variable is not None, subject.is_population)
            indices.setdefault(key, []).append(subject.index)
    return [
        Group(r, outputs, own, of_variables)
        for (r, outputs, of_variables, _), own in indices.items()
    ]


def _run_of(indices: list[int]) -> slice | list[int]:
    """As a slice where possible, which spares a copy."""
    return (
        slice(indices[0], indices[-1] + 1) if indices[-1] - indices[0] < len(indices) else indices
    )


def as_landed(reading: Reading) -> Reading:
    """As it is after a jump."""
    below, never = LANDED_BELOW, sp.S.Zero
    return replace(
        reading, at_zero=below, steps_below_zero=below, noise_was_cut_off=never, overdrawn_by=never
    )


def beyond_equations(problem: Problem) -> str | None:
    """What a problem has that only the compiled loop can run."""
    model = problem.model
    parts = {
        "[jumps]": model.jumps,
        "a switching environment or a table": model.all_jumps,
        "a delay": problem.has_delays,
    }
    return next((name for name, part in parts.items() if part), None)


def stepping_cost(problem: Problem, clock: Clock) -> int:
    count = len(problem.model.state)
    return (clock.steps + clock.saves + 50) * count * (1 + count // 16)


def window_marks(clock: Clock, first: int, last: int) -> list[tuple[int, int]]:
    """(step, mark) where integrals are cut: 0 begins the window, and 1 and 2 end its halves."""
    steps = clock.window
    # An advance that paused at the end of a half has closed it already.
    is_closed = [mark > 0 and steps[mark - 1] < step == first for mark, step in enumerate(steps)]
    marks = ((step, 0 if is_closed[mark] else mark) for mark, step in enumerate(steps))
    return [(step, mark) for step, mark in marks if first <= step <= last]


def _first_observed(problem: Problem, constants: Constants, values: Floats) -> Floats:
    """By (observable, path), those with a threshold at t = 0; in space, their means."""
    observables = [subject for subject in problem.subjects if not subject.variable]
    first = np.full((len(observables), len(values)), np.nan)
    if watched := {i: s.value for i, s in enumerate(observables) if s.threshold is not None}:
        by_variable = values.swapaxes(0, 1).reshape(len(problem.model.state), -1)
        known = constants.repeated(values[0, 0].size).adding({TIME: 0.0})
        known = known.adding(dict(zip(problem.model.state, by_variable, strict=True)))
        entries = tuple(map(problem.model.without_delay, watched.values()))
        cells = evaluate(entries, known.values, known.size, (), constants.varying)
        first[list(watched)] = cells.reshape(len(watched), len(values), -1).mean(axis=2)
    return first
