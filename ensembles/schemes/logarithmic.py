"""Euler–Maruyama and Milstein on ln x, by Itô's formula: positive by construction.

They have the orders of the plain schemes, and are exact for geometric Brownian motion.
"""

from functools import partial

from ensembles.model.equations import Model
from ensembles.schemes import euler_maruyama, milstein
from ensembles.schemes.conditions import commuting_noise, noise_that_vanishes_at_zero
from ensembles.schemes.update import DT, NoiseTerm, Scheme, Update, logarithms


def _update(noise_term: NoiseTerm, model: Model) -> Update:
    values = (
        log_x + DT * model.log_growth(i) + noise_term(model, model.log_noise_of(i))
        for i, log_x in enumerate(logarithms(model))
    )
    return Update(model, tuple(values), in_logs=True)


LOG_EULER = Scheme(
    "log_euler",
    "Euler–Maruyama on the logarithms",
    0.5,
    1,
    partial(_update, euler_maruyama.noise_term),
    (noise_that_vanishes_at_zero,),
)
LOG_MILSTEIN = Scheme(
    "log_milstein",
    "Milstein on the logarithms",
    1,
    1,
    partial(_update, milstein.noise_term),
    (noise_that_vanishes_at_zero, commuting_noise),
)
