"""A model in the coordinates y of the adaptive solver.

A species that grows per capita is followed as ln x, so that a dip to 1e-100 keeps its digits.
The recorders' integrals are solved for along with the state.
"""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import divide_out, jacobian
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME, numbered
from ensembles.schemes.boundary import has_collapsed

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
    own = (divide_out(f, x) if logged[i] else f for i, (f, x) in enumerate(pairs))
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
