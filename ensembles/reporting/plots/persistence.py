"""Survival, risk against the threshold, and where populations settle."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes

from ensembles.reporting.plots import canvas
from ensembles.reporting.plots.canvas import INK, drawable, literal, plot
from ensembles.reporting.points import representatives, short_labels
from ensembles.statistics.intervals import wilson
from ensembles.statistics.view import View

_MOST_PATHS = 20_000


def _each_line(view: View, ax: Axes) -> Iterator[tuple[int, dict[str, Any]]]:
    """The points to draw and their styles; the legend follows the last."""
    points = representatives(view.sweep, 6)
    heading, labels = short_labels(view.sweep, points)
    palette = canvas.colours(len(points), bool(view.sweep.parameters))
    for point, label, colour in zip(points, labels, palette, strict=True):
        yield point, {"color": colour, "label": label}
    canvas.side_legend(ax, heading)


@plot
def survival(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The share of paths that have not reached the threshold, with Wilson bands.

    Without `species`, the share in which none has.
    """
    view, time = View(dataset), dataset["time"].values
    for point, style in _each_line(view, ax):
        one = view.at(point)
        share = (one.survival.sel(species=species) if species else one.joint_survival).values
        if view.is_sample[point]:
            count = one.finite_paths.values
            _, low, high = wilson(share * count, count).T
            ax.fill_between(time, low, high, color=style["color"], alpha=0.22, lw=0)
        ax.plot(time, share, **style)
    if not (view.estimate("extinction_probability", species or "")[:, 0] > 0).any():
        ax.set_ylim(0, 1.05)
    ax.set(xlabel="time", ylabel=f"survival of {literal(species) if species else 'all species'}")


@plot
def risk_curve(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The probability of falling to each level by t_end; dotted, the threshold in use."""
    view, name = View(dataset), canvas.chosen_species(dataset, species)
    canvas.require(dataset, "extinction_risk")
    # Every path is at once under a level above its start, which would flatten the rest.
    start = np.fmax.reduce(dataset.state_mean.sel(species=name).isel(time=0).values, axis=None)
    levels = dataset["threshold_level"].values
    positive = (levels > 0) & ~((levels >= start) & (start > levels[levels > 0].min()))
    levels = levels[positive]
    for point, style in _each_line(view, ax):
        value, low, high = view.at(point).extinction_risk.sel(species=name).values[positive].T
        ax.fill_between(levels, low, high, color=style["color"], alpha=0.22, lw=0)
        ax.plot(levels, value, **style)
    if threshold := view.spec.persistence.threshold_of(name):
        ax.axvline(threshold, color=INK, lw=0.7, ls=":")
    ax.set(
        xscale="log", xlabel=f"threshold for {literal(name)}", ylabel="probability of reaching it"
    )


@plot
def final_distribution(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The law at t_end, which is the stationary one once the run has settled.

    Each curve is scaled to its own peak, and the outer 0.5% of values at each end are left out.
    """
    view, name = View(dataset), canvas.chosen_species(dataset, species)
    for point, style in _each_line(view, ax):
        values = drawable(
            view.at(point).final.sel(species=name).isel(path=slice(_MOST_PATHS)).values
        )
        if len(values := values[np.isfinite(values)]):
            low, high = np.quantile(values, [0.005, 0.995])
            if high - low <= 1e-9 * abs(high) + 1e-200:
                ax.plot([low, low], [0, 1], **style)
                continue
            counts, edges = np.histogram(
                values, int(np.clip(len(values) ** 0.45, 5, 40)), (low, high)
            )
            heights = counts / max(counts.max(), 1)
            middles = (edges[1:] + edges[:-1]) / 2
            sns.histplot(
                x=middles,
                weights=heights,
                bins=edges.tolist(),
                element="step",
                alpha=0.08,
                ax=ax,
                **style,
            )
    ax.set(xlabel=f"{literal(name)} at the end", ylabel="density, relative to its peak")
