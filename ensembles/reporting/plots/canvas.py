"""The one theme, and what all figures share."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Concatenate, ParamSpec

import matplotlib as mpl
import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ensembles.arrays import Floats
from ensembles.reporting.names import printer
from ensembles.reporting.rendering.files import DPI, files_of, styled
from ensembles.reporting.rendering.ticks import log_label
from ensembles.reporting.rendering.typeface import WHOLE, families
from ensembles.statistics.view import View

P = ParamSpec("P")

PALETTE = sns.color_palette("colorblind")
INK, GREY = "#222222", "#b4b4b4"
# More bands than this would hide one another.
MOST_BANDS, _BARS = 1, 3
_DECADES_SHOWN = 12
# On its side, a label of so few letters is hard to read: an I looks like a dash.
_UPRIGHT = 2
_SHEET = "a sheet of the report"
_THEME: Any = {
    **sns.axes_style("ticks"),
    **sns.plotting_context("paper", font_scale=1.05),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.family": WHOLE,
    # Seaborn's own is unknown to an interpreter that only renders.
    "image.cmap": "viridis",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


def _sheet_theme() -> dict[str, Any]:
    """A title that stays where it is put saves measuring the axes at each drawing."""
    return {**_THEME, "font.family": families(), "axes.titley": 1.0, "text.hinting": "no_hinting"}


def plot(draw: Callable[Concatenate[xr.Dataset, Axes, P], None]) -> Callable[..., Axes]:
    """Make `draw(dataset, ax, …)` themed, and its axis optional and returned."""

    @functools.wraps(draw)
    def figure(dataset: xr.Dataset, ax: Axes | None = None, *more: Any, **options: Any) -> Axes:
        if "species" not in dataset.dims:
            raise ValueError("name a species with species=, and keep that axis in the dataset")
        is_themed = ax is not None and ax.figure.get_label() == _SHEET
        with nullcontext() if is_themed else styled(_THEME):
            if ax is None:
                ax = pyplot.subplots(figsize=(6, 3.8), layout="constrained")[1]
            draw(dataset, ax, *more, **options)
            if "experiment" in dataset.attrs:
                print_names(ax, View(dataset))
            if len(ax.get_ylabel()) <= _UPRIGHT:
                ax.yaxis.label.set(rotation=0, ha="right", va="center")
                ax.yaxis.labelpad = 9
            for axis in (ax.xaxis, ax.yaxis):
                if axis.get_scale() == "log":
                    axis.set_major_formatter(log_label)
                    axis.set_major_locator(LogLocator(numticks=6))
                    low, high = axis.get_view_interval()
                    # With a single power of ten in view, the scale could not be read.
                    if high < 100 * low:
                        axis.set_minor_formatter(log_label)
                        if high >= 10 * low:
                            axis.set_minor_locator(LogLocator(subs=(2, 5)))
        return ax

    signature = inspect.signature(draw)
    first, axis, *rest = signature.parameters.values()
    optional = [first, axis.replace(default=None, annotation=Axes | None), *rest]
    vars(figure)["__signature__"] = signature.replace(parameters=optional, return_annotation=Axes)
    return figure


def print_names(ax: Axes, view: View) -> None:
    """As in the equations."""
    printed, texts = printer(view), [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
    if legend := ax.get_legend():
        texts += [legend.get_title(), *legend.get_texts()]
    for text in texts:
        text.set_text(printed(text.get_text()))


def sheet(
    panels: Sequence[Callable[[Axes], object]],
    columns: int = 3,
    is_compact: bool = False,
    more_fonts: Sequence[str] = (),
) -> Figure:
    """A figure with one axis for each panel. A compact one fits on a screen beside text."""
    columns = 3 if len(panels) == 3 else min(columns, len(panels))
    size = {1: (6.8, 3.7), 2: (4.6, 3.2)}.get(columns, (3.1, 2.5))
    if is_compact and len(panels) in (2, 3, 4):
        columns, size = (1, (6.6, 2.5)) if len(panels) == 2 else (2, (3.5, 2.6))
    rows = -(-len(panels) // columns)
    if is_compact and rows > 2:
        size = 7 / columns, 1.8
    with styled(_sheet_theme() | {"font.family": [*families(), *more_fonts]}):
        figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=DPI)
        figure.set_label(_SHEET)
        grid = figure.add_gridspec(rows, columns)
        for k, panel in enumerate(panels):
            panel(figure.add_subplot(grid[k]))
    return figure


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a png, pdf or svg file."""
    return files_of(figure, {kind: kind}, _sheet_theme())[kind]


def rendering(figure: Figure, kinds: Mapping[str, str]) -> Callable[[], dict[str, bytes]]:
    """A task that gives the same files in any interpreter."""
    settings: Any = mpl.rcParams
    style = {key: settings[key] for key in settings if key != "backend"} | _sheet_theme()
    return functools.partial(files_of, figure, kinds, style)


def literal(text: str) -> str:
    """A user's text, broken to fit, and not read as mathematics or as a hidden label."""
    text = re.sub(r"(?=\w{25})(\w{8,23}_|\w{24})", "\\1\n", text)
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


def colour_bar(ax: Axes, image: ScalarMappable, label: str) -> None:
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    bar.ax.set_yscale("linear")
    if len(label) <= _UPRIGHT:
        bar.ax.yaxis.label.set(rotation=0, ha="left", va="center")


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


def intervals(
    ax: Axes, x: Floats, low: Floats, high: Floats, colour: Any, line: int, lines: int
) -> None:
    """Of one line: a band, or among more a few bars that stand apart from theirs."""
    if lines <= MOST_BANDS:
        ax.fill_between(x, low, high, color=colour, alpha=0.22, lw=0)
    elif len(x):
        shares = (np.arange(_BARS) + (line + 1) / lines) / _BARS
        at = np.unique((shares * (len(x) - 1)).round().astype(int))
        # Lines that lie on 0 or 1 together have the same interval, and would make a comb of it.
        at = at[((low[at] != 0) & (high[at] != 1)) | (line == lines - 1) | (lines == 2)]
        ax.vlines(x[at], low[at], high[at], color=colour, lw=1)


def interval_words(lines: int) -> str:
    return (
        f"{'Bands' if lines <= MOST_BANDS else 'Bars'}, if large enough to see, are 95% intervals."
    )


def range_of(mean: Floats, others: Floats) -> tuple[float, float, bool]:
    """An axis for a mean and for most other values, and whether it is logarithmic.

    It is where half of them would otherwise lie flat on the floor. A stray value does not set it.
    """
    mean, others = mean[np.isfinite(mean)], others[np.isfinite(others)]
    if not len(mean):
        return 0.0, 1.0, False
    ends = np.quantile(others, [0.005, 0.995]) if len(others) else mean
    low, high = float(min(mean.min(), ends.min())), float(max(mean.max(), ends.max()))
    values = np.append(mean, others)
    if mean.min() > 0 and (values > 0).mean() > 0.9 and np.median(mean) < high / 100:
        least = float(min(mean.min(), np.quantile(values[values > 0], 0.005)))
        floor = min(high * 10.0**-_DECADES_SHOWN, float(mean[0]))
        return max(least, floor, 1e-300) / 2, high * 2, True
    if low == high == 0:
        return -0.05, 1.0, False
    margin = max(0.08 * (high - low), 1e-6 * abs(high), 1e-290)
    return low - (margin / 4 if low == 0 and high else margin), high + margin, False
