"""The distributions from which each path draws a parameter of its own."""

from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_in
from ensembles.model.scope import Scope

# Stands for what `Law.standardised` gives.
STANDARD = sp.Symbol("standard")


@dataclass(frozen=True)
class Law:
    """A distribution with its arguments, or "rows": values that the paths take in turn."""

    distribution: str
    arguments: tuple[sp.Expr, ...]
    rows: tuple[float, ...] = field(default=(), hash=False)

    def standardised(self, shares: Floats, arguments: Floats) -> Floats:
        """The part of the quantile function that needs SciPy. `arguments` are by (argument, …)."""
        from scipy import special

        match self.distribution:
            case "normal" | "lognormal":
                return np.asarray(special.ndtri(shares))
            case "beta":
                return np.asarray(special.betaincinv(arguments[0], arguments[1], shares))
            case "gamma":
                return np.asarray(special.gammaincinv(arguments[0], shares))
        return shares

    def value(self, standard: sp.Expr) -> sp.Expr:
        """The rest of the quantile function."""
        if self.distribution in ("beta", "rows"):
            return standard
        a, b = self.arguments[0], self.arguments[-1]
        match self.distribution:
            case "uniform":
                return a + (b - a) * standard
            case "loguniform":
                return a * fn.Exp(fn.Log(b / a) * standard)
            case "normal":
                return a + b * standard
            case "lognormal":
                return fn.Exp(a + b * standard)
            case "gamma":
                return b * standard
        mode = self.arguments[1]
        below, above = standard * (b - a) * (mode - a), (1 - standard) * (b - a) * (b - mode)
        return fn.Where(
            fn.Less(standard * (b - a), mode - a), a + fn.Sqrt(below), b - fn.Sqrt(above)
        )


def used_by(definition: sp.Expr | Law) -> frozenset[sp.Symbol]:
    return symbols_in(definition.arguments if isinstance(definition, Law) else [definition])


def read_law(written: dict[str, list[float | str]], key: str, scope: Scope) -> Law:
    [(name, values)] = written.items()
    arguments = tuple(scope.expression(value, key, "") for value in values)
    a, b = arguments[0], arguments[-1]
    if name.endswith("normal"):
        scope.require(fn.AtMost(0, b), key, "the standard deviation is negative")
    if name.endswith("uniform"):
        scope.require(fn.AtMost(a, b), key, "the lower end of the range is above the upper end")
    if name in ("loguniform", "beta", "gamma"):
        scope.require(fn.Less(0, fn.Min(a, b)), key, f"both values of {name} must be positive")
    if name == "triangular":
        is_in_order = fn.And(fn.AtMost(a, arguments[1]), fn.AtMost(arguments[1], b))
        scope.require(is_in_order, key, "expected [low, mode, high], in rising order")
    return Law(name, arguments)
