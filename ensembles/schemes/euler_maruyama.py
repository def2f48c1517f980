"""Euler–Maruyama: any Itô noise. Strong order 1/2 (1 for additive noise), weak order 1.

Kloeden and Platen (1992), Numerical Solution of Stochastic Differential Equations, 10.2.
"""

import sympy as sp

from ensembles.model.equations import Model, Vector
from ensembles.schemes.update import DT, ROOT_DT, Scheme, Update, shocks


def noise_term(model: Model, coefficients: Vector) -> sp.Expr:
    """Σₖ gₖ ΔWₖ for one coordinate."""
    return sp.Add(*(ROOT_DT * g * z for g, z in zip(coefficients, shocks(model), strict=True)))


def _update(model: Model) -> Update:
    values = (
        x + DT * model.ito_drift[i] + noise_term(model, model.noise_of(i))
        for i, x in enumerate(model.state)
    )
    return Update(model, tuple(values))


EULER_MARUYAMA = Scheme("euler_maruyama", "Euler–Maruyama", 0.5, 1, _update)
