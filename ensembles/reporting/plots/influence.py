"""Which drawn parameters drive an outcome."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ensembles.reporting.plots import canvas
from ensembles.reporting.plots.canvas import INK, literal, plot
from ensembles.statistics.view import View
from ensembles.studies.sensitivity import OUTCOMES

_MOST_BARS = 12


@plot
def parameter_influence(
    dataset: xr.Dataset, ax: Axes, outcome: str = "time_average", species: str | None = None
) -> None:
    """Partial rank correlations with the "time_average" or the "extinction" of a subject."""
    view = View(dataset)
    canvas.require(dataset, variable := view.stored("parameter_influence"))
    if outcome not in OUTCOMES:
        raise ValueError(f"unknown outcome {outcome!r}; choose from {', '.join(OUTCOMES)}")
    name = species or view.variables[0]
    one = canvas.last_point(dataset, ax)[variable].sel(subject=name)
    value, low, high = one.values[:, OUTCOMES.index(outcome)].T
    if not len(known := np.flatnonzero(np.isfinite(value))):
        raise ValueError(f"this figure does not apply: the {outcome} of {name} hardly varies")
    order = known[np.argsort(abs(value[known]))][-_MOST_BARS:]
    ax.barh(
        [literal(view.spec.drawn[k]) for k in order],
        value[order],
        height=0.6,
        xerr=abs(np.array([low, high]) - value)[:, order],
        color=[canvas.PALETTE[int(value[k] < 0)] for k in order],
        error_kw={"elinewidth": 1, "ecolor": INK},
    )
    ax.axvline(0, color=INK, lw=0.7)
    ax.set_ylim(len(order) - max(len(order), 3) - 0.6, len(order) - 0.4)
    what = f"{outcome.replace('_', ' ')} of {literal(name)}"
    ax.set(xlim=(-1, 1), xlabel=f"correlation with the {what}")
