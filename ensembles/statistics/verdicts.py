"""From rates and their intervals to plain words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Flags, Floats

MEAN_SQUARE_STABLE = "mean-square stable"
ONLY_ALMOST_SURELY = "almost surely stable but not in mean square"
UNSTABLE = "unstable"
UNDECIDED_STABILITY = "undecided at this sample size"
# Where the exponent is not known.
NOT_IN_MEAN_SQUARE = "not mean-square stable"
STABILITY_VERDICTS = (
    MEAN_SQUARE_STABLE,
    ONLY_ALMOST_SURELY,
    UNSTABLE,
    NOT_IN_MEAN_SQUARE,
    UNDECIDED_STABILITY,
)

PERSISTS, DIES_OUT, UNDECIDED, ABSENT = "persists", "dies out", "undecided", "absent"
STATIONARY, CHANGING = "stationary", "still changing"
BY_THE_DRAW = "depends on the draw"
PERSISTENCE_ASSUMPTION = (
    "These verdicts are for the long run. They assume that populations stay bounded, and that the "
    "search found every attractor: it starts paths from the experiment's start, from where the "
    "ensemble ended, beside each equilibrium and at scattered states. A species that dies out may "
    "take far longer than t_end to do so."
)


def _signs(estimate: Floats, margin: Floats | float = 0.0) -> tuple[Flags, Flags]:
    """Where an estimate is surely negative, and where surely positive."""
    value, low, high = np.moveaxis(estimate, -1, 0)
    return np.fmax(high, value) < -margin, np.fmin(low, value) > margin


def stability_verdicts(rate: Floats, exponent: Floats, scale: Floats) -> NDArray[Any]:
    """From the exact mean-square rate and the Lyapunov exponent; "" where there is no rate."""
    rounding = 1e-11 * scale
    shrinks, grows = _signs(exponent, rounding)
    cases = [np.isnan(rate), rate < -rounding, shrinks, grows]
    cases.append(np.isnan(exponent[..., 0]) & (rate > rounding))
    return np.select(cases, ["", *STABILITY_VERDICTS[:4]], UNDECIDED_STABILITY).astype(object)
