"""Which scheme runs a model."""

import math

from ensembles.errors import ExperimentError
from ensembles.model.algebra import symbols_in
from ensembles.model.environment import OrnsteinUhlenbeck
from ensembles.model.equations import Model
from ensembles.schemes.conditions import no_noise
from ensembles.schemes.euler_maruyama import EULER_MARUYAMA
from ensembles.schemes.gillespie import GILLESPIE
from ensembles.schemes.iteration import ITERATION
from ensembles.schemes.logarithmic import LOG_EULER, LOG_MILSTEIN
from ensembles.schemes.milstein import MILSTEIN
from ensembles.schemes.rk4 import RK4
from ensembles.schemes.tau_leap import TAU_LEAP
from ensembles.schemes.update import Scheme
from ensembles.schemes.weak2 import LOG_WEAK2, WEAK2

ADAPTIVE = Scheme(
    "adaptive", "SciPy's adaptive LSODA", float("inf"), float("inf"), conditions=(no_noise,)
)
SCHEMES = {
    scheme.name: scheme
    for scheme in (
        EULER_MARUYAMA,
        MILSTEIN,
        LOG_EULER,
        LOG_MILSTEIN,
        WEAK2,
        LOG_WEAK2,
        RK4,
        ADAPTIVE,
        ITERATION,
        GILLESPIE,
        TAU_LEAP,
    )
}
COUNTING = [name for name, scheme in SCHEMES.items() if scheme.counts_events]


def weak_order(scheme: Scheme, model: Model) -> float:
    """The scheme's own, or less where something else in the model sets the error."""
    # A condition is tested only at the end of a step.
    is_coarse = model.has_moving_rates or any(jump.condition is not None for jump in model.jumps)
    # Within a step, schemes know nothing of the noise in the past or in an environment.
    coloured = {own.symbol for own in model.environments if isinstance(own, OrnsteinUhlenbeck)}
    white = symbols_in(g for column in model.diffusion[: model.white_sources] for g in column)
    is_coarse |= bool(coloured & white or (model.white_sources and model.has_delays))
    limit = 1 if is_coarse else 2 if model.sources or model.has_delays or model.jumps else math.inf
    return min(scheme.weak_order, limit)


def choose_scheme(model: Model, named: str | None) -> tuple[Scheme, str]:
    """The scheme and the reason for it. One that the user named is never swapped."""
    if model.is_map:
        if named:
            raise ExperimentError("a [map] is iterated as written, and takes no scheme")
        return ITERATION, "a difference equation"
    if named:
        if objection := SCHEMES[named].objection(model):
            raise ExperimentError(f"{named} cannot be used: {objection}")
        return SCHEMES[named], "as named"
    if not model.white_sources:
        return RK4, f"the default without {'white ' * model.is_random}noise"
    if MILSTEIN.objection(model):
        return EULER_MARUYAMA, "the default, because the noise does not commute as Milstein needs"
    return MILSTEIN, "the default for commuting noise"
