"""A statistic across the sweep: lines along one name, or a heat map over two parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm

from ensembles.arrays import Floats
from ensembles.experiment.sweep import Sweep, word
from ensembles.reporting.names import printer
from ensembles.reporting.plots import canvas
from ensembles.reporting.plots.canvas import INK, drawable, literal, plot
from ensembles.reporting.points import representatives, short_labels
from ensembles.statistics.crossings import CRITERIA
from ensembles.statistics.rare import RISK, TIME
from ensembles.statistics.view import View

_MOST_LINES, _MOST_DOTS = 6, 30


@dataclass(frozen=True)
class Lines:
    """A sweep seen along its longest axis: `points[line, position]`."""

    name: str
    values: list[Any]
    points: np.ndarray
    heading: str
    labels: list[str]
    ordered: bool

    @classmethod
    def of(cls, sweep: Sweep, most: int = _MOST_LINES) -> "Lines":
        if not sweep.names:
            raise ValueError("this figure needs a sweep")
        name = max(reversed(sweep.names), key=lambda n: (len(sweep.axes[n]), n in sweep.parameters))
        (values, rows), rest = sweep.along(name), sweep.without(name)
        picked = representatives(rest, most)
        return cls(name, values, rows[picked], *short_labels(rest, picked), bool(rest.parameters))

    def draw(
        self,
        ax: Axes,
        estimates: Floats,
        colour: Any,
        label: str,
        shift: float = 0,
        joined: bool = True,
        marker: str = "o",
        has_band: bool = True,
    ) -> None:
        """One line's estimates, with their intervals."""
        value, low, high = drawable(estimates).T
        known = np.isfinite(value)
        if not known.any():
            return
        named = isinstance(self.values[0], str)
        x = np.arange(len(value)) + 0.12 * shift if named else np.array(self.values)
        if named or not joined or len(x) < 3:
            errors = np.nan_to_num(abs(np.array([low, high]) - value))
            size = 3.5 if known.sum() <= _MOST_DOTS else 1.5
            ax.errorbar(
                x, value, errors, fmt=marker, ms=size, color=colour, label=label, elinewidth=1
            )
        else:
            if has_band:
                ax.fill_between(x[known], low[known], high[known], color=colour, alpha=0.22, lw=0)
            else:
                # A little to one side, so that equal intervals can be told apart.
                ax.vlines(x + 0.06 * shift * np.gradient(x), low, high, color=colour, lw=1)
            dots = (marker or "D" * int(known.sum() == 1)) if known.sum() <= _MOST_DOTS else ""
            ax.plot(x[known], value[known], marker=dots, ms=3, color=colour, label=label)

    def label_axis(self, ax: Axes) -> None:
        ax.set_xlabel(self.name)
        if isinstance(self.values[0], str):
            ax.set_xticks(range(len(self.values)), self.values, rotation=25, ha="right")
            ax.set_xlim(-0.5, len(self.values) - 0.5)
        elif len(self.values) <= 2:
            ax.set_xticks(self.values, list(map(word, self.values)))
            ax.margins(x=0.4)
        elif is_geometric(self.values):
            ax.set_xscale("log")


def is_geometric(values: list[float]) -> bool:
    """Whether the values are better shown on a logarithmic axis."""
    low, high = min(values), max(values)
    return low > 0 and high >= 30 * low and float(np.median(values)) < low + (high - low) / 4


def map_axes(sweep: Sweep) -> list[str]:
    """The two parameters over which the sweep is a map; empty if it is none."""
    wide = [name for name in sweep.parameters if len(sweep.axes[name]) >= 4]
    longest = sorted(wide, key=lambda name: -len(sweep.axes[name]))[:2]
    return [name for name in wide if name in longest] if len(wide) >= 2 else []


def plane(view: View, ax: Axes) -> tuple[Floats, Floats, np.ndarray]:
    """Label an axis for a map; give its coordinates and the point in each (row, column).

    Any further swept name is held at its last value, which the title says.
    """
    sweep = view.sweep
    if not (names := map_axes(sweep)):
        raise ValueError("a map needs two swept parameters of at least four values each")
    grid = np.arange(sweep.size).reshape(sweep.shape)
    grid = grid[tuple(slice(None) if name in names else -1 for name in sweep.names)]
    held = [
        f"{name} = {word(values[-1])}" for name, values in sweep.axes.items() if name not in names
    ]
    ax.set(xlabel=names[0], ylabel=names[1], title=", ".join(held))
    x, y = (np.array(sweep.axes[name]) for name in names)
    ax.set_xscale("log" if is_geometric(list(x)) else "linear")
    ax.set_yscale("log" if is_geometric(list(y)) else "linear")
    for axis, values in ((ax.xaxis, x), (ax.yaxis, y)):
        if len(values) <= _MOST_LINES and axis.get_scale() == "linear":
            axis.set_ticks(np.sort(values), list(map(word, np.sort(values))))
    return np.sort(x), np.sort(y), grid[np.ix_(np.argsort(x), np.argsort(y))].T


