"""The exact stationary density of a model with one variable."""

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.numeric import NumpyFunction

_NODES, _MOST_COUNTS = 2**14, 2**21
# The density's share that may lie at an end of the range that is integrated.
_AT_THE_ENDS = 1e-7


def exact_density(model: Model, constants: Constants, x: Floats) -> Floats | None:
    """At x, which should span the bulk of it. None if there is no formula, or no such density."""
    is_plain = model.is_autonomous and not (model.all_jumps or model.has_delays or model.is_map)
    if len(model.state) != 1 or not is_plain:
        return None
    with np.errstate(all="ignore"):
        nodes, logs, ends = (_of_counts if model.is_counted else _of_diffusion)(model, constants, x)
        if not len(nodes) or np.isnan(logs).any() or not np.isfinite(logs.max()):
            return None
        masses = np.exp(logs - logs.max()) * np.gradient(nodes)
        if not masses[ends].sum() < _AT_THE_ENDS * masses.sum():
            return None
        return np.asarray(
            np.exp(np.interp(x, nodes, logs.clip(min=-1e300)) - logs.max()) / masses.sum()
        )


def _of_diffusion(
    model: Model, constants: Constants, x: Floats
) -> tuple[Floats, Floats, list[int]]:
    """exp(∫2f/g²)/g², on nodes that are dense within x and go far beyond it."""
    low, high = x.min(), x.max()
    beyond = (high - low) * np.geomspace(1e-4, 1e6, _NODES)
    parts = [np.linspace(low, high, _NODES), high + beyond, low - beyond]
    if is_positive := not model.variables[0].may_be_negative:
        parts.append(np.geomspace(high * 1e-140, high, 4 * _NODES))
    nodes = np.unique(np.concatenate(parts))
    nodes = nodes[nodes > 0] if is_positive else nodes
    function = NumpyFunction([model.ito_drift[0], model.variance_rate(model.noise_of(0))])
    drift, variance = function(constants.at(0) | {model.state[0]: nodes}).T
    slopes = 2 * drift / variance
    rises = np.diff(nodes) * (slopes[1:] + slopes[:-1]) / 2
    # Summed outwards from the bulk, so that the far ends cost it no digits.
    middle = np.searchsorted(nodes, np.median(x))
    logs = np.concatenate([-rises[:middle][::-1].cumsum()[::-1], [0], rises[middle:].cumsum()])
    return nodes, logs - np.log(variance), [0, -1]


def _of_counts(model: Model, constants: Constants, x: Floats) -> tuple[Floats, Floats, list[int]]:
    """By detailed balance, where every event adds or removes one."""
    if model.headcounts != (0,) or any(e.change[0] not in (1, -1) for e in model.events):
        return np.zeros(0), np.zeros(0), []
    nodes = np.arange(min(4 * x.max() + 50, _MOST_COUNTS))
    rates = NumpyFunction(e.rate for e in model.events)(constants.at(0) | {model.state[0]: nodes})
    up, down = (rates.clip(min=0) @ [e.change[0] == k for e in model.events] for k in (1, -1))
    if not (up[0] > 0 and (down[1:] > 0).all()):
        return np.zeros(0), np.zeros(0), []
    return nodes, np.append(0, np.log(up[:-1] / down[1:]).cumsum()), [-1]
