"""A model in the coordinates y of the adaptive solver.

A species that grows per capita is followed as ln x, so that a dip to 1e-100 keeps its digits.
The recorders' integrals are solved for along with the state.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Flags
from ensembles.model import functions as fn
from ensembles.model.algebra import divide_out, jacobian, per_capita, vanishes_at_zero
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME, numbered
from ensembles.schemes.boundary import has_collapsed
from ensembles.theory.linearisation import numpy_function

_RAREST = sp.Rational("1e-100")
_CORNERED = (fn.Discontinuous, fn.Min, fn.Max, fn.Abs)


@dataclass(frozen=True)
class Equations:
    y: tuple[sp.Symbol, ...]
    # For each variable: 1, or 0 while it is held at zero.
    is_free: tuple[sp.Symbol, ...]
    rates: Vector
    slopes: Vector
    # Each variable's value, then its drift, then whether it has collapsed.
    checks: Vector
    # Each variable's drift, were it at zero.
    inflows: Vector
    # Where nothing seems to change, the solver would stride over a pulse or a window.
    has_surprises: bool
    # Jumps or kinks, on which the solver can stick.
    has_corners: bool


def grows_per_capita(model: Model, known: Mapping[sp.Symbol, float]) -> Flags:
    """The species whose drift over their density has a finite limit at zero, near a known state."""
    result = np.array(
        [divide_out(f, x) is not None for f, x in zip(model.drift, model.state, strict=True)]
    )
    for i in model.populations:
        f, x = model.drift[i], model.state[i]
        if not result[i] and vanishes_at_zero(f, x):
            rare = np.array([1e-60, 1e-90])
            others = {s: known[s] or 1.0 for s in model.state}
            near, nearer = numpy_function((f,))[0]({**known, **others, x: rare})[:, 0] / rare
            result[i] = math.isclose(near, nearer, rel_tol=1e-9, abs_tol=1e-30)
    return np.asarray(result & model.is_population)


def _per_capita(drift: sp.Expr, x: sp.Symbol) -> sp.Expr:
    if (plain := divide_out(drift, x)) is not None:
        return plain
    # The limit is reached long before the quotient underflows.
    return per_capita(drift, x).xreplace({x: fn.Max(x, _RAREST)})


@lru_cache(maxsize=32)
def solver_equations(model: Model, integrands: Vector, logged: tuple[bool, ...]) -> Equations:
    count = len(logged)
    y, is_free = numbered("y", count + len(integrands)), numbered("a", count)
    values = [fn.Where(is_free[i], fn.Exp(y[i]) if logged[i] else y[i], 0) for i in range(count)]
    at_y = {
        v.symbol: x if in_logs or v.may_be_negative else fn.Where(fn.Less(x, 0), 0, x)
        for v, x, in_logs in zip(model.variables, values, logged, strict=True)
    }

    def in_y(*expressions: sp.Expr) -> Vector:
        return tuple(expression.xreplace(at_y) for expression in expressions)

    pairs = list(zip(model.drift, model.state, strict=True))
    own = (_per_capita(f, x) if logged[i] else f for i, (f, x) in enumerate(pairs))
    rates = in_y(*(fn.Where(free, f, 0) for free, f in zip(is_free, own, strict=True)), *integrands)
    return Equations(
        y=y,
        is_free=is_free,
        rates=rates,
        slopes=tuple(entry for row in jacobian(rates, y) for entry in row),
        checks=(
            *values,
            *in_y(*model.drift, *(has_collapsed(model, i, False) for i in range(count))),
        ),
        inflows=in_y(*(f.xreplace({x: sp.S.Zero}) for f, x in pairs)),
        has_corners=any(f.has(*_CORNERED) for f in (*model.drift, *integrands)),
        has_surprises=any(f.has(TIME, fn.Discontinuous) for f in (*model.drift, *integrands)),
    )
