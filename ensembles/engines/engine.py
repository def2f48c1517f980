"""What an engine is, and what all engines do alike."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ensembles.arrays import Flags, Floats, Integers
from ensembles.engines.state import PathState, Problem
from ensembles.experiment.timing import Clock
from ensembles.kernel.evaluator import elementwise, evaluate
from ensembles.kernel.normals import Randomness
from ensembles.model.constants import Constants
from ensembles.model.functions import Exp, Log
from ensembles.model.scope import TIME
from ensembles.model.subjects import Subject
from ensembles.model.thresholds import threshold_values
from ensembles.recorders.recorder import Output, Recorder, Start, Tally, owner_of, slot_of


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

    def paths_at_once(self, problem: Problem) -> int | None:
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
        cells, count = tuple(range(2, starts.values.ndim)), len(self.logged(problem))
        coordinates = np.array(starts.values, order="K")
        if count:
            coordinates[:, :count] = elementwise(Log, coordinates[:, :count])
        initial = starts.values.mean(axis=cells) if cells else starts.values
        carried: dict[sp.Symbol, NDArray[Any]] = {}
        firsts = list(self._starts(problem, constants, starts, initial, coordinates))
        for subject, recorder, _ in outputs_of(problem):
            for name, value in recorder.slots(firsts[subject.index]).items():
                carried[slot_of(subject.index, name)] = np.full(len(initial), value, dtype=float)
        late = (i for i, first in enumerate(firsts) if (first.value == 0).any())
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
        tallies = self.tallies(state)
        for subject, recorder, outputs in outputs_of(problem):
            width = count if subject.variable else len(problem.subjects) - count
            column = subject.index if subject.variable else subject.index - count
            for output, values in zip(
                outputs, recorder.results(tallies[subject.index]), strict=True
            ):
                if output.name not in results:
                    results[output.name] = np.full((width, len(state)), np.nan).T
                results[output.name][:, column] = values
                if len(failed) and not output.survives_failure:
                    results[output.name][failed, column] = np.nan
        return results

    def tallies(self, state: PathState) -> list[Tally]:
        """One for each subject."""
        assert state.closed is not None
        slots: list[dict[str, Floats]] = [{} for _ in state.problem.subjects]
        for slot, values in state.closed.items():
            index, name = owner_of(slot)
            slots[index][name] = values
        logged, unknown = self.logged(state.problem), np.full(len(state), np.nan)
        return [
            Tally(
                subject,
                slots[i],
                state.clock,
                initial=state.initial[:, i] if subject.variable else unknown,
                value_of=partial(elementwise, Exp) if i in logged else np.asarray,
                time_of=state.clock.time_of if self.takes_fixed_steps else np.asarray,
            )
            for i, subject in enumerate(state.problem.subjects)
        ]

    def _starts(
        self,
        problem: Problem,
        constants: Constants,
        starts: Starts,
        initial: Floats,
        coordinates: Floats,
    ) -> Iterator[Start]:
        thresholds, logged = threshold_values(problem.subjects, constants), self.logged(problem)
        by_cell = np.zeros(initial.shape, dtype=bool) if starts.clipped is None else starts.clipped
        clipped = np.asarray(by_cell.reshape(*initial.shape, -1).any(axis=2))
        observed = _first_observed(problem, constants, starts.values)
        for i, subject in enumerate(problem.subjects):
            value = initial[:, i] if subject.variable else observed.get(i, np.full(1, np.nan))
            threshold = thresholds[:, i]
            was_clipped = clipped[:, i] if subject.variable else np.asarray(clipped.any(axis=1))
            if i in logged:
                barrier = elementwise(Log, threshold)
                yield Start(value, coordinates[:, i], threshold, barrier, was_clipped)
            else:
                yield Start(value, value, threshold, threshold, was_clipped)


@lru_cache(maxsize=64)
def outputs_of(problem: Problem) -> list[tuple[Subject, Recorder, tuple[Output, ...]]]:
    """Each subject with each recorder that has outputs for it."""
    pairs = itertools.product(problem.recorders, problem.subjects)
    return [(s, r, outputs) for r, s in pairs if (outputs := r.outputs(s, problem.model))]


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


def _first_observed(problem: Problem, constants: Constants, values: Floats) -> Mapping[int, Floats]:
    """Each observable that has a threshold, at t = 0; in space, its mean."""
    watched = [s for s in problem.subjects if not s.variable and s.threshold is not None]
    if not watched:
        return {}
    by_variable = values.swapaxes(0, 1).reshape(len(problem.model.state), -1)
    known = constants.repeated(values[0, 0].size).adding({TIME: 0.0})
    known = known.adding(dict(zip(problem.model.state, by_variable, strict=True)))
    results = evaluate(
        tuple(s.value for s in watched), known.values, known.size, (), constants.varying
    )
    means = results.reshape(len(watched), len(values), -1).mean(axis=2)
    return {subject.index: mean for subject, mean in zip(watched, means, strict=True)}
