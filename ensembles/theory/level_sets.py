"""Where the drift conserves a total, paths keep the value that it has at the start."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.model.algebra import along, is_identically_zero, symbols_in, symbols_of
from ensembles.model.equations import Model, Vector
from ensembles.model.numeric import NumpyFunction
from ensembles.model.system import System

_MOST_VARIABLES = 24


def on_level_set(system: System, model: Model) -> Model:
    """The model's core, with the totals that the start fixes."""
    core, starts = model.core, _fixed_starts(system)
    levels = {total: total.xreplace(starts) for total in _kept_sums(system.skeleton)}
    known = tuple(total - level for total, level in levels.items() if _is_constant(system, level))
    return replace(core, totals=known) if known else core


def level_notes(system: System) -> list[str]:
    core = system.skeleton.core
    sums, fixed = _kept_sums(system.skeleton), on_level_set(system, core).totals
    if not sums:
        return []
    used = symbols_in(sums)
    names = ", ".join(variable.name for variable in core.variables if variable.symbol in used)
    opening = f"The drift conserves {'a total' if len(sums) == 1 else 'totals'} of {names}"
    if len(fixed) == len(sums):
        return [f"{opening}. Equilibria and their stability are for the start's value of it."]
    return [
        f"{opening}, which the start does not fix, so equilibria are not isolated and no "
        "bifurcation is sought among them. Plain numbers under [initial] would fix it."
    ]


@lru_cache(maxsize=64)
def _kept_sums(model: Model) -> Vector:
    """Those of the core's that every jump, regime and draw keeps too."""
    sums = conserved_sums(model.core)
    if not (model.is_interrupted or model.has_delays):
        return sums
    changes = (tuple(map(model.change, range(len(model.state)))), *model.jump_changes)
    return tuple(
        total
        for total in sums
        if all(is_identically_zero(along(total, change, model.state)) for change in changes)
    )


@lru_cache(maxsize=64)
def conserved_sums(model: Model) -> Vector:
    """A basis of the sums of the variables, with constant weights, that the drift cannot change."""
    changes = [model.change(i) for i in range(len(model.state))]
    if not 1 < len(changes) <= _MOST_VARIABLES or not _are_dependent(changes, model.state):
        return ()
    coefficients: dict[sp.Expr, list[sp.Expr]] = {}
    for i, change in enumerate(changes):
        for factor, part in _terms(change, frozenset(model.state)):
            coefficients.setdefault(part, [sp.S.Zero] * len(changes))[i] += factor
    basis = sp.Matrix(list(coefficients.values())).nullspace(simplify=sp.cancel)
    return tuple(
        sp.Add(*(sp.cancel(w) * x for w, x in zip(weights, model.state, strict=True)))
        for weights in basis
    )


def _fixed_starts(system: System) -> dict[sp.Symbol, sp.Expr]:
    """Each start as an expression; one that is drawn stands for itself, as in S = N − I."""
    starts: dict[sp.Symbol, sp.Expr] = {}
    for i, start in system.starts.items():
        if start.distribution == "fixed":
            starts[system.skeleton.state[i]] = start.arguments[0].xreplace(starts)
    return starts


def _is_constant(system: System, level: sp.Expr) -> bool:
    return symbols_of(level) <= set(system.parameters.values())


def _are_dependent(changes: list[sp.Expr], state: tuple[sp.Symbol, ...]) -> bool:
    """A quick test at random states, which spares most models the algebra."""
    random = np.random.default_rng(0)
    values = {
        symbol: random.uniform(0.2, 2, 2 * len(state) + 8 if symbol in state else 1)
        for symbol in sorted(symbols_in(changes) | set(state), key=str)
    }
    rows = NumpyFunction(changes)(values)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return bool(
        not len(rows)
        or np.linalg.matrix_rank(rows / (abs(rows).max(axis=0) + 1e-300), 1e-10) < len(state)
    )


def _terms(expression: sp.Expr, state: frozenset[sp.Symbol]) -> list[tuple[sp.Expr, sp.Expr]]:
    """As a sum of constants times functions of the state, with products multiplied out."""
    if symbols_of(expression).isdisjoint(state):
        return [(expression, sp.S.One)]
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part, state)]
    if not expression.is_Mul:
        return [(sp.S.One, expression)]
    products = [(sp.S.One, sp.S.One)]
    for factor in expression.args:
        products = [(a * b, f * g) for a, f in products for b, g in _terms(factor, state)]
    return products
