"""Mean squares, growth rates, verdicts and bifurcations."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ensembles.reporting.plots import canvas, sweeps
from ensembles.reporting.plots.canvas import GREY, INK, PALETTE, drawable, literal, plot
from ensembles.reporting.points import evenly, representatives, short_labels
from ensembles.statistics.intervals import Z
from ensembles.statistics.series import FEWEST_EFFECTIVE_PATHS
from ensembles.statistics.verdicts import STABILITY_VERDICTS
from ensembles.statistics.view import View

_VERDICT_COLOURS = ("#8cc2e3", "#f3d08a", "#d9825b", "#c9a0c4", "#dddddd")


def with_equilibrium(view: View) -> list[int]:
    """Up to six points that stand for the sweep and have an x*."""
    known = ~np.isnan(view.by_point("equilibrium")).all(axis=1)
    usual = representatives(view.sweep, 6)
    return (
        usual
        if known[usual].all() or not known.any()
        else evenly(np.flatnonzero(known), 6).tolist()
    )


@plot
def mean_square(dataset: xr.Dataset, ax: Axes) -> None:
    """E|X − x*|² with its band, grey where few paths carry it; dashed, the linearisation's."""
    canvas.require(dataset, "mean_square_deviation")
    view, time = View(dataset), dataset["time"].values
    points = with_equilibrium(view)
    heading, labels = short_labels(view.sweep, points)
    handles, sizes, is_ever_thin = list[Line2D](), [np.ones(0)], False
    for point, label, colour in zip(
        points, labels, canvas.colours(len(points), bool(view.sweep.parameters)), strict=True
    ):
        one = view.at(point)
        mean, error = drawable(one.mean_square_deviation.values), one.mean_square_error.values
        mean = np.where(mean > 0, mean, np.nan)
        thin = (one.effective_sample_size.values < FEWEST_EFFECTIVE_PATHS) & ~(error == 0)
        is_ever_thin |= bool(thin.any())
        ax.plot(time, mean, color=GREY, lw=1)
        trusted, factor = np.where(thin, np.nan, mean), np.exp(Z * error / mean)
        bounds = trusted / factor, trusted * factor
        canvas.intervals(ax, time, *bounds, colour, len(handles), len(points))
        ax.plot(time, trusted, color=colour, lw=1.6, zorder=3)
        if "mean_square_linear" in one:
            ax.plot(time, drawable(one.mean_square_linear.values), color=colour, lw=1, ls="--")
        rate = view.estimate("ms_rate_exact")[point, 0]
        label = label or "simulated"
        label += f"  (exact rate {rate:+.3g})" if np.isfinite(rate) else ""
        handles.append(Line2D([], [], color=colour, label=label))
        # A start at x* is zero but for rounding.
        sizes.append(mean[np.isfinite(mean) & ((time > 0) | (mean > 1e-20))])
    if len(seen := np.concatenate(sizes)):
        # The linearisation may run off by hundreds of decades; the simulation sets the scale.
        high = ax.get_ylim()[1]
        ax.set(
            yscale="log", ylim=(seen.min() / 3, max(min(high, seen.max() * 1e3), seen.max() * 3))
        )
    if "mean_square_linear" in dataset:
        handles.append(Line2D([], [], color=INK, lw=1, ls="--", label="linearisation, exact"))
    if is_ever_thin:
        handles.append(Line2D([], [], color=GREY, label="carried by few paths"))
    ax.set(xlabel="time", ylabel="mean of |X − x*|²")
    canvas.side_legend(ax, heading, handles)


@plot
def effective_sample_size(dataset: xr.Dataset, ax: Axes) -> None:
    """How many paths carry the mean square."""
    canvas.require(dataset, "effective_sample_size")
    view = View(dataset)
    points = with_equilibrium(view)
    heading, labels = short_labels(view.sweep, points)
    for point, label, colour in zip(
        points, labels, canvas.colours(len(points), bool(view.sweep.parameters)), strict=True
    ):
        ax.plot(
            dataset["time"], view.at(point).effective_sample_size, color=colour, label=label, lw=1
        )
    ax.axhspan(0.8, FEWEST_EFFECTIVE_PATHS, color=GREY, alpha=0.3, lw=0)
    ax.set(xlabel="time", ylabel="effective sample size", yscale="log")
    canvas.side_legend(ax, heading)


