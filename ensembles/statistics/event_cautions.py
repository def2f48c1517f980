"""Warnings about what events did."""

from collections.abc import Iterator

import numpy as np

from ensembles.model.conservation import Total, totals_of
from ensembles.statistics.view import View
from ensembles.words import worst_percent

# Of a total's size.
_NEGLIGIBLE = 1e-3


def checked_totals(view: View) -> Iterator[tuple[Total, np.ndarray]]:
    """Each total, with the points that have it."""
    if "total_change" in view:
        for kind, model in view.system.models.items():
            for total in totals_of(model):
                is_known = np.isfinite(view["total_change"][:, 1 + total.first, 0])
                yield total, is_known & (view.noise_kinds == kind)


def broken_totals(view: View) -> Iterator[str]:
    """Of the one that broke most."""
    found = []
    for total, is_known in checked_totals(view):
        largest = view["largest_total_change"][:, 1 + total.first, 0]
        size = abs(view.first_means) @ np.abs(total.weights)
        found.append((np.where(is_known, largest / (size + 1e-300), 0), total))
    if not found or (own := max(found, key=lambda own: own[0].max()))[0].max() <= _NEGLIGIBLE:
        return
    (shares, total), worst = own, int(own[0].argmax())
    mean, largest = (
        view[name][worst, 1 + total.first, 0] for name in ("total_change", "largest_total_change")
    )
    is_clipped = (view["zero_hit_fraction"][worst, 1:, 0] > 0)[np.flatnonzero(total.weights)].any()
    causes = ["Steps below zero were clipped."] * bool(is_clipped and not view.is_counted[worst])
    causes += ["absorb removes what is left at a threshold."] * view.spec.persistence.absorb
    yield (
        f"The events keep the total {total.words}, but the run did not"
        f"{view.how_many(shares > _NEGLIGIBLE, worst)}: from "
        f"{view.first_means[worst] @ total.weights:,.6g} it changed by {mean:+,.4g} on average, "
        f"and by up to {largest:,.4g}. {' '.join(causes)}"
    ).strip()


def overdraws(view: View) -> Iterator[str]:
    if "overdraw_fraction" not in view:
        return
    shares = np.nan_to_num(view["overdraw_fraction"][..., 0])
    events = view["overdrawing_event"][..., 0]
    for number in np.unique(events[shares > 0])[:3]:
        own = np.where(events == number, shares, 0)
        worst, subject = divmod(int(own.argmax()), own.shape[1])
        event, name = view.system.skeleton.events[int(number) - 1].name, view.subjects[subject]
        change = view.spec.events[event].change[name]
        enough = (
            f"{name} + ({change}) >= 0" if isinstance(change, str) else f"{name} >= {-change:.15g}"
        )
        yield (
            f"The event {event} asked for more of {name} than there was, because its rate is not "
            f"zero where too few are left. {name} was overdrawn in "
            f"{worst_percent(own.max(axis=1))} of paths"
            f"{view.how_many(own.any(axis=1), worst)}, and only what was there was taken. If the "
            f"event needs its full number, multiply its rate by ({enough})."
        )
