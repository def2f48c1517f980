"""The persistence verdicts in plain sentences."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ensembles.reporting.critical import Crossing
from ensembles.statistics.verdicts import DIES_OUT, PERSISTS, UNDECIDED
from ensembles.statistics.view import View
from ensembles.words import listed

_MOST_NAMED = 20


def why_undecided(view: View) -> Iterator[str]:
    """The first reason, at the last point that has any."""
    if (variable := view.stored("persistence_reason")) in view.dataset:
        is_open = view.by_point("persistence_verdict") == UNDECIDED
        for point in np.flatnonzero(is_open.any(axis=1))[-1:].tolist():
            reason = view.by_point(variable)[point, is_open[point]][0]
            yield f"Why undecided{view.sweep.where(point)}: {reason}"


def other_horizons(view: View) -> Iterator[str]:
    """Where the verdict and the risk within the run seem to disagree."""
    if "persistence_verdict" not in view.dataset or "extinction_probability" not in view:
        return
    verdicts = view.by_point("persistence_verdict")[:, : len(view.species)]
    risk = view["extinction_probability"][:, 1 : 1 + len(view.species), 0]
    for clash, words in [
        (
            (verdicts == DIES_OUT) & (risk == 0),
            "dies out, yet no path reached its threshold by t_end",
        ),
        (
            (verdicts == PERSISTS) & (risk > 0.5),
            "persists, yet most paths reached its threshold by t_end",
        ),
    ]:
        for point, species in np.argwhere(clash)[:1]:
            yield (
                f"The long run and this run tell different stories{view.sweep.where(int(point))}: "
                f"{view.species[species]} {words}. The verdict is a limit for unbounded time and "
                "no threshold."
            )


def who_is_lost(view: View) -> Iterator[str]:
    """Of several species, those that most paths lose, in their order; at the last such point."""
    if len(view.species) < 2 or "median_extinction_time" not in view:
        return
    times = view["median_extinction_time"][:, 1 : 1 + len(view.species), 0]
    for point in np.flatnonzero(np.isfinite(times).any(axis=1))[-1:].tolist():
        order = [i for i in np.argsort(times[point]) if np.isfinite(times[point, i])]
        named = [f"{view.species[i]} (t = {times[point, i]:.4g})" for i in order[:_MOST_NAMED]]
        named += [f"{len(order) - len(named)} more"] * (len(order) > len(named))
        how = "in most paths, at these median times" if view.is_sample[point] else "within the run"
        yield f"Lost {how}{view.sweep.where(point)}: {listed(named)}."


def losses(view: View, crossings: list[Crossing]) -> dict[str, list[Crossing]]:
    """Those changes of sign at which the verdict turns too, by their words.

    Species that are lost at the same value, as an epidemic's classes are, share one event.
    """
    together = defaultdict(list)
    for crossing in crossings:
        if crossing.criterion == "invasion_rate" and (side := _lost_side(view, crossing)):
            together[crossing.name, side, crossing.estimates.round(9).tobytes()].append(crossing)
    events = {}
    for (name, side, _), group in together.items():
        who = listed([crossing.subject for crossing in group])
        verb = "are" if len(group) > 1 else "is"
        events[f"in the long run, {who} {verb} lost as {name} {side}"] = group
    return events


def _lost_side(view: View, crossing: Crossing) -> str | None:
    """Which way the parameter moves to lose the species, if every line of the sweep agrees."""
    verdicts = view.by_point("persistence_verdict")[:, view.species.index(crossing.subject)]
    axis, values = view.sweep.names.index(crossing.name), view.sweep.axes[crossing.name]
    lines = np.moveaxis(verdicts.reshape(view.sweep.shape), axis, -1).reshape(-1, len(values))
    order, turns = np.argsort(values), set()
    for point in crossing.found:
        line, is_past = lines[point, order], np.sort(values) > crossing.estimates[point, 0]
        is_decided = np.isin(line, (PERSISTS, DIES_OUT))
        turns.add((*line[is_decided & ~is_past][-1:], *line[is_decided & is_past][:1]))
    sides = {(PERSISTS, DIES_OUT): "rises", (DIES_OUT, PERSISTS): "falls"}
    return sides.get(turns.pop()) if len(turns) == 1 else None
