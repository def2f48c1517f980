"""Deterministic paths by SciPy's LSODA with the symbolic Jacobian, for stiff equations.

A species that grows per capita is followed as ln x, so that a dip to 1e-100 keeps its digits.
Time averages are integrated along with the state.
"""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats
from ensembles.kernel import cancellation
from ensembles.kernel.evaluator import pointwise
from ensembles.kernel.moments import padded_empty
from ensembles.kernel.paths import Paths, first_lowest
from ensembles.model import functions as fn
from ensembles.model.algebra import divide_out, jacobian
from ensembles.model.constants import Constants
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME, numbered
from ensembles.runner.setup import Setup
from ensembles.schemes.boundary import has_collapsed

TOLERANCE = 1e-10
# The solver gives up when this many steps cover less than a millionth of the run.
_PATIENCE = 3000
# Older SciPy keeps LSODA's state in globals. The solver holds the GIL in any case.
_one_at_a_time = threading.Lock()


class _Equations:
    """The system in the solver's coordinates y. `active` is 0 for a species held at zero."""

    def __init__(
        self, model: Model, observables: Vector, logs: tuple[bool, ...], signed: bool
    ) -> None:
        n = len(logs)
        self.y, self.active = numbered("y", 2 * n + len(observables)), numbered("a", n)
        switched = list(zip(self.active, self.y, logs, strict=False))
        densities = [fn.Where(on, fn.Exp(y) if log else y, 0) for on, y, log in switched]
        raw = dict(zip(model.state, densities, strict=True))
        floored = {
            x: fn.Where(fn.Less(d, 0), 0, d)
            for (x, d), log in zip(raw.items(), logs, strict=True)
            if not log
        }
        at_y = raw if signed else raw | floored
        rates = [
            fn.Where(on, divide_out(f, x) if log else f, 0)
            for f, x, (on, _, log) in zip(model.drift, model.state, switched, strict=True)
        ]
        self.rates = tuple(e.xreplace(at_y) for e in (*rates, *model.state, *observables))
        self.slopes = tuple(entry for row in jacobian(self.rates, self.y) for entry in row)
        collapsed = (has_collapsed(model, i, False) for i in range(n))
        self.checks = (*densities, *(e.xreplace(at_y) for e in (*model.drift, *collapsed)))
        # Where nothing seems to change, the solver would stride over a pulse or a window.
        self.has_surprises = any(
            rate.has(TIME, fn.Discontinuous) for rate in (*model.drift, *observables)
        )
        at_zero = (
            f.xreplace({x: sp.S.Zero}) for f, x in zip(model.drift, model.state, strict=True)
        )
        self.inflows = tuple(inflow.xreplace(at_y) for inflow in at_zero)


_equations = lru_cache(maxsize=32)(_Equations)


def run_adaptive(
    setup: Setup, constants: Constants, initial: Floats, clipped: Flags | bool
) -> Paths:
    """One path after another; one on which the solver gives up is marked as failed."""
    n, rows = initial.shape
    saved, squares = padded_empty(rows, setup.clock.saves, n), padded_empty(rows, setup.clock.saves)
    lowest = first_lowest(initial, clipped)
    solved: list[_Path] = []
    for row in range(rows):
        values = constants.at(row)
        with _one_at_a_time, np.errstate(all="ignore"):
            solved.append(_Path(setup, values, initial[:, row], lowest[:, row]))
        saved[row] = solved[-1].saved
        with np.errstate(over="ignore"):
            squares[row] = ((saved[row] - [values[q] for q in setup.model.equilibrium]) ** 2).sum(1)

    def stacked(part: Callable[["_Path"], Any]) -> Floats:
        return np.array([part(path) for path in solved])

    return Paths(
        saved=saved,
        squares=squares,
        initial=initial.T,
        minimum=stacked(lambda path: path.minimum),
        continuous_minimum=stacked(lambda path: path.lowest),
        extinction_time=stacked(lambda path: path.extinction),
        zero_hits=stacked(lambda path: path.hits),
        window_sums=stacked(lambda path: np.diff(path.integrals, axis=0) / setup.clock.dt),
    )


