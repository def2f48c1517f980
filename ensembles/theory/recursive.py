"""The four-stage recursive procedure of Sarma, Pattabhiramacharyulu and Lalitha.

For N' = AN + f(N, t), with A the Jacobian at the origin: (I) N⁽¹⁾ = exp(At) N₀;
(II) h = −f(N⁽¹⁾, t); (III) N⁽²⁾' = AN⁽²⁾ + h from 0; (IV) N ≈ N⁽¹⁾ − N⁽²⁾.
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from ensembles.arrays import Floats
from ensembles.errors import ExperimentError, located
from ensembles.experiment.loading import Experiment
from ensembles.model.algebra import symbols_in
from ensembles.model.constants import Constants, sweep_constants
from ensembles.model.equations import Model
from ensembles.model.numeric import NumpyFunction
from ensembles.model.scope import TIME
from ensembles.model.system import System, build_system
from ensembles.theory.linearisation import jacobians
from ensembles.theory.reference import find_reference

Curve = Callable[[Floats], Floats]


def approximate(
    experiment: Experiment, times: Sequence[float] | None, tolerance: float
) -> xr.Dataset:
    system, sweep = build_system(experiment), experiment.sweep
    model = system.skeleton
    with located(source=experiment.source):
        grid = _times(system, times, tolerance)
        constants = sweep_constants(system).adding({TIME: 0.0})
        starts = _fixed_starts(system, constants)
        linear = jacobians(model.drift, model, constants, np.zeros(starts.shape))
        if not np.isfinite(linear).all():
            raise ExperimentError(
                "the procedure needs a drift that is smooth at the origin", "drift"
            )
    curves = np.empty((3, sweep.size, len(grid), len(model.state)))
    limits = np.empty((2, sweep.size))
    for point in range(sweep.size):
        approximation, solution, knots = _solve(
            model, constants, point, linear[point], starts[point], grid.max()
        )

        def error(t: Floats, a: Curve = approximation, b: Curve = solution) -> Floats:
            with np.errstate(all="ignore"):
                return np.where((gap := abs(a(t) - b(t))) == 0, 0, gap / abs(b(t)))

        curves[:, point] = [curve(grid).T for curve in (approximation, solution, error)]
        limits[0, point] = _first_time(lambda t: error(t).max(axis=0) - tolerance, knots)
        limits[1, point] = _first_time(lambda t, a=approximation: -a(t).min(axis=0), knots)
    series = zip(("approximation", "solution", "relative_error"), curves, strict=True)
    axes = (*sweep.names, "time", "species")
    variables = {name: (axes, v.reshape(sweep.shape + v.shape[1:])) for name, v in series}
    for name, values in zip(("valid_until", "negative_from"), limits, strict=True):
        variables[name] = sweep.names, values.reshape(sweep.shape)
    labels = {**sweep.axes, "time": grid, "species": list(model.names)}
    return xr.Dataset(variables, labels, {"tolerance": tolerance})


def _times(system: System, times: Sequence[float] | None, tolerance: float) -> Floats:
    spec = system.spec
    if spec.map or spec.space:
        raise ExperimentError(
            "the procedure is for ordinary differential equations", "map" if spec.map else "space"
        )
    if not tolerance > 0:
        raise ExperimentError("must be positive", "tolerance")
    if times is None:
        if spec.run.t_end is None:
            raise ExperimentError("give this key, or pass times", "run.t_end")
        return np.linspace(0, spec.run.t_end, 201)
    grid = np.atleast_1d(np.asarray(times, dtype=float))
    if not (grid.size and np.isfinite(grid).all() and grid.min() >= 0 and grid.max() > 0):
        raise ExperimentError("expected times from 0 on, not all of them 0", "times")
    return grid


def _fixed_starts(system: System, constants: Constants) -> Floats:
    model = system.skeleton
    for i, name in enumerate(model.names):
        if i not in system.starts or system.starts[i].distribution != "fixed":
            raise ExperimentError("the procedure needs a fixed initial value", f"initial.{name}")
    if not symbols_in(s.arguments[0] for s in system.starts.values()).isdisjoint(model.equilibrium):
        states = find_reference(
            system, constants, system.experiment.sweep.where, required=True
        ).states
        constants = constants.adding(dict(zip(model.equilibrium, states.T, strict=True)))
    for i, start in system.starts.items():
        constants = constants.adding({model.state[i]: constants.evaluate(start.arguments)[:, 0]})
    return constants.evaluate(model.state)


def _solve(
    model: Model, constants: Constants, point: int, linear: Floats, start: Floats, end: float
) -> tuple[Curve, Curve, Floats]:
    """The approximation, the true solution, and times close enough to miss no crossing."""
    values = constants.at(point)
    function, n = NumpyFunction(model.drift), len(start)

    def drift(t: float, x: Floats) -> Floats:
        return function({**values, TIME: t, **dict(zip(model.state, x, strict=True))})

    def stages(t: float, both: Floats) -> Floats:
        first, second = both[:n], both[n:]
        replenishment = linear @ first - drift(t, first)
        return np.concatenate([linear @ first, linear @ second + replenishment])

    def curve(slope: Callable[[float, Floats], Floats], initial: Floats) -> tuple[Curve, Floats]:
        floor = 1e-14 * (abs(start).max() or 1)
        with np.errstate(all="ignore"):
            solved = solve_ivp(
                slope, (0, end), initial, "DOP853", dense_output=True, rtol=1e-12, atol=floor
            )
        dense = solved.sol
        assert dense is not None
        # Past a blow-up there is no solution.
        return lambda t: np.where(t <= solved.t[-1], dense(t), np.nan), solved.t

    (staged, knots), (solution, more) = (
        curve(stages, np.append(start, np.zeros(n))),
        curve(drift, start),
    )
    knots = np.union1d(np.union1d(knots, more), np.linspace(0, end, 1001))
    return lambda t: staged(t)[:n] - staged(t)[n:], solution, knots


def _first_time(excess: Callable[..., Floats], knots: Floats) -> float:
    """When `excess` first turns positive; NaN if it does not within the times."""
    over = np.flatnonzero(excess(knots) > 0)
    if not len(over) or over[0] == 0:
        return 0.0 if len(over) else np.nan
    return float(brentq(lambda t: excess(np.array([t]))[0], knots[over[0] - 1], knots[over[0]]))