def cells(ax: Axes, x: Floats, y: Floats, values: Floats, **style: Any) -> Any:
    """A coloured cell round each point."""

    def edges(centres: Floats, scale: str) -> Floats:
        c = np.log(centres) if scale == "log" else centres
        c = np.pad(c, 1, mode="reflect", reflect_type="odd")
        middles: Floats = (c[1:] + c[:-1]) / 2
        return np.exp(middles) if scale == "log" else middles

    bounds = edges(x, ax.get_xscale()), edges(y, ax.get_yscale())
    return ax.pcolormesh(*bounds, values, rasterized=True, **style)


def outline(ax: Axes, x: Floats, y: Floats, values: Floats, level: float, style: str = "-") -> bool:
    """The contour at a level; whether there is one."""
    crosses = bool((values < level).any() and (values > level).any())
    if crosses:
        ax.contour(
            x,
            y,
            np.ma.masked_invalid(values),
            [level],
            colors=INK,
            linewidths=1.4,
            linestyles=style,
        )
    return crosses


@plot
def across_sweep(
    dataset: xr.Dataset, ax: Axes, statistic: str = "final_mean", species: str | None = None
) -> None:
    """A statistic of summary.csv with its interval, for a species or an observable.

    `species` defaults to the whole system where the statistic has such a value, else the first.
    """
    view = View(dataset)
    if statistic not in view:
        raise ValueError(f"the dataset has no {statistic}; it has {', '.join(view)}")
    if species is None:
        species = view.subjects[int(np.argmax(np.isfinite(view[statistic][..., 0]).any(axis=0)))]
    estimates = view.estimate(statistic, species)
    label = statistic.replace("_", " ") + (f" of {literal(species)}" if species else "")
    level = CRITERIA.get(statistic, (None,))[0]
    in_logs = statistic in (RISK, TIME)
    if map_axes(view.sweep):
        if in_logs:
            estimates, label = np.log10(estimates), f"log₁₀ of the {label}"
        _heat_map(view, ax, drawable(estimates[:, 0]), printer(view)(label), level)
        return
    lines = Lines.of(view.sweep)
    values = estimates[lines.points, 0]
    is_wide = level is None and (values > 0).all() and np.median(values) < values.max() / 100
    if in_logs or (is_wide and values.min() > 1e-12 * values.max()):
        ax.set_yscale("log")
    for i, colour in enumerate(canvas.colours(len(lines.points), lines.ordered)):
        own, shift = estimates[lines.points[i]], i - (len(lines.points) - 1) / 2
        has_band = len(lines.points) <= canvas.MOST_BANDS
        lines.draw(ax, own, colour, lines.labels[i], shift, has_band=has_band)
    if level is not None and passes_level(estimates, level):
        ax.axhline(level, color=INK, lw=0.7, ls=":")
    lines.label_axis(ax)
    ax.set_ylabel(label)
    # A constant is drawn as one, not magnified until its rounding shows.
    low, high = ax.get_ylim()
    if high - low < 1e-4 * abs(high):
        ax.set_ylim(low - 0.1 * abs(low), high + 0.1 * abs(high))
    if len(lines.points) > 1:
        canvas.side_legend(ax, lines.heading)


def passes_level(estimates: Floats, level: float) -> bool:
    return bool((estimates[:, 0] > level).any() and (estimates[:, 0] < level).any())


def _heat_map(view: View, ax: Axes, values: Floats, label: str, level: float | None) -> None:
    x, y, points = plane(view, ax)
    grid = values[points]
    # A study that covered a subgrid is drawn on that subgrid.
    rows, columns = np.isfinite(grid).any(axis=1), np.isfinite(grid).any(axis=0)
    if min(rows.sum(), columns.sum()) >= 2:
        x, y, grid = x[columns], y[rows], grid[np.ix_(rows, columns)]
    style: dict[str, Any] = {"cmap": "crest"}
    if level == 0 and outline(ax, x, y, grid, 0):
        style = {"cmap": "vlag_r", "norm": TwoSlopeNorm(0, np.nanmin(grid), np.nanmax(grid))}
    elif level:
        style = {"cmap": "YlOrBr", "vmin": 0, "vmax": 1 if outline(ax, x, y, grid, level) else None}
    canvas.colour_bar(ax, cells(ax, x, y, grid, **style), label)
