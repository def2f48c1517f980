"""One path under the adaptive solver, which starts afresh whenever a species stops or goes on."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats, Integers
from ensembles.engines.adaptive_equations import grows_per_capita, solver_equations
from ensembles.engines.ledger import Ledger
from ensembles.engines.state import PathState
from ensembles.kernel import cancellation
from ensembles.kernel.evaluator import pointwise
from ensembles.model.scope import TIME
from ensembles.model.thresholds import threshold_values
from ensembles.model.variables import AtZero
from ensembles.recorders.recorder import Phase

TOLERANCE = 1e-10
_LEAST_TOLERANCE = 1e-290
# The solver gives up when this many steps cover less than a millionth of the run.
_PATIENCE = 3000
# Or when this many in a row are too small to move the time.
_FROZEN_STEPS = 200
# Older SciPy keeps LSODA's state in globals. The solver holds the GIL in any case.
_one_at_a_time = threading.Lock()


class _Checks(NamedTuple):
    """By variable. A value may be below zero, whatever the rule at zero."""

    values: Floats
    drift: Floats
    has_collapsed: Floats


class AdaptivePath:
    """`state` is one path, whose coordinates and slots belong to step `first`."""

    def __init__(self, state: PathState, first: int, held_for_good: Flags) -> None:
        problem, model = state.problem, state.problem.model
        self._model, self._clock, self._first = model, state.clock, first
        self._start, self._constants = np.array(state.coordinates[0]), state.constants.at(0)
        self.ledger = Ledger(state)
        self._count = len(model.state)
        self._thresholds = threshold_values(problem.subjects, state.constants)[0]
        self._may_be_negative = np.array([v.may_be_negative for v in model.variables])
        self._absorbs_at_zero = np.array([v.at_zero is AtZero.ABSORB for v in model.variables])
        self._removes = np.zeros(len(problem.subjects), dtype=bool)
        self._removes[[i for subject in problem.subjects for i in subject.removed_by]] = True
        known = {**self._constants, TIME: 0.0, **dict(zip(model.state, self._start, strict=True))}
        self._logged = grows_per_capita(model, known) & (self._start >= 0)
        self._integrands = self.ledger.integrands_of_the_state()
        self._equations = solver_equations(model, self._integrands, tuple(self._logged.tolist()))
        self._observe = problem.observables and pointwise(
            problem.observables, (TIME, *model.state), self._constants
        )
        self._will_cross = self.ledger.crossing_test()
        self.held_for_good = held_for_good | self._logged & (self._start == 0)
        self._is_free = ~self.held_for_good
        self._is_below_zero, self._has_arrived = self._start < 0, self._start != 0
        self._pressed_since, self._last_corner = np.zeros(self._count), -np.inf
        self._has_met_zero = np.zeros(self._count, dtype=bool)
        # Sizes too small to matter. An auxiliary variable has units of its own.
        sizes, is_population = abs(self._start), model.is_population
        largest = sizes[is_population].max(initial=0.0) or 1.0
        own = np.where(sizes > 0, sizes, min(largest, 1.0))
        self._floors = TOLERANCE * 1e-4 * np.where(is_population, largest, own)

    def solve(self, saved: Integers) -> Floats:
        """The states at the given steps, of which the last is where to stop."""
        clock, count = self._clock, self._count
        marks = np.array([step for step in clock.window if self._first <= step <= saved[-1]], int)
        steps = np.union1d(clock.saved_between(self._first, int(saved[-1])), [self._first, *marks])
        self._times, self._end = clock.time_of(steps), float(clock.time_of(np.array(clock.steps)))
        self._rows = np.full((len(steps), len(self._equations.y)), np.nan)
        with _one_at_a_time, np.errstate(all="ignore"):
            if not np.isnan(self._start).any():
                self._follow()
        totals = self._rows[np.searchsorted(steps, marks), count:]
        halves = np.diff(totals, axis=0).T / clock.dt
        for integral, values in zip(self.ledger.recording.all_integrals, halves, strict=True):
            for slot, value in zip(integral.halves, values, strict=False):
                self.ledger[slot][:] = value
        return self._rows[np.searchsorted(steps, saved), :count]

    def closed_slots(self) -> dict[sp.Symbol, Floats]:
        self.ledger.apply(Phase.CLOSE)
        return self.ledger.slots()

    def _follow(self) -> None:
        t, y = float(self._times[0]), np.zeros(len(self._equations.y))
        y[: self._count] = np.where(
            self._logged & self._is_free, np.log(abs(self._start)), self._start
        )
        self._rows[0] = np.append(self._look(t, self._start), y[self._count :])
        self._is_free &= ~self.held_for_good
        self._rows_filled, self._steps, self._last_progress = 1, 0, t
        while t < self._times[-1]:
            t, y = self._until_a_switch(t, y)

    def _until_a_switch(self, t: float, y: Floats) -> tuple[float, Floats]:
        from scipy.integrate import LSODA

        equations = self._equations
        known = self._constants | dict(zip(equations.is_free, self._is_free * 1.0, strict=True))
        rates, slopes, self._checks, inflows = (
            pointwise(part, (TIME, *equations.y), known)
            for part in (equations.rates, equations.slopes, equations.checks, equations.inflows)
        )
        tolerances, too_small = self._absolute_tolerances(inflows(t, y), y[: self._count])
        solver: Any = LSODA(
            rates,
            t,
            y,
            self._end,
            rtol=TOLERANCE,
            atol=tolerances,
            jac=lambda t, y: np.nan_to_num(slopes(t, y)).reshape(len(y), -1),
            max_step=min(self._clock.dt, self._end / 2000) if equations.has_surprises else np.inf,
        )
        frozen_steps = 0
        while solver.t < self._times[-1]:
            cancellation.check()
            solver.step()
            now = self._checked(solver.t, solver.y)
            if not np.isfinite(now.values).all():
                break
            has_failed = solver.status == "failed"
            frozen_steps = (
                frozen_steps + 1 if has_failed or solver.step_size < 1e-13 * solver.t else 0
            )
            if has_failed or frozen_steps > _FROZEN_STEPS or self._has_stalled(solver.t):
                return self._past_a_corner(solver.t, solver.y, rates)
            if switch := self._take_in(solver, now):
                return switch
            # One that falls ever faster is on its way to zero itself.
            dwindles = (now.drift < 0) & (-now.drift * self._end < 1e9 * now.values)
            if (dwindles & (now.values < too_small)).any():
                return solver.t, solver.y
        return np.inf, y

    def _past_a_corner(
        self, t: float, y: Floats, rates: Callable[[float, Floats], Floats]
    ) -> tuple[float, Floats]:
        """Where an inflow switches on at zero, no step that a float can hold meets the tolerance.

        One tiny plain step crosses it. A path that sticks again at once has failed.
        """
        stride = 1e-11 * self._end
        is_new = t > self._last_corner + 1e-6 * self._end
        if not (self._equations.has_corners and is_new and t + stride < self._end):
            return np.inf, y
        self._last_corner = t
        y = y + stride * rates(t + stride, y)
        self._has_met_zero |= abs(y[: self._count]) < 1e6 * self._floors
        return t + stride, y

    def _absolute_tolerances(self, inflows: Floats, values: Floats) -> tuple[Floats, Floats]:
        """With the value of each variable under which they must be set anew."""
        # A species that is not driven through zero keeps its digits however rare it gets.
        is_safe = (inflows >= 0) & ~self._may_be_negative & ~self._has_met_zero & ~self._logged
        least = np.minimum(self._floors * 1e-26, np.where(values > 0, values * 1e-30, np.inf))
        own = np.where(is_safe, np.maximum(least, _LEAST_TOLERANCE), self._floors)
        too_small = np.where(is_safe & (own > _LEAST_TOLERANCE), 10 * own / TOLERANCE, 0)
        of_variables = dict(zip(self._model.state, self._floors, strict=True))
        # An integral of a condition has corners, which need no such precision.
        of_integrals = [of_variables.get(f, 1e-7 * self._end) for f in self._integrands]
        return np.append(np.where(self._logged, TOLERANCE, own), of_integrals), too_small

    def _checked(self, t: float, y: Floats) -> _Checks:
        return _Checks(*self._checks(t, y).reshape(3, self._count))

    def _has_stalled(self, t: float) -> bool:
        """As it does before a blow-up, or on a switch that pushes from both sides."""
        self._steps += 1
        if self._steps % _PATIENCE:
            return False
        advance, self._last_progress = t - self._last_progress, t
        return bool(advance < min(1e-6 * self._end, self._clock.dt))

    def _take_in(self, solver: Any, now: _Checks) -> tuple[float, Floats] | None:
        """Record the solver's last step; give a time and state to start afresh from, if any."""
        crossing = self._crossing_now(solver.t, now.values)
        went_below = (now.values < -100 * self._floors) & ~self._is_below_zero
        went_below &= self._model.is_population
        collapsed = (now.has_collapsed > 0) & self._has_arrived & self._is_free
        waiting = ~self._is_free & ~self.held_for_good
        is_eventful = crossing.any() or (went_below | collapsed | waiting).any()
        if not is_eventful and solver.t < self._times[self._rows_filled]:
            self._look(solver.t, self._tidy(now.values))
            return None
        dense, span = solver.dense_output(), (solver.t_old, solver.t)

        def at(t: float) -> _Checks:
            return self._checked(t, dense(t))

        def time_of_fall(i: int, level: float) -> float:
            return _first_root(lambda t: self._subjects(t, at(t).values)[i] - level, *span)

        crossings = _times_of(crossing, lambda i: time_of_fall(i, self._thresholds[i]))
        zeros = _times_of(went_below, lambda i: time_of_fall(i, 0.0))
        releases = _times_of(
            waiting & (now.drift > 0), lambda i: _first_time(lambda t: at(t).drift[i] > 0, *span)
        )
        stops = np.where(collapsed, solver.t, np.inf)
        stops = np.where(self._may_be_negative, stops, np.minimum(stops, zeros))
        switches = np.concatenate([crossings[self._removes], stops, releases])
        end = min(solver.t, self._times[-1], switches.min())
        self._note_crossings(crossings, end)
        pressed = waiting & (at((solver.t_old + end) / 2).drift < 0)
        self._count_hits(zeros, pressed, solver.t_old, end)
        self._save_until(end, dense)
        stopped = stops <= end
        self._look(end, self._tidy(np.where(stopped, 0, at(end).values)))
        self.held_for_good |= stopped & (self._logged | self._absorbs_at_zero)
        is_free = (self._is_free & ~stopped | (releases <= end)) & ~self.held_for_good
        if switches.min() > end and np.array_equal(is_free, self._is_free):
            return None
        y = dense(end)
        y[: self._count][self._is_free & ~is_free] = 0
        self._is_free = is_free
        return end, y

    def _subjects(self, t: float, x: Floats) -> Floats:
        return np.append(x, self._observe(t, x)) if self._observe else x

    def _tell(self, t: float, values: Floats) -> None:
        self.ledger.set_time(t, t)
        self.ledger.value[:, 0] = self.ledger.dip[:, 0] = values

    def _look(self, t: float, x: Floats) -> Floats:
        """Watch and record a state. Gives it back, less the species that are now removed."""
        self._tell(t, self._subjects(t, x))
        self.ledger.apply(Phase.WATCH)
        if self.ledger.recording.removes:
            removed = self.ledger.removed()[:, 0]
            self.held_for_good |= removed
            x = np.where(removed, 0, x)
            self._tell(t, self._subjects(t, x))
        self.ledger.apply(Phase.RECORD)
        self._is_below_zero &= x <= 0
        self._has_arrived |= x > self._thresholds[: self._count]
        return x

    def _crossing_now(self, t: float, x: Floats) -> Flags:
        """The subjects that have reached their thresholds, and are yet to be told so."""
        values = self._subjects(t, x)
        under: Flags = values <= self._thresholds
        if not under.any():
            return under
        self._tell(t, values)
        return np.asarray(under & self._will_cross()[:, 0])

    def _note_crossings(self, times: Floats, end: float) -> None:
        for i in (i for i in np.argsort(times) if times[i] <= end):
            self._tell(times[i], np.where(np.arange(len(times)) == i, self._thresholds, np.nan))
            self.ledger.apply(Phase.WATCH)

    def _count_hits(self, zeros: Floats, pressed: Flags, start: float, end: float) -> None:
        """In steps of dt, as the other engines count: one on arrival, then one for each spent
        pressed against zero.
        """
        dt, arrived = self._clock.dt, zeros <= end
        middles = np.floor(end / dt + 0.5) - np.floor(
            np.maximum(start, self._pressed_since) / dt + 0.5
        )
        self.ledger.steps_below_zero[: self._count, 0] = arrived + pressed * np.maximum(middles, 0)
        self.ledger.apply(Phase.MOVED)
        self._pressed_since[arrived] = (np.floor(zeros[arrived] / dt) + 1) * dt
        self._has_met_zero |= arrived
        self._is_below_zero |= arrived & self._may_be_negative

    def _save_until(self, end: float, dense: Callable[[float], Floats]) -> None:
        while self._rows_filled < len(self._times) and (t := self._times[self._rows_filled]) <= end:
            row = self._rows[self._rows_filled]
            row[:] = dense(t)
            row[: self._count] = self._tidy(self._checked(t, row).values)
            self._tell(t, self._subjects(t, row[: self._count]))
            self.ledger.apply(Phase.RECORD)
            self._rows_filled += 1

    def _tidy(self, x: Floats) -> Floats:
        """A value below zero by less than the solver's tolerance is zero."""
        return np.where(self._may_be_negative, x, np.maximum(x, 0))


def _times_of(happens: Flags, time_of: Callable[[int], float]) -> Floats:
    return np.array([time_of(i) if does else np.inf for i, does in enumerate(happens)])


def _first_root(height: Callable[[float], float], start: float, stop: float) -> float:
    from scipy.optimize import brentq

    if not height(start) > 0 or height(stop) > 0:
        return stop if height(start) > 0 else start
    return float(brentq(height, start, stop))


def _first_time(holds: Callable[[float], bool], start: float, stop: float) -> float:
    """By halving, to a time at which it does hold: it may come with a jump."""
    while not math.isclose(start, stop, rel_tol=1e-13, abs_tol=1e-300):
        middle = (start + stop) / 2
        start, stop = (start, middle) if holds(middle) else (middle, stop)
    return stop
