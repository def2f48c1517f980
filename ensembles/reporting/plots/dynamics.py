"""Paths over time and in the plane."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from ensembles.arrays import Floats
from ensembles.reporting.numbers import attractor_name
from ensembles.reporting.plots import canvas
from ensembles.reporting.plots.bins import scale_of
from ensembles.reporting.plots.canvas import GREY, INK, PALETTE, drawable, literal, plot
from ensembles.statistics.view import View

_BAND_PATHS, _DRAWN_PATHS, _MOST_TIMES = 200, 8, 3001
_DRAWN_ENDS, _MOST_DOTS = 500, 20_000
# The paths together may cross the height of a panel so many times.
_MOST_STROKES = 120


def _thinned(one: xr.Dataset) -> xr.Dataset:
    return one.isel(time=slice(None, None, -(-one.sizes["time"] // _MOST_TIMES)))


def _kept(one: xr.Dataset, most: int) -> xr.DataArray:
    """The first kept paths; of a spatial model, their means over space."""
    space = [axis for axis in ("s1", "s2") if axis in one.trajectory.dims]
    kept = one["trajectory"].isel(kept_path=slice(4 if space else most))
    return kept.mean(space, skipna=False) if space else kept


def _legible(kept: Floats) -> Floats:
    """Fewer of the paths if they are so rough that together they would fill the panel."""
    values = np.nan_to_num(kept)
    strokes = abs(np.diff(values, axis=1)).sum(axis=1) / (np.ptp(values, axis=(0, 1)) + 1e-300)
    return kept[: max(2, int(_MOST_STROKES / (strokes.mean() + 1)))]


def _as_one_line(rows: Floats) -> Floats:
    """With gaps between them. It is drawn in a fraction of the time."""
    return np.column_stack([rows, np.full(len(rows), np.nan)]).ravel()


@plot
def paths(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The mean over all paths, a few paths, and bands that hold 50, 90 and 95% of all paths.

    A dataset without quantiles gets the band that holds 90% of the kept paths. Shows every
    species unless one, or an auxiliary variable, is named.
    """
    one = _thinned(canvas.last_point(dataset, ax))
    names = one["species"].values.tolist()
    shown = [canvas.chosen_species(one, species)] if species else View(one).species or names
    time = one["time"].values
    for name in shown:
        colour = canvas.colours(len(names))[names.index(name)]
        own = one.sel(species=name)
        spread = np.zeros(0)
        if len(shown) <= 4:
            spread = kept = drawable(_kept(own, _BAND_PATHS).values)
            if (bands := View(one).stored("state_quantile")) in own:
                quantiles = drawable(own[bands].values)
                spread = quantiles[:, [0, -1]]
                for k, alpha in enumerate((0.1, 0.12, 0.2)):
                    ax.fill_between(
                        time, *quantiles[:, [k, -1 - k]].T, color=colour, alpha=alpha, lw=0
                    )
            elif len(whole := kept[~np.isnan(kept).any(axis=1)]) >= 20:
                ax.fill_between(
                    time, *np.quantile(whole, [0.05, 0.95], axis=0), color=colour, alpha=0.22, lw=0
                )
            if len(kept):
                x, y = np.broadcast_arrays(time, _legible(kept[:_DRAWN_PATHS]))
                ax.plot(_as_one_line(x), _as_one_line(y), color=colour, alpha=0.5, lw=0.5)
        alone = len(shown) == 1
        ax.plot(
            time,
            drawable(own.state_mean),
            color=INK if alone else colour,
            lw=1.4,
            label=literal(name),
        )
    ax.set(xlabel="time", ylabel=literal(shown[0]) if len(shown) == 1 else "state")
    means = drawable(one.state_mean.sel(species=shown).values)
    low, high, in_logs = canvas.range_of(means, spread if len(shown) == 1 else means)
    if len(shown) == 1 or len(shown) > 4:
        ax.set(yscale="log" if in_logs else "linear", ylim=(low, high))
    if 1 < len(shown) <= len(PALETTE):
        canvas.side_legend(ax)


@plot
def phase_plane(dataset: xr.Dataset, ax: Axes, species: Sequence[str] | None = None) -> None:
    """A few paths in the plane of two species, where paths end, and x*."""
    one = _thinned(canvas.last_point(dataset, ax))
    pair = list(species or one["species"].values[:2])
    if len(pair) != 2:
        raise ValueError("a phase plane needs two species")
    is_sample, one = View(one).is_sample.any(), one.sel(species=pair)
    kept = drawable(_kept(one, _DRAWN_PATHS).values)
    if len(kept):
        x, y = (_as_one_line(own) for own in np.moveaxis(_legible(kept), -1, 0))
        ax.plot(
            x, y, color=PALETTE[0], alpha=0.55 if is_sample else 1, lw=0.5 if is_sample else 1.1
        )
    x, y = drawable(one.final.isel(path=slice(_DRAWN_ENDS)).values).T
    ax.plot(x, y, "o", color=PALETTE[1], ms=2.6 if is_sample else 7, mew=0, alpha=0.6, zorder=3)
    ax.plot(*one.equilibrium.values, marker="+", color=INK, ms=10, mew=1.4, zorder=4)
    ax.set(xlabel=literal(pair[0]), ylabel=literal(pair[1]))
    marks = drawable(np.vstack([one.state_mean.values[-1], one.equilibrium.values]))
    ax.set(xlim=_bulk_of(x, kept[..., 0], marks[:, 0]), ylim=_bulk_of(y, kept[..., 1], marks[:, 1]))


