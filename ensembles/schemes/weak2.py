"""Weak order 2 for any noise, on the variables themselves or on the species' logarithms.

It is the simplified weak Taylor scheme (Kloeden and Platen 1992, 14.2), with trial states in place
of the drift's derivatives and the noise's second derivatives. That scheme asks for random signs
beside the normals. Whether each |z| is over its median has all the moments that it needs of them.
"""

from functools import partial
from itertools import combinations, product

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import along, derivative, symbols_in, symbols_of
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME
from ensembles.schemes import euler_maruyama
from ensembles.schemes.conditions import noise_that_vanishes_at_zero
from ensembles.schemes.update import (
    DT,
    ROOT_DT,
    StepScheme,
    Update,
    logarithms,
    mixed,
    normals,
    shocks,
)

_MEDIAN_SIZE = sp.Rational("0.6744897501960817")


def _update(in_logs: bool, model: Model) -> Update:
    count = len(model.populations) * in_logs
    starts = (*logarithms(model)[:count], *model.state[count:])
    drifts = (*map(model.log_growth, range(count)), *model.ito_drift[count:])
    noises = [(model.log_noise_of if i < count else model.noise_of)(i) for i in range(len(starts))]
    stages: dict[sp.Symbol, sp.Expr] = {}
    trials: list[tuple[sp.Symbol, int]] = []

    def named(value: sp.Expr) -> sp.Symbol:
        stages[symbol := sp.Symbol(f"k{len(stages):05d}")] = value
        return symbol

    def at(moves: list[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        ends = [start + move for start, move in zip(starts, moves, strict=True)]
        point = [named(fn.QuickExp(end) if i < count else end) for i, end in enumerate(ends)]
        trials.extend((trial, i) for i, trial in enumerate(point))
        return dict(zip(model.state, point, strict=True)) | {TIME: TIME + DT}

    signs = tuple(fn.Where(fn.Less(_MEDIAN_SIZE, fn.Abs(z)), 1, -1) for z in normals(model))
    pushes = [named(DT * f) for f in drifts]
    kicks = [euler_maruyama.noise_term(model, own) for own in noises]
    predicted = at([push + kick for push, kick in zip(pushes, kicks, strict=True)])
    moving = {TIME, *model.state}
    varying = {g for own in noises for g in own if symbols_of(g) & moving}
    # For noise that is straight in the state, the mean of two sides is the middle.
    points = [at(list(pushes))] if varying else []
    if in_logs * bool(varying) or any(
        symbols_of(derivative(g, x)) & set(model.state) for g in varying for x in model.state
    ):
        flips = dict(zip(normals(model), signs, strict=True))
        sides = [named(kick.xreplace(flips)) for kick in kicks]
        points = [at([p + way * s for p, s in zip(pushes, sides, strict=True)]) for way in (1, -1)]
    values = []
    for start, f, push, own in zip(starts, drifts, pushes, noises, strict=True):
        later = (
            sum(g.xreplace(p) for p in points) / len(points) if g in varying else g for g in own
        )
        change = tuple((new - g) / 2 for new, g in zip(later, own, strict=True))
        noise = _noise_term(model, own, signs) + euler_maruyama.noise_term(model, change)
        drift = (push + DT * f.xreplace(predicted)) / 2
        values.append(start + drift + noise)
    return Update(model, tuple(values), in_logs, tuple(stages.items()), tuple(trials))


def _noise_term(model: Model, coefficients: Vector, signs: Vector) -> sp.Expr:
    """Milstein's, with an area of ±dt/2 for each pair of independent sources."""
    z, sources = shocks(model), range(model.sources)
    rho = {(j, k): value for j, k, value in model.correlated_pairs}
    rows = [mixed(model, tuple(row)) for row in sp.eye(model.sources).tolist()]

    def area(j: int, k: int) -> sp.Expr:
        pairs = combinations(sources, 2) if model.mixing else [(min(j, k), max(j, k))]
        return sp.Add(
            *(
                (rows[a][j] * rows[b][k] - rows[b][j] * rows[a][k]) * signs[a] * signs[b]
                for a, b in (pairs if model.clashing_sources else ())
            )
        )

    bends = (
        DT * slope * (z[j] * z[k] - rho.get((j, k), 0) + area(j, k)) / 2
        for j, k in product(sources, sources)
        if (slope := _slope(model, coefficients[k], model.diffusion[j])) != 0
    )
    return euler_maruyama.noise_term(model, coefficients) + sp.Add(*bends)


def _slope(model: Model, g: sp.Expr, direction: Vector) -> sp.Expr:
    """A root has no slope at zero. A difference over one step's reach stays bounded there."""
    slope = along(g, direction, model.state)
    if symbols_in(slope.atoms(fn.Sqrt, fn.Power)).isdisjoint(model.state):
        return slope

    def moved(way: int) -> sp.Expr:
        pairs = zip(model.variables, direction, strict=True)
        ends = {v: v.symbol + way * ROOT_DT * speed for v, speed in pairs if speed != 0}
        return g.xreplace(
            {v.symbol: end if v.may_be_negative else fn.Max(end, 0) for v, end in ends.items()}
        )

    return (moved(1) - moved(-1)) / (2 * ROOT_DT)


WEAK2 = StepScheme(
    "weak2", "a scheme of weak order 2", 0.5, 2, partial(_update, False), bridges=True
)
LOG_WEAK2 = StepScheme(
    "log_weak2",
    "a scheme of weak order 2 on the logarithms",
    0.5,
    2,
    partial(_update, True),
    conditions=(noise_that_vanishes_at_zero,),
    in_logs=True,
    bridges=True,
)
