"""From rates and their intervals to plain words."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Flags, Floats

MEAN_SQUARE_STABLE = "mean-square stable"
ONLY_ALMOST_SURELY = "almost surely stable but not in mean square"
UNSTABLE = "unstable"
UNDECIDED_STABILITY = "undecided at this sample size"
STABILITY_VERDICTS = (MEAN_SQUARE_STABLE, ONLY_ALMOST_SURELY, UNSTABLE, UNDECIDED_STABILITY)

PERSISTS, DIES_OUT, UNDECIDED, ABSENT = "persists", "dies out", "undecided", "absent"
PERSISTENCE_ASSUMPTION = (
    "These verdicts are for the long run and rest on invasion rates. They assume that "
    "populations stay bounded, and that the community without each species settles to the one "
    "state that the simulation found. A negative rate means that a species dies out once it is "
    "rare; with weak noise or an Allee effect that can take very long."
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
    return np.select(cases, ["", *STABILITY_VERDICTS[:3]], UNDECIDED_STABILITY).astype(object)


def persistence_verdicts(rates: Floats, present: Flags) -> list[str]:
    """The fate of each species at one point.

    `rates[i, j]` estimates j's growth rate in the community that is left without i, and
    `present[i, j]` says whether j lives on in it.
    """
    n = len(rates)
    if not n:
        return []
    falls, rises = _signs(rates)
    own = np.eye(n, dtype=bool)
    # A community that no absent species is sure to invade may be where the system ends.
    possible_end = ~(rises & ~present).any(axis=1)
    sure_end = (falls | present).all(axis=1)
    # Rock, paper, scissors: each invades, yet together they may spiral out to the boundary.
    circling = _has_cycle(~present & ~own & rises.diagonal()[:, None] & rises.diagonal())
    verdicts = []
    for i in range(n):
        if rises[i, i] and not circling and present[possible_end, i].all():
            verdicts.append(PERSISTS)
        elif sure_end.any() and not present[possible_end, i].any() and not circling:
            verdicts.append(DIES_OUT)
        else:
            verdicts.append(UNDECIDED)
    return verdicts


def _has_cycle(edges: Flags) -> bool:
    try:
        TopologicalSorter(
            {i: np.flatnonzero(row).tolist() for i, row in enumerate(edges)}
        ).prepare()
    except CycleError:
        return True
    return False
