"""How far a community's growth rates are from those that it will settle to.

A slow approach hardly shows as a trend within one window. But in a settled community each
resident's mean growth in ln x is zero, and the dying are gone. The move that would bring that
about is carried to the other rates through their slopes: exactly for Lotka–Volterra, else to
first order.
"""

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.model.constants import Constants
from ensembles.model.equations import Model, Vector
from ensembles.statistics.intervals import mean_of
from ensembles.theory.linearisation import jacobians

# A resident whose weight is below this share of the greatest is too rare to restore a balance.
_NEGLIGIBLE = 1e-6


def transient_errors(
    model: Model,
    growth: Vector,
    constants: Constants,
    rates: Floats,
    densities: Floats,
    present: Flags,
) -> tuple[Floats, Floats]:
    """The size of what the dying add to each mean rate, and an estimate of what imbalance adds.

    `rates` and `densities` are time averages by (community, species, path), of `growth` and of
    the state. `constants` has a point for each community.
    """
    with np.errstate(all="ignore"):
        means = _finite(densities.mean(axis=2))
        slopes = jacobians(growth, model, constants, means)
        # For a change in proportion to each mean, so that the species' units do not matter.
        pulls = _finite(slopes * means[:, None, :])[..., model.is_population]
        among = pulls * (present[:, :, None] & present[:, None, :])
        response = pulls @ np.linalg.pinv(among, _NEGLIGIBLE)
        of_the_dying = pulls @ ~present[:, :, None]
        lingering = (of_the_dying - response @ of_the_dying)[..., 0]
        imbalance = mean_of(response @ np.where(present[:, :, None], _finite(rates), 0))
    return abs(lingering), imbalance


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)