@plot
def growth_rates(dataset: xr.Dataset, ax: Axes) -> None:
    """The exact and the simulated rates of the linearisation along the sweep."""
    view = View(dataset)
    lines = sweeps.Lines.of(view.sweep, 1)
    for statistic, label, colour, joined, marker in [
        ("ms_rate_bound", "mean square, diagonal bound", GREY, True, ""),
        ("ms_rate_exact", "mean square, exact", PALETTE[0], True, ""),
        ("ms_rate_estimate", "mean square, by resampling", PALETTE[0], False, "o"),
        ("lyapunov_exponent", "Lyapunov exponent", PALETTE[1], False, "s"),
    ]:
        marker = marker or (
            "D" if isinstance(lines.values[0], str) or len(lines.values) < 3 else ""
        )
        lines.draw(ax, view.estimate(statistic)[lines.points[0]], colour, label, 0, joined, marker)
    ax.axhline(0, color=INK, lw=0.7, ls=":")
    lines.label_axis(ax)
    ax.set(ylabel="growth rate", title=lines.heading.replace("\n", ", "))
    ax.legend(loc="best")


@plot
def stability_map(dataset: xr.Dataset, ax: Axes) -> None:
    """The verdict over two parameters, with the exact mean-square boundary."""
    canvas.require(dataset, "stability_verdict")
    view = View(dataset)
    x, y, points = sweeps.plane(view, ax)
    verdicts = view.by_point("stability_verdict")[points]
    codes = np.select([verdicts == v for v in STABILITY_VERDICTS], range(5), np.nan)
    sweeps.cells(ax, x, y, codes, cmap=ListedColormap(_VERDICT_COLOURS), vmin=-0.5, vmax=4.5)
    handles: list[Patch | Line2D] = [
        Patch(color=colour, label=verdict.replace(" but", "\nbut"))
        for verdict, colour in zip(STABILITY_VERDICTS, _VERDICT_COLOURS, strict=True)
        if verdict in verdicts
    ]
    for statistic, style, label in [
        ("ms_rate_exact", "-", "exact boundary"),
        ("ms_rate_bound", "--", "limit of the diagonal\nLyapunov condition"),
    ]:
        if sweeps.outline(ax, x, y, view.estimate(statistic)[points, 0], 0, style):
            handles.append(Line2D([], [], color=INK, ls=style, label=label))
    canvas.side_legend(ax, handles=handles)


@plot
def bifurcation_diagram(analysis: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The branches of `analyze(…, along=…)`: thick where stable, thin and grey where not."""
    canvas.require(analysis, "branch_state")
    name = canvas.chosen_species(analysis, species)
    column = analysis["species"].values.tolist().index(name)
    values, states = analysis["along"].values, analysis.branch_state.values
    stable = analysis.branch_growth_rate.values < 0
    # An auxiliary variable passes through zero, where its own size is no measure.
    sizes = np.nan_to_num(abs(states)).max(axis=(0, 1)) * ~analysis.is_population.values
    segments: dict[bool, list[list[tuple[float, float]]]] = {False: [], True: []}
    for i in range(len(values) - 1):
        a, b = states[i][:, None], states[i + 1]
        gaps = np.nan_to_num((abs(a - b) / (abs(a) + abs(b) + sizes + 1e-300)).max(axis=2), nan=1)
        # Two roots lie on one branch if each is the other's nearest.
        for j, k in enumerate(gaps.argmin(axis=1)):
            if gaps[j, k] < 0.9 and gaps[:, k].argmin() == j:
                ends = [(values[i], a[j, 0, column]), (values[i + 1], b[k, column])]
                segments[bool(stable[i, j])].append(ends)
    for kind, colour, width in ((False, GREY, 1.1), (True, PALETTE[0], 2.2)):
        label = "stable" if kind else "unstable"
        ax.add_collection(
            LineCollection(segments[kind], colors=[colour], lw=width, label=label, capstyle="round")
        )
    kinds = analysis.bifurcation_kind.values
    for kind, marker, colour in zip(dict.fromkeys(kinds), "osD^vP", PALETTE[1:], strict=False):
        at = kinds == kind
        heights = analysis.bifurcation_state.values[at, column]
        ax.plot(
            analysis.bifurcation_value.values[at],
            heights,
            marker,
            color=colour,
            mec=INK,
            mew=0.5,
            label=kind.replace("_", " "),
        )
    ax.autoscale_view()
    ax.set(xlabel=analysis.attrs["along"], ylabel=literal(name))
    canvas.side_legend(ax)
