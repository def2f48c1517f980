"""The critical values of a sweep, named in words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.sweep import Sweep
from ensembles.reporting.table import Cell, Table
from ensembles.statistics.crossings import CRITERIA
from ensembles.statistics.view import View

# What happens as the statistic rises through its level, and as it falls.
_EVENTS = {
    "ms_rate_exact": ("mean-square stability is lost", "mean-square stability is gained"),
    "lyapunov_exponent": ("almost-sure stability is lost", "almost-sure stability is gained"),
    "invasion_rate": (
        "the invasion rate of {} turns positive",
        "the invasion rate of {} turns negative",
    ),
    "extinction_probability": (
        "the risk of losing {} rises past 50%",
        "the risk of losing {} falls below 50%",
    ),
    "density_power_at_zero": (
        "the peak of the density of {} leaves zero",
        "the peak of the density of {} reaches zero",
    ),
}


@dataclass(frozen=True)
class Crossing:
    """Where one criterion is met along `name`, at each point of the other swept names."""

    name: str
    criterion: str
    subject: str
    # By point of the others.
    events: list[str]
    others: Sweep
    estimates: Floats

    @property
    def found(self) -> list[int]:
        return [int(point) for point in np.flatnonzero(np.isfinite(self.estimates[:, 0]))]


def any_in_words(view: View) -> str:
    """Whose loss the system's own risk is."""
    if len(view.in_any) > 1 and view.in_any == view.species:
        return "some species"
    return " or ".join(view.in_any)


def crossings(view: View) -> Iterator[Crossing]:
    for name in view.sweep.parameters:
        # Between two values, a crossing could be anywhere.
        if f"critical_{name}" in view.dataset and len(view.sweep.axes[name]) > 2:
            others = view.sweep.without(name)
            values = view.dataset[f"critical_{name}"].values.reshape(
                others.size, view.dataset.sizes["criterion"], -1, 3
            )
            for i, j in np.argwhere(np.isfinite(values[..., 0]).any(axis=0)):
                criterion = str(view.dataset["criterion"].values[i])
                if view.subjects[j] or len(view.in_any) > 1 or "{}" not in _EVENTS[criterion][0]:
                    events = _events(view, name, criterion, view.subjects[j])
                    yield Crossing(
                        name, criterion, view.subjects[j], events, others, values[:, i, j]
                    )


def _events(view: View, name: str, criterion: str, subject: str) -> list[str]:
    """Each line's first crossing leaves the side on which it starts."""
    lines = view.estimate(criterion, subject)[view.sweep.along(name)[1], 0]
    starts = lines[np.arange(len(lines)), np.isfinite(lines).argmax(axis=1)]
    words = [text.format(subject or any_in_words(view)) for text in _EVENTS[criterion]]
    return [words[falls] for falls in (starts > CRITERIA[criterion][0]).tolist()]


def crossings_table(view: View) -> Table | None:
    rows = [(c, point) for c in crossings(view) for point in c.found[:: -(-len(c.found) // 6)]][:60]
    columns: dict[str, list[Cell]] = {
        "what happens": [crossing.events[point] for crossing, point in rows],
        "along": [crossing.name for crossing, _ in rows],
        "critical value": [crossing.estimates[point] for crossing, point in rows],
    }
    if len(view.sweep.names) > 1:
        columns["with"] = [crossing.others.label(point) for crossing, point in rows]
    caption = (
        "The first crossing as each swept parameter rises. The interval allows for sampling and "
        "for the spacing of the grid. The dataset's critical_… variables have every one."
    )
    return Table("critical_values", caption, columns) if rows else None
