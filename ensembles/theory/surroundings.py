"""What the theory of invasion needs to know of environments and jumps."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model.constants import Constants
from ensembles.model.environment import OrnsteinUhlenbeck, Switching
from ensembles.model.equations import Model


@lru_cache(maxsize=32)
def mean_field(model: Model) -> Model:
    """With each jump also spread evenly over time, as a part of the drift.

    That shows what feeds what, and where growth has a limit. Its rates are too high, as the
    logarithm of a mean is.
    """
    if not model.jumps:
        return model
    drift = (
        sp.Add(f, *(jump.pace * jump.change_of(x) for jump in model.jumps))
        for x, f in zip(model.state, model.drift, strict=True)
    )
    return replace(model, drift=tuple(drift))


def with_stationary_environments(
    model: Model, constants: Constants, states: Floats, random: np.random.Generator
) -> Floats:
    """`states[point, path, variable]`, with each environment drawn from its stationary law."""
    states = states.copy()
    for own in model.environments:
        column = states[..., model.state.index(own.symbol)]
        if isinstance(own, OrnsteinUhlenbeck):
            mean, sd = constants.evaluate((own.mean, own.sd)).T[..., None]
            column[:] = mean + sd * random.normal(size=states.shape[1])
        elif isinstance(own, Switching):
            ladder = constants.evaluate(own.shares).cumsum(axis=1)[:, None, :-1]
            regimes = (ladder < random.random((states.shape[1], 1))).sum(axis=2)
            column[:] = np.take_along_axis(constants.evaluate(own.values), regimes, axis=1)
    return states


def renewal_rates(model: Model, constants: Constants) -> Floats:
    """By (point, environment): how often its rarest regime comes, or how fast it forgets.

    Infinite for one that comes to rest, and NaN for one that has several stationary laws.
    """
    rates = np.full((constants.size, len(model.environments)), np.inf)
    for k, own in enumerate(model.environments):
        if isinstance(own, OrnsteinUhlenbeck):
            rate, sd = constants.evaluate((own.rate, own.sd)).T
            rates[:, k] = np.where(rate > 0, np.where(sd > 0, rate / 2, np.inf), np.nan)
        elif isinstance(own, Switching):
            leaving = constants.evaluate(tuple(sp.Add(*row) for row in own.rates))
            visits = constants.evaluate(own.shares) * leaving
            rates[:, k] = np.where(visits == 0, np.inf, visits).min(axis=1)
    return rates
