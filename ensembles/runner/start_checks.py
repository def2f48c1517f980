"""Refuse initial values that cannot be run, before any work starts."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import sympy as sp

from ensembles.arrays import Flags
from ensembles.errors import ExperimentError
from ensembles.model.algebra import symbols_in
from ensembles.model.constants import Constants
from ensembles.model.jumps import COUNT
from ensembles.model.scope import TIME
from ensembles.model.system import System
from ensembles.runner.parameters import path_constants
from ensembles.runner.sampling import SOBOL_BITS
from ensembles.runner.starts import initial_values

_VALUES_TRIED = 2**16


def require_starts(system: System) -> None:
    """Every variable needs an initial value."""
    for i, name in enumerate(system.spec.variables):
        if i not in system.starts:
            raise ExperimentError(f"missing: {name} needs an initial value", f"initial.{name}")
    if system.spec.run.sampling == "sobol" and system.spec.run.paths > 2**SOBOL_BITS:
        raise ExperimentError(f"sobol sampling gives at most 2^{SOBOL_BITS} paths", "run.paths")


def start_notes(system: System, constants: Constants) -> Iterator[str]:
    """What the first paths show of a file that may not do what was meant."""
    spec, model = system.spec, system.skeleton
    rows = spec.draw_rows
    if rows and spec.run.paths % rows > 0.05 * spec.run.paths:
        yield (
            f"The paths take the {rows:,} rows of [draws] in turn, so the first "
            f"{spec.run.paths % rows:,} count for more than the rest. "
            f"Try paths = {-(-spec.run.paths // rows) * rows}."
        )
    for jump in model.jumps:
        if jump.schedule:
            first = constants.evaluate((jump.schedule.time.xreplace({COUNT: sp.S.Zero}),))
            if (first > (spec.run.t_end or 0)).all():
                yield f"The jump {jump.name} is first due after t_end, so no path meets it."
    for jump in (jump for jump in model.jumps if jump.condition is not None and not spec.space):
        paths = range(max(1, min(spec.run.paths, _VALUES_TRIED // constants.size)))
        known = path_constants(system, constants, paths).adding({TIME: 0.0})
        known = known.adding(
            dict(zip(model.state, initial_values(system, constants, paths), strict=True))
        )
        if known.evaluate((model.without_delay(jump.condition),)).any():
            yield (
                f"The condition of the jump {jump.name} can hold at the start. The jump then waits "
                "until it has been false; to have it at once, add another with at = [0]."
            )


def check_starts(
    system: System, constants: Constants, in_logs: Flags, where: Callable[[int], str]
) -> None:
    """Check each distribution's arguments, and the first paths' values, at every point."""
    spec, variables = system.spec, system.skeleton.variables

    def refuse(bad: Flags, i: int, cause: str, first: int = 0) -> None:
        if bad.any():
            point = first + int(np.argmax(bad))
            raise ExperimentError(cause + where(point), f"initial.{spec.variables[i]}")

    negative = 'the initial value is negative ([auxiliary] or at_zero = "allow" permits that)'
    for i, start in system.starts.items():
        is_known = symbols_in(start.arguments) <= constants.values.keys()
        if start.distribution not in ("fixed", "regime") and is_known:
            a, b = constants.evaluate(start.arguments).T
            if start.distribution.endswith("normal"):
                refuse(b < 0, i, "the standard deviation is negative")
            else:
                refuse(a > b, i, "the lower end of the range is above the upper end")
                refuse(
                    (a <= 0) & (start.distribution == "loguniform"), i, "the ends must be positive"
                )
                refuse((a < 0) & (not variables[i].may_be_negative), i, negative)
    cells = math.prod(spec.space.cells) if spec.space else 1
    paths = max(1, min(spec.run.paths, _VALUES_TRIED // (constants.size * cells)))
    batch = max(1, _VALUES_TRIED // cells)
    for first in range(0, constants.size, batch):
        points = np.arange(first, min(first + batch, constants.size))
        values = initial_values(system, constants.take(points), range(paths))
        for i, start in system.starts.items():
            x = values[i].reshape(len(points), -1)
            refuse(
                ~np.isfinite(x).all(axis=1), i, "the initial value is not a finite number", first
            )
            cause = "a log scheme cannot start at zero or below; use euler_maruyama or milstein"
            refuse(
                (x <= 0).any(axis=1) & in_logs[points] & variables[i].is_population, i, cause, first
            )
            # A normal's lower tail is set to zero and counted, like a step that goes below zero.
            if start.distribution != "normal" and not variables[i].may_be_negative:
                refuse((x < 0).any(axis=1), i, negative, first)