def _bulk_of(ends: Floats, kept: Floats, marks: Floats) -> tuple[float | None, float | None]:
    """An axis on which one stray path does not squeeze the rest into a corner."""
    extremes = [_bulk(reach.reduce(kept, axis=1), 0.25) for reach in (np.fmin, np.fmax)]
    own = np.concatenate([*extremes, _bulk(ends, 0.01), _bulk(marks, 0)])
    if not len(own) or (margin := 0.15 * np.ptp(own)) <= 1e-9 * abs(own).max():
        return None, None
    return max(own.min() - margin, -margin / 4 if own.min() >= 0 else -np.inf), own.max() + margin


def _bulk(values: Floats, outer: float) -> Floats:
    """The least and the greatest, but for a share at each end."""
    known = values[np.isfinite(values)]
    return np.quantile(known, [outer, 1 - outer]) if len(known) else known


@plot
def basins(dataset: xr.Dataset, ax: Axes) -> None:
    """Each start, coloured by the attractor that its path reached."""
    canvas.require(dataset, "attractor")
    one = canvas.last_point(dataset, ax).isel(path=slice(_MOST_DOTS))
    names, starts, labels = one["species"].values.tolist(), one.initial.values, one.attractor.values
    count = int((one.attractor_kind.values != "").sum())
    # The labels −2 and −1 index the last two.
    palette = [*canvas.colours(count), INK, GREY]
    texts = [attractor_name(one.isel(attractor_number=i), brief=True) for i in range(count)]
    varied = np.sort(np.argsort(np.ptp(starts, axis=0) == 0, kind="stable")[:2])
    if len(varied) == 2:
        y, y_label = starts[:, varied[1]], f"{names[varied[1]]} at the start"
    else:
        y, y_label = drawable(one.final.values[:, 0]), f"{names[0]} at the end"
    size = float(np.clip(30_000 / len(labels), 2, 20))
    ax.scatter(
        starts[:, varied[0]], y, c=to_rgba_array(palette)[labels], s=size, lw=0, rasterized=True
    )
    for i in (
        np.flatnonzero(np.isnan(one.attractor_period.values[:count])) if len(varied) == 2 else ()
    ):
        ax.plot(*one.attractor_low.values[i, varied], marker="*", ms=14, mfc="white", mec=INK)
    entries = zip([*range(count), -2, -1], [*texts, "failed", "unresolved"], strict=True)
    handles = [
        Line2D([], [], marker="o", ls="", color=palette[i], label=text)
        for i, text in entries
        if i in labels
    ]
    ax.set(xlabel=f"{names[varied[0]]} at the start", ylabel=y_label)
    ax.set(xscale=scale_of(starts[:, varied[0]]), yscale=scale_of(y))
    under_the_label = ax.transAxes + ScaledTranslation(0, -0.42, ax.figure.dpi_scale_trans)
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under_the_label,
        ncols=min(len(handles), 2),
    )


@plot
def orbit_diagram(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The states visited after burn_in (or in the second half), against the one swept parameter."""
    view, name = View(dataset), canvas.chosen_species(dataset, species)
    if len(view.sweep.names) != 1 or not view.sweep.parameters:
        raise ValueError("an orbit diagram needs exactly one swept parameter")
    start = view.spec.run.burn_in or float(dataset["time"][-1]) / 2
    late = dataset.trajectory.sel(species=name, time=slice(start, None))
    values = drawable(late.isel(kept_path=slice(4), time=slice(-200, None)).values)
    x = np.repeat(view.sweep.column(view.sweep.names[0]), values[0].size)
    ax.plot(x, values.ravel(), ".", ms=1.8, mew=0, color=PALETTE[0], rasterized=True)
    ax.set(xlabel=view.sweep.names[0], ylabel=literal(name))


def one_path(ax: Axes, title: str, species: Sequence[str], times: Floats, states: Floats) -> None:
    """A replayed path."""
    for name, column, colour in zip(species, states.T, canvas.colours(len(species)), strict=True):
        ax.plot(times, drawable(column), color=colour, lw=0.8, label=literal(name))
    ax.set(title=title, xlabel="time", ylabel="state")
    if len(species) <= len(PALETTE):
        canvas.side_legend(ax)
