"""The one theme, and what all figures share."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Concatenate, ParamSpec

import matplotlib as mpl
import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ensembles.reporting.rendering import files_of, styled
from ensembles.statistics.view import View

P = ParamSpec("P")

PALETTE = sns.color_palette("colorblind")
INK, GREY = "#222222", "#b4b4b4"
_THEME: Any = {
    **sns.axes_style("ticks"),
    **sns.plotting_context("paper", font_scale=1.05),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.family": "DejaVu Sans",
    # Seaborn's own is unknown to an interpreter that only renders.
    "image.cmap": "viridis",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


def themed() -> AbstractContextManager[None]:
    return styled(_THEME)


def plot(draw: Callable[Concatenate[xr.Dataset, Axes, P], None]) -> Callable[..., Axes]:
    """Make `draw(dataset, ax, …)` themed, and its axis optional and returned."""

    @functools.wraps(draw)
    def figure(dataset: xr.Dataset, ax: Axes | None = None, *more: Any, **options: Any) -> Axes:
        if "species" not in dataset.dims:
            raise ValueError("name a species with species=, and keep that axis in the dataset")
        with themed():
            if ax is None:
                ax = pyplot.subplots(figsize=(6, 3.8), layout="constrained")[1]
            draw(dataset, ax, *more, **options)
        return ax

    signature = inspect.signature(draw)
    first, axis, *rest = signature.parameters.values()
    optional = [first, axis.replace(default=None, annotation=Axes | None), *rest]
    vars(figure)["__signature__"] = signature.replace(parameters=optional, return_annotation=Axes)
    return figure


def sheet(
    panels: Sequence[Callable[[Axes], object]], columns: int = 3, share_y: bool = False
) -> Figure:
    """A figure with one axis for each panel; `share_y` gives each row one scale."""
    columns = 3 if len(panels) == 3 else min(columns, len(panels))
    rows = -(-len(panels) // columns)
    size = {1: (6.8, 3.7), 2: (4.6, 3.2)}.get(columns, (3.1, 2.5))
    with themed():
        figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        grid = figure.subplots(rows, columns, squeeze=False, sharey="row" if share_y else False)
        for ax, panel in zip(grid.flat, panels, strict=False):
            panel(ax)
        for ax in grid.flat[len(panels) :]:
            ax.remove()
    return figure


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a png, pdf or svg file."""
    return files_of(figure, {kind: kind}, _THEME)[kind]


def rendering(figure: Figure, kinds: Mapping[str, str]) -> Callable[[], dict[str, bytes]]:
    """A task that gives the same files in any interpreter."""
    settings: Any = mpl.rcParams
    style = {key: settings[key] for key in settings if key != "backend"} | _THEME
    return functools.partial(files_of, figure, kinds, style)


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics or as a hidden label."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def colours(count: int, ordered: bool = False) -> list[Any]:
    """Distinct colours, or a ramp where the things have an order."""
    if count > len(PALETTE) or (ordered and count > 2):
        return list(mpl.colormaps["viridis"](np.linspace(0, 0.88, count)))
    return list(PALETTE[:count])


def side_legend(ax: Axes, title: str = "", handles: Sequence[Any] | None = None) -> None:
    """Outside the axes, where it hides no data."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        ax.legend(
            handles=handles,
            title=title or None,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            alignment="left",
        )


def last_point(dataset: xr.Dataset, ax: Axes) -> xr.Dataset:
    """The dataset at one point. If it still has a sweep, that is the last, named in the title."""
    view = View(dataset)
    if view.sweep.names:
        ax.set_title(view.sweep.label(view.sweep.size - 1))
    return view.at(view.sweep.size - 1)


def chosen_species(dataset: xr.Dataset, species: str | None) -> str:
    names = dataset["species"].values.tolist()
    if species is not None and species not in names:
        raise ValueError(f"unknown species {species!r}; choose from {', '.join(names)}")
    return str(species or names[0])


def require(dataset: xr.Dataset, variable: str) -> None:
    if variable not in dataset:
        raise ValueError(f"this figure does not apply: the dataset has no {variable}")


def drawable(values: Any) -> Any:
    """With NaN for what is too large for an axis, as a path is just before it fails."""
    return np.where(abs(np.asarray(values)) < 1e150, values, np.nan)
