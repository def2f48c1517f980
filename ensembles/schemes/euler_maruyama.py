"""Euler–Maruyama: any Itô noise. Strong order 1/2 (1 for additive noise), weak order 1.

Kloeden and Platen (1992), Numerical Solution of Stochastic Differential Equations, 10.2.
"""

from functools import partial

import sympy as sp

from ensembles.model.equations import Model, Vector
from ensembles.schemes.update import ROOT_DT, StepScheme, ito_update, shaken_by


def noise_term(model: Model, coefficients: Vector) -> sp.Expr:
    """Σₖ gₖ ΔWₖ for one coordinate."""
    return shaken_by(model, tuple(ROOT_DT * g for g in coefficients))


EULER_MARUYAMA = StepScheme(
    "euler_maruyama", "Euler–Maruyama", 0.5, 1, partial(ito_update, noise_term)
)
