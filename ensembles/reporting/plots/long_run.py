"""Stationary and quasi-stationary laws."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from ensembles.arrays import Floats
from ensembles.model.constants import constants_for
from ensembles.reporting.plots import canvas
from ensembles.reporting.plots.bins import OUTER, bins_of, scale_of, spans_decades
from ensembles.reporting.plots.canvas import INK, PALETTE, drawable, literal, plot
from ensembles.reporting.plots.persistence import each_line
from ensembles.statistics.view import View
from ensembles.theory.density import exact_density

_MOST_KEPT, _MOST_FINAL = 2000, 100_000


@plot
def stationary_density(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """One point's density after the burn-in; dashed, the exact one of a model with one variable.

    A law that spans decades is drawn as the density of log₁₀ x.
    """
    view, name = (
        View(one := canvas.last_point(dataset, ax)),
        canvas.chosen_species(dataset, species),
    )
    canvas.require(one, view.stored("stationary_density"))
    parts = ("stationary_density", "density_low", "density_high")
    heights, low, high = (view.by_point(n)[0, view.variables.index(name)] for n in parts)
    masses = np.nan_to_num(drawable(heights * (high - low)))
    zeros = view.estimate("stationary_zero_share", name)[0, 0]
    ax.set_xlabel(literal(name) + f" ({100 * zeros:.2g}% at exactly zero)" * bool(zeros > 0.001))
    shares = masses.cumsum() / max(masses.sum(), 1e-300)
    shown = (shares > OUTER) & (shares - masses / max(masses.sum(), 1e-300) < 1 - OUTER)
    if (
        not shown.any()
        or not np.isfinite(edges := drawable(np.append(low[shown], high[shown][-1]))).all()
    ):
        ax.text(0.5, 0.5, "no density", ha="center", transform=ax.transAxes)
        return
    tenth, middle = (high[np.searchsorted(shares, share)] for share in (0.1, 0.5))
    in_logs = spans_decades(edges[0], tenth, middle, edges[-1])
    heights = masses[shown] / np.diff(np.log10(edges) if in_logs else edges)
    ax.stairs(heights, edges, fill=True, color=PALETTE[0], alpha=0.45)
    x = (np.geomspace if in_logs else np.linspace)(edges[0], edges[-1], 400)
    if (exact := _exact(view, x)) is not None:
        ax.plot(x, exact * (x * np.log(10) if in_logs else 1), color=INK, ls="--", lw=1.1)
    ax.set(xscale="log" if in_logs else "linear", ylabel="density" + " a decade" * bool(in_logs))
    # Paths that have all but died out fill bins too narrow to see, and would flatten the rest.
    widths = np.diff(np.log10(edges) if in_logs else edges)
    ax.set_ylim(0, 1.15 * heights[widths >= min(1e-3 * widths.sum(), widths.max())].max())


def _exact(view: View, x: Floats) -> Floats | None:
    system, one = view.system, view.dataset
    if (
        len(view.variables) > 1
        or view.spec.drawn
        or view.spec.space
        or view.spec.persistence.absorb
    ):
        return None
    model, swept = system.models[view.noise_kinds[0]], system.experiment.sweep.parameters
    if not all(name in one.coords for name in swept):
        return None
    constants = constants_for(system, {name: one[name].item() for name in swept}, 1, str)
    constants = constants.adding(dict(zip(model.equilibrium, view.equilibria[0], strict=True)))
    return exact_density(model.counted if view.is_counted[0] else model, constants, x)


@plot
def joint_density(dataset: xr.Dataset, ax: Axes, species: list[str] | None = None) -> None:
    """Of two species: over the kept paths after the burn-in, or all paths at the end if more."""
    one = canvas.last_point(dataset, ax)
    if len(pair := list(species or one["species"].values[:2])) != 2:
        raise ValueError("a joint density needs two species")
    spec, both = View(one).spec, one.sel(species=pair)
    late = both.trajectory.isel(
        kept_path=slice(_MOST_KEPT), time=one["time"].values > spec.run.burn_in
    )
    is_more = late.size > both.final.size and not spec.space
    values = late if is_more else both.final.isel(path=slice(_MOST_FINAL))
    states = drawable(values.values.reshape(-1, 2))
    states = states[np.isfinite(states).all(axis=1)]
    ax.set(xlabel=literal(pair[0]), ylabel=literal(pair[1]))
    if len(states):
        count = int(np.clip(len(states) ** 0.33, 8, 60))
        bins, scales = zip(*(_axis_of(own, count) for own in states.T), strict=True)
        counts = np.ma.masked_equal(np.histogram2d(states[:, 0], states[:, 1], bins)[0].T, 0)
        ax.set(xscale=scales[0], yscale=scales[1])
        ax.pcolormesh(*bins, counts, cmap="mako_r", norm=PowerNorm(0.6, 0), rasterized=True)


def _axis_of(values: Floats, count: int) -> tuple[Floats, str]:
    """Its bins and its scale."""
    if scale_of(values) == "log":
        low, high = np.quantile(values, [OUTER, 1 - OUTER])
        return np.geomspace(low, high, count + 1), "log"
    return bins_of(values, count), "linear"


@plot
def quasi_stationary(dataset: xr.Dataset, ax: Axes, species: str | None = None) -> None:
    """The long-run law among the paths that have lost nothing."""
    view, name = View(dataset), canvas.chosen_species(dataset, species)
    canvas.require(dataset, view.stored("quasi_stationary_sample"))
    samples = view.by_point("quasi_stationary_sample")[..., view.variables.index(name)]
    for point, style in each_line(view, ax):
        if len(values := samples[point][np.isfinite(samples[point])]):
            ax.stairs(*np.histogram(values, bins_of(values, 16), density=True), lw=1.2, **style)
    ax.set(xlabel=f"{literal(name)} among survivors", ylabel="density")
