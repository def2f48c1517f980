"""Survival, risk against the threshold, and where populations settle."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes

from ensembles.reporting.plots import canvas
from ensembles.reporting.plots.bins import bins_of
from ensembles.reporting.plots.canvas import INK, drawable, literal, plot
from ensembles.reporting.points import representatives, short_labels
from ensembles.statistics.intervals import wilson
from ensembles.statistics.view import View

_MOST_LINES, _MOST_PATHS = 6, 20_000


def lines_of(view: View) -> list[int]:
    """Points that stand for the sweep. One has about the greatest risk."""
    points = representatives(view.sweep, _MOST_LINES)
    risk = np.nan_to_num(view.estimate("extinction_probability")[:, 0])
    if risk[points].max() < risk.max() / 2:
        return sorted([*points[: _MOST_LINES - 1], int(risk.argmax())])
    return points


def each_line(view: View, ax: Axes) -> Iterator[tuple[int, dict[str, Any]]]:
    """The points to draw and their styles; the legend follows the last."""
    points = lines_of(view)
    heading, labels = short_labels(view.sweep, points)
    palette = canvas.colours(len(points), bool(view.sweep.parameters))
    for point, label, colour in zip(points, labels, palette, strict=True):
        yield point, {"color": colour, "label": label}
    canvas.side_legend(ax, heading)


def _of_subject(view: View, dataset: xr.Dataset, variable: str, name: str) -> xr.DataArray:
    if name not in view.watched:
        raise ValueError(f"{name!r} has no threshold; choose from {', '.join(view.watched)}")
    if name in view.observables:
        return dataset[view.stored(f"observed_{variable}")].sel(observable=name)
    canvas.require(dataset, variable)
    return dataset[variable].sel(species=name)


def _show_a_constant_as_one(ax: Axes) -> None:
    """A share that never changes would otherwise have its interval fill the panel."""
    if len(np.unique([y for line in ax.lines for y in np.ravel(line.get_ydata())])) <= 1:
        ax.set_ylim(-0.05, 1.05)


@plot
def survival(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The share of paths that have not reached the threshold, with Wilson intervals.

    `species` may be an observable with a threshold. Without it, the share in which none has.
    """
    view, time = View(dataset), dataset["time"].values
    for k, (point, style) in enumerate(each_line(view, ax)):
        one = view.at(point)
        share = (
            _of_subject(view, one, "survival", species) if species else one.joint_survival
        ).values
        if view.is_sample[point]:
            count = one.finite_paths.values
            _, low, high = wilson(share * count, count).T
            canvas.intervals(ax, time, low, high, style["color"], k, len(lines_of(view)))
        ax.plot(time, share, **style)
    everyone = "all species" if view.in_any == view.species else " and ".join(view.in_any)
    everyone = "all that are named" if len(everyone) > 24 else everyone
    _show_a_constant_as_one(ax)
    ax.set(xlabel="time", ylabel=f"survival of {literal(species or everyone)}")


@plot
def risk_curve(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The probability of falling to each level by t_end; dotted, the threshold in use."""
    view = View(dataset)
    name = species or [*view.in_any, *view.variables][0]
    risk, levels = (
        _of_subject(view, dataset, "extinction_risk", name),
        dataset["threshold_level"].values,
    )
    # Every path is at once under a level above its start, which would flatten the rest.
    if name in view.species:
        start = np.fmax.reduce(dataset.state_mean.sel(species=name).isel(time=0).values, axis=None)
    else:
        is_certain = (risk.values[..., 0].reshape(-1, len(levels)) == 1).all(axis=0)
        start = levels[is_certain][1:].min(initial=np.inf)
    shown = (levels > 0) & ~((levels >= start) & (start > levels[levels > 0].min(initial=np.inf)))
    thresholds = view.threshold(name)
    if is_signed := (thresholds < 0).any():
        shown = levels < 0
    marks = {}
    for k, (point, style) in enumerate(each_line(view, ax)):
        value, low, high = (
            _of_subject(view, view.at(point), "extinction_risk", name).values[shown].T
        )
        canvas.intervals(ax, levels[shown], low, high, style["color"], k, len(lines_of(view)))
        ax.plot(levels[shown], value, **style)
        if thresholds[point] != 0:
            marks[thresholds[point]] = INK if np.ptp(thresholds) == 0 else style["color"]
    _show_a_constant_as_one(ax)
    for threshold, colour in marks.items():
        ax.axvline(threshold, color=colour, lw=0.7, ls=":")
    ax.set(
        xscale="linear" if is_signed else "log",
        xlabel=f"threshold for {literal(name)}",
        ylabel="probability of reaching it",
    )


@plot
def final_distribution(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The law at t_end, which is the stationary one once the run has settled.

    Each curve is scaled to its own peak, and the outer 0.5% of values at each end are left out.
    """
    view, name = View(dataset), canvas.chosen_species(dataset, species)
    for point, style in each_line(view, ax):
        values = drawable(
            view.at(point).final.sel(species=name).isel(path=slice(_MOST_PATHS)).values
        )
        if len(values := values[np.isfinite(values)]):
            low, high = np.quantile(values, [0.005, 0.995])
            if high - low <= 1e-9 * abs(high) + 1e-200:
                ax.plot([low, low], [0, 1], **style)
                continue
            bins = bins_of(values, int(np.clip(len(values) ** 0.45, 5, 40)), 0.005)
            counts, edges = np.histogram(values, bins)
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
    ax.set(xlabel=f"{literal(name)} at the end", ylabel="relative density")
