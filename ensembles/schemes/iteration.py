"""A difference equation is its own scheme."""

import sympy as sp

from ensembles.model.equations import Model
from ensembles.schemes.update import Scheme, Update, shocks


def _update(model: Model) -> Update:
    values = (
        image + sp.Add(*(g * z for g, z in zip(model.noise_of(i), shocks(model), strict=True)))
        for i, image in enumerate(model.drift)
    )
    return Update(model, tuple(values))


ITERATION = Scheme("map", "iteration of the map", float("inf"), float("inf"), _update)
