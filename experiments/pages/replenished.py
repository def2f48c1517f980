"""Sarma, Pattabhiramacharyulu and Lalitha."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import ensembles
from ensembles.reporting.plots.canvas import PALETTE
from experiments.pages.page import Page, run, tables

_WINDOW = 0.4


def _closed_form(result: xr.Dataset) -> xr.DataArray:
    """Equation (2.10), with N₀ = (1, 0.5) and a₁ = a₁₁ = a₁₂ = 1."""
    t, a2 = result["time"], result.a2
    first, second = np.expm1(t), 0.5 * np.expm1(a2 * t) / a2
    prey = np.exp(t) * (1 - first - second)
    predator = 0.5 * np.exp(a2 * t) * (1 - result.a22 * second + result.a21 * first)
    return xr.concat(xr.broadcast(prey, predator), result["species"])


def _conclusions(curves: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """Each conclusion as we read it, and the cases in which it holds."""
    window = curves.sel(time=slice(_WINDOW + 1e-9))
    change, steps = window.isel(time=-1) - window.isel(time=0), window.diff("time")
    prey, predator = change.sel(species="N1", drop=True), change.sel(species="N2", drop=True)
    steeper, flatter = (predator.diff("a2") > 0).all("a2"), (predator.diff("a22") < 0).all("a22")
    yield "1. A lower a₂ makes N₂ less steep", steeper
    yield "2. N₁ and N₂ both decrease", (steps < 0).all(["time", "species"])
    yield "3. For a₂₁ < 1, N₂ falls more slowly than N₁", (predator > prey).sel(a21=0.1)
    yield "3. … and is steeper with a₂, less steep with a₂₂", (steeper & flatter).sel(a21=0.1)
    yield (
        "4. For a₂₁ = 1, N₂ is steeper with a₂, and falls faster with a₂₂",
        (steeper & flatter).sel(a21=1),
    )
    yield "5. For a₂₁ > 1, N₂ increases", (steps.sel(species="N2", a21=1.5) > 0).all("time")
    yield "6. N₁ falls faster than N₂", prey < predator
    yield "6. … and more slowly for a₂₁ > 1", prey.sel(a21=1.5) > prey.sel(a21=1) + 1e-9
    yield "7. A higher a₂₂ makes N₂ fall faster", flatter
    for name, slope in (("a2", "a₂"), ("a22", "a₂₂"), ("a21", "a₂₁")):
        yield f"Trend index: a higher {slope} lowers N₁", (prey.diff(name) < -1e-9).all(name)
    yield "Trend index: a higher a₂₁ makes N₂ steeper", (predator.diff("a21") > 0).all("a21")


def _count(holds: xr.DataArray) -> str:
    return f"{int(holds.sum())} of {holds.size}: " + ("agrees" if holds.all() else "**differs**")


def _curves(result: xr.Dataset, ax: Axes) -> None:
    for name, colour in zip(result["species"].values, PALETTE, strict=False):
        ax.plot(
            result["time"], result.solution.sel(species=name), color=colour, label=f"{name}, true"
        )
        ax.plot(
            result["time"],
            result.approximation.sel(species=name),
            "--",
            color=colour,
            label=f"{name}, procedure",
        )
    ax.set(xlabel="time", ylim=(-0.1, 1.8), title=f"a21 = {float(result.a21):g}")
    if result.a21 < 1:
        ax.legend(loc="upper left", ncols=2, fontsize=7)


def build() -> Page:
    page = Page(
        "replenished",
        "The four-stage recursive procedure",
        "Sarma, Pattabhiramacharyulu and Lalitha, *A recursive approach for prey-predator "
        "eco-system incorporating death rate for predator*. The model is `replenished`; the file "
        "is `experiments/replenished_grid.toml`, the paper's grid of 48 points. The paper gives "
        "no a₁₁, and **a₁₁ = 1 is ours**. It speaks of a death rate for the predator, but calls "
        "a₂ a growth rate and gives it a plus sign; we keep the sign as printed.",
    )
    result, stepped = (
        ensembles.recursive_approximation(tables("replenished_grid")),
        run("replenished_grid"),
    )
    gap = float(abs(result.approximation - _closed_form(result)).max())
    check = float(abs(result.solution.values - stepped.state_mean.values).max())
    page.text("## Claims")
    page.claims(
        [
            (
                "The procedure gives the closed form (2.10)",
                "equal",
                "within 1e-8" if gap < 1e-8 else f"off by {gap:.1e}",
                gap < 1e-8,
            )
        ]
    )
    valid, negative = result.valid_until, result.negative_from
    page.text(
        "Over the grid, the procedure stays within 1% of the true solution until a time between "
        f"{float(valid.min()):.4f} and {float(valid.max()):.4f}, and turns negative between "
        f"{float(negative.min()):.4f} and {float(negative.max()):.4f}. It is a short-time "
        "approximation. The true solution is SciPy's, which our RK4 run matches "
        f"{'within 1e-8' if check < 1e-8 else f'only to {check:.1e}'}.",
        "## The seven conclusions and the trend index",
        "They are drawn from graphs that we do not have, so the reading is ours: steepness is "
        f"the signed change from t = 0 to {_WINDOW}, while the approximation is still positive. A "
        "conclusion agrees if it holds in every case. Those that differ may owe it to our a₁₁, "
        "or to the sign of a₂. The trend index's other two entries repeat conclusions 1 and 3.",
    )
    both = zip(_conclusions(result.approximation), _conclusions(result.solution), strict=True)
    page.table(
        ["Printed conclusion", "In the approximation", "In the true solution"],
        ([words, _count(a), _count(b)] for (words, a), (_, b) in both),
    )
    panels = [partial(_curves, result.sel(a2=0.5, a22=0.5, a21=a21)) for a21 in result.a21.values]
    page.figure("curves", "The procedure and the true solution at a₂ = a₂₂ = 0.5.", panels)
    return page
