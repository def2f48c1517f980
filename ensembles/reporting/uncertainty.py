"""What the drawn parameters do, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from ensembles.reporting.numbers import with_interval
from ensembles.statistics.view import View
from ensembles.studies.sensitivity import OUTCOMES


def explained(view: View) -> list[tuple[int, str, str]]:
    """(point, outcome, subject), for each that has correlations at the point which has most."""
    if view.stored("parameter_influence") not in view.dataset:
        return []
    known = np.isfinite(view.by_point("parameter_influence")[..., 0]).any(axis=1)
    point = len(known) - 1 - int(known.sum(axis=(1, 2))[::-1].argmax())
    return [(point, OUTCOMES[k], view.subjects[i]) for k, i in np.argwhere(known[point])]


def drivers(view: View) -> Iterator[str]:
    """For the first subject of each outcome."""
    for point, outcome, name in {own[1]: own for own in explained(view)[::-1]}.values():
        column = (slice(None), OUTCOMES.index(outcome), view.subjects.index(name))
        correlations = view.by_point("parameter_influence")[point][column]
        best = int(np.nanargmax(abs(correlations[:, 0])))
        share = view.estimate(f"{outcome}_parameter_share", name)[point]
        _, low, high = correlations[best]
        lead = (
            f"The parameter that it follows most closely is {view.spec.drawn[best]}, with a "
            f"partial rank correlation of {with_interval(correlations[best])}."
        )
        yield (
            f"Of the variance in the {outcome.replace('_', ' ')} of {name}"
            f"{view.sweep.where(point)}, a share of {with_interval(share)} comes from the drawn "
            "parameters, and the rest from chance. "
            + (lead if low * high > 0 else "No one parameter stands out.")
        )


def fates_by_draw(view: View) -> Iterator[str]:
    """At the last point where a species' draws differ in their fate."""
    for name in view.species[:4]:
        shares = [view.estimate(s, name) for s in ("persisting_share", "dying_share")]
        for point in np.flatnonzero((shares[0][:, 0] > 0) & (shares[1][:, 0] > 0))[-1:].tolist():
            yield (
                f"In the long run{view.sweep.where(point)}, {name} persists with a share of "
                f"{with_interval(shares[0][point])} of the drawn parameters, and dies out with "
                f"{with_interval(shares[1][point])}."
            )