class _Path:
    """Solves on construction."""

    def __init__(
        self, setup: Setup, values: dict[sp.Symbol, float], start: Floats, lowest: Floats
    ) -> None:
        model, clock = setup.model, setup.clock
        self._values, self._setup, self._n = values, setup, len(start)
        self._thresholds = np.array(setup.thresholds)
        per_capita = np.array(
            [divide_out(f, x) is not None for f, x in zip(model.drift, model.state, strict=True)]
        )
        self._logs = per_capita & (start >= 0)
        observables = tuple(setup.system.observables.values())
        self._signed = setup.spec.run.at_zero == "allow"
        self._system = _equations(model, observables, tuple(self._logs.tolist()), self._signed)
        self._active = ~(self._logs & (start == 0))
        self._for_good = ~self._active
        self._floor = TOLERANCE * 1e-4 * (abs(start).max() or 1.0)
        marks = np.array([clock.burn_in_steps, clock.midpoint, clock.steps])
        steps = np.union1d(clock.saved_steps, marks)
        self._times = clock.time_of(steps)
        self.minimum, self.lowest = start.copy(), lowest
        self.extinction = np.where(self.lowest <= self._thresholds, 0.0, np.nan)
        self.hits = np.zeros(self._n)
        y = np.zeros(len(self._system.y))
        y[: self._n] = np.where(self._logs & self._active, np.log(abs(start)), start)
        self._record = np.full((len(steps), len(y)), np.nan)
        self._record[0], self._recorded = np.concatenate([start, y[self._n :]]), 1
        self._solve(y)
        self.saved = self._record[np.searchsorted(steps, clock.saved_steps), : self._n]
        self.integrals = self._record[np.searchsorted(steps, marks), self._n :]

    def _solve(self, y: Floats) -> None:
        t, self._steps, self._last_progress = 0.0, 0, 0.0
        if self._setup.spec.persistence.absorb:
            self._for_good |= self.extinction == 0
            self._active &= ~self._for_good
            self._record[0, : self._n][~self._active] = 0
        while t < self._times[-1]:
            t, y = self._until_a_species_switches(t, y)

    def _until_a_species_switches(self, t: float, y: Floats) -> tuple[float, Floats]:
        from scipy.integrate import LSODA

        system, n = self._system, self._n
        known = self._values | dict(zip(system.active, self._active * 1.0, strict=True))
        rates, slopes, checks, inflows = (
            pointwise(part, (TIME, *system.y), known)
            for part in (system.rates, system.slopes, system.checks, system.inflows)
        )
        floors = np.full(len(y), self._floor)
        # A species that is not driven through zero keeps its digits however rare it gets.
        floors[:n][(inflows(t, y) >= 0) & (not self._signed)] *= 1e-26
        floors[:n][self._logs] = TOLERANCE
        # An integral of a condition has corners, which need no such precision.
        floors[2 * n :] = 1e-7 * self._times[-1]
        solver: Any = LSODA(
            rates,
            t,
            y,
            self._times[-1],
            rtol=TOLERANCE,
            atol=floors,
            jac=lambda t, y: np.nan_to_num(slopes(t, y)).reshape(len(y), -1),
            max_step=min(self._setup.clock.dt, self._times[-1] / 2000)
            if system.has_surprises
            else np.inf,
        )
        while solver.status == "running":
            cancellation.check()
            solver.step()
            x, drift, collapsed = checks(solver.t, solver.y).reshape(3, n)
            if solver.status == "failed" or self._has_stalled(solver.t) or not np.isfinite(x).all():
                break
            if switch := self._observe(solver, checks, x, drift, collapsed > 0):
                return switch
        return np.inf, y

    def _has_stalled(self, t: float) -> bool:
        """As it does before a blow-up, or on a switch that pushes from both sides."""
        self._steps += 1
        if self._steps % _PATIENCE:
            return False
        advance, self._last_progress = t - self._last_progress, t
        return bool(advance < min(1e-6 * self._times[-1], self._setup.clock.dt))

    def _observe(
        self, solver: Any, checks: Any, x: Floats, drift: Floats, collapsed: np.ndarray
    ) -> tuple[float, Floats] | None:
        """Note what happened in the last step; give a time and state to restart from, if any."""
        spec, n, end = self._setup.spec, self._n, solver.t
        dying = (x <= self._thresholds) & (self.lowest < np.inf) & np.isnan(self.extinction)
        sinking = (x < -100 * self._floor) & (self.minimum >= 0)
        stopping = sinking & (not self._signed) | dying & spec.persistence.absorb
        stopping = (stopping | collapsed & (self.lowest < np.inf)) & self._active
        rising = ~self._active & ~self._for_good & (drift > 0)
        eventful = (dying | sinking | stopping | rising).any()
        if eventful or end >= self._times[self._recorded]:
            dense = solver.dense_output()

            def reaches(i: int, level: float) -> float:
                return _crossing(lambda t: checks(t, dense(t))[i] - level, solver.t_old, solver.t)

            deaths = np.array(
                [reaches(i, self._thresholds[i]) if dying[i] else np.inf for i in range(n)]
            )
            zeros = np.array([reaches(i, 0) if sinking[i] else solver.t for i in range(n)])
            stops = np.where(
                stopping, np.minimum(zeros, deaths if spec.persistence.absorb else np.inf), np.inf
            )
            end = min(end, stops.min())
            stopping &= stops <= end
            self.extinction[deaths <= end] = deaths[deaths <= end]
            self.hits += sinking & (zeros <= end)
            while self._recorded < len(self._times) and (t := self._times[self._recorded]) <= end:
                state = dense(t)
                state[:n] = self._tidy(checks(t, state)[:n])
                self._record[self._recorded] = state
                self.minimum = np.minimum(self.minimum, state[:n])
                self._recorded += 1
            x = np.where(stopping, 0, checks(end, dense(end))[:n])
        x = self._tidy(x)
        self.minimum = np.minimum(self.minimum, x)
        present = (self.lowest < np.inf) | (x > self._thresholds)
        self.lowest = np.where(present, np.minimum(self.lowest, x), np.inf)
        if not (stopping | rising).any():
            return None
        removed = ~np.isnan(self.extinction) & spec.persistence.absorb
        self._for_good |= stopping & (self._logs | removed | (spec.run.at_zero == "absorb"))
        self._active = self._active & ~stopping | rising
        y = dense(end)
        y[:n][stopping] = 0
        return end, y

    def _tidy(self, x: Floats) -> Floats:
        """A value below zero by less than the solver's tolerance is zero."""
        return x if self._signed else np.maximum(x, 0)


def _crossing(height: Callable[[float], float], start: float, stop: float) -> float:
    from scipy.optimize import brentq

    if height(start) <= 0 or height(stop) > 0:
        return start if height(start) <= 0 else stop
    return float(brentq(height, start, stop))
