"""The classical Runge–Kutta method: no noise, order 4."""

import sympy as sp

from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME, numbered
from ensembles.schemes.conditions import no_noise
from ensembles.schemes.update import DT, StepScheme, Update


def _update(model: Model) -> Update:
    stages: list[tuple[sp.Symbol, sp.Expr]] = []
    trials: list[tuple[sp.Symbol, int]] = []

    def named(values: Vector) -> Vector:
        symbols = numbered(f"k{len(stages):05d}_", len(values))
        stages.extend(zip(symbols, values, strict=True))
        return symbols

    def slope(step: sp.Expr, direction: Vector) -> Vector:
        point = named(tuple(x + step * k for x, k in zip(model.state, direction, strict=True)))
        trials.extend((trial, i) for i, trial in enumerate(point))
        moved = dict(zip(model.state, point, strict=True)) | {TIME: TIME + step}
        return named(tuple(f.xreplace(moved) for f in model.drift))

    k1 = named(model.drift)
    k2 = slope(DT / 2, k1)
    k3 = slope(DT / 2, k2)
    k4 = slope(DT, k3)
    slopes = zip(model.state, k1, k2, k3, k4, strict=True)
    values = tuple(x + DT / 6 * (a + 2 * b + 2 * c + d) for x, a, b, c, d in slopes)
    bends = tuple(DT / 2 * (first - last) for first, last in zip(k1, k4, strict=True))
    return Update(model, values, stages=tuple(stages), trial_states=tuple(trials), bends=bends)


RK4 = StepScheme("rk4", "classical Runge–Kutta", 4, 4, _update, conditions=(no_noise,))
