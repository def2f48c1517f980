"""The critical values of a sweep, named in words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.sweep import Sweep
from ensembles.reporting.table import Cell, Table
from ensembles.statistics.view import View

EVENTS = {
    "ms_rate_exact": "mean-square stability changes",
    "lyapunov_exponent": "almost-sure stability changes",
    "invasion_rate": "the invasion rate of {} changes sign",
    "extinction_probability": "the risk of losing {} passes 50%",
    "density_power_at_zero": "the peak of the density of {} reaches zero",
}


@dataclass(frozen=True)
class Crossing:
    """Where one criterion is met along `name`, at each point of the other swept names."""

    name: str
    criterion: str
    subject: str
    event: str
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
        if f"critical_{name}" in view.dataset:
            others = view.sweep.without(name)
            values = view.dataset[f"critical_{name}"].values.reshape(
                others.size, view.dataset.sizes["criterion"], -1, 3
            )
            for i, j in np.argwhere(np.isfinite(values[..., 0]).any(axis=0)):
                criterion = str(view.dataset["criterion"].values[i])
                if view.subjects[j] or len(view.in_any) > 1 or "{}" not in EVENTS[criterion]:
                    event = EVENTS[criterion].format(view.subjects[j] or any_in_words(view))
                    yield Crossing(
                        name, criterion, view.subjects[j], event, others, values[:, i, j]
                    )


def crossings_table(view: View) -> Table | None:
    rows = [(c, point) for c in crossings(view) for point in c.found[:: -(-len(c.found) // 6)]][:60]
    columns: dict[str, list[Cell]] = {
        "where": [crossing.event for crossing, _ in rows],
        "along": [crossing.name for crossing, _ in rows],
        "critical value": [crossing.estimates[point] for crossing, point in rows],
    }
    if len(view.sweep.names) > 1:
        columns["with"] = [crossing.others.label(point) for crossing, point in rows]
    caption = (
        "The first crossing along each swept parameter. The interval allows for sampling and for "
        "the spacing of the grid. The dataset's critical_… variables have every one."
    )
    return Table("critical_values", caption, columns) if rows else None
