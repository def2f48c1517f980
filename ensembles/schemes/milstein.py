"""Milstein: commuting Itô noise, correlated or not. Strong and weak order 1.

Where the sources commute, the iterated integrals enter only as Iⱼₖ + Iₖⱼ = ΔWⱼΔWₖ − ρⱼₖ dt.
Kloeden and Platen (1992), Numerical Solution of Stochastic Differential Equations, 10.3.
"""

from functools import partial

import sympy as sp

from ensembles.model.algebra import along
from ensembles.model.equations import Model, Vector
from ensembles.schemes.conditions import commuting_noise
from ensembles.schemes.update import DT, ROOT_DT, StepScheme, ito_update, shocks


def noise_term(model: Model, coefficients: Vector) -> sp.Expr:
    """Σₖ gₖ ΔWₖ + ½ Σⱼₖ (gⱼ·∇)gₖ (ΔWⱼΔWₖ − ρⱼₖ dt) for one coordinate."""
    z = shocks(model)
    rho = {(j, k): value for j, k, value in model.correlated_pairs}
    terms = []
    for k, g in enumerate(coefficients):
        if g == 0:
            continue
        bends = [DT * along(g, column, model.state) / 2 for column in model.diffusion]
        terms.append(_quadratic(ROOT_DT * g, bends[k], z[k]))
        crossed = ((j, h) for j, h in enumerate(bends) if j != k and h != 0)
        terms += [h * (z[j] * z[k] - rho.get((j, k), 0)) for j, h in crossed]
    return sp.Add(*terms)


def _quadratic(a: sp.Expr, b: sp.Expr, z: sp.Expr) -> sp.Expr:
    """a z + b (z² − 1), nested and with shared factors taken out: it saves a third of the work."""
    shared = sp.Mul(*(set(sp.Mul.make_args(a)) & set(sp.Mul.make_args(b))))
    a, b = a / shared, b / shared
    return shared * (z * (a + b * z) - b)


MILSTEIN = StepScheme(
    "milstein", "Milstein", 1, 1, partial(ito_update, noise_term), conditions=(commuting_noise,)
)
