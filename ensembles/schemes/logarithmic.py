"""Euler–Maruyama and Milstein on ln x, by Itô's formula: positive by construction.

They have the orders of the plain schemes, and are exact for geometric Brownian motion.
Auxiliary variables take the plain scheme's step.
"""

from functools import partial

from ensembles.model.equations import Model
from ensembles.schemes import euler_maruyama, milstein
from ensembles.schemes.conditions import commuting_noise, noise_that_vanishes_at_zero
from ensembles.schemes.update import DT, NoiseTerm, StepScheme, Update, ito_step, logarithms


def _update(noise_term: NoiseTerm, model: Model) -> Update:
    logs = (
        log_x + DT * model.log_growth(i) + noise_term(model, model.log_noise_of(i))
        for i, log_x in enumerate(logarithms(model))
    )
    auxiliary = range(len(model.populations), len(model.state))
    return Update(
        model, (*logs, *(ito_step(noise_term, model, i) for i in auxiliary)), in_logs=True
    )


LOG_EULER = StepScheme(
    "log_euler",
    "Euler–Maruyama on the logarithms",
    0.5,
    1,
    partial(_update, euler_maruyama.noise_term),
    conditions=(noise_that_vanishes_at_zero,),
    in_logs=True,
)
LOG_MILSTEIN = StepScheme(
    "log_milstein",
    "Milstein on the logarithms",
    1,
    1,
    partial(_update, milstein.noise_term),
    conditions=(noise_that_vanishes_at_zero, commuting_noise),
    in_logs=True,
)
