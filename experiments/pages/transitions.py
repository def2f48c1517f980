"""Lara and Rebaza (2012)."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import ensembles
from ensembles import figures
from ensembles.statistics.intervals import mean_of
from experiments.pages.page import Page, bifurcations, estimate, interior, interval, point, run

_NAMES = ("K1", "K2", "a1", "b1", "c1", "d1", "a2", "b2", "c2", "d2")
_SETS = [
    (2, 3, 3, 1, 1, 0.2, 2.5, 1, 1, 0.2),
    (1, 1, *[1, 0.2, 1, 1] * 2),
    (4, 4, *[0.5, 0.2, 1, 0.1] * 2),
]
_INTERACTIONS = ("mutualism", "competition", "host_parasite")


def _switches(dataset: xr.Dataset) -> np.ndarray:
    """Passages between the sinks for each path, per 100 time units after the burn-in.

    A path has arrived once one species is three times the other, so wavering does not count.
    """
    late = dataset.trajectory.sel(time=slice(200, None))
    ratio = np.log(late.sel(species="x", drop=True) / late.sel(species="y", drop=True)).values
    sides = (np.sign(row[abs(row) > np.log(3)]) for row in ratio)
    return (
        np.array([np.count_nonzero(np.diff(side)) for side in sides])
        * 100
        / np.ptp(late.time.values)
    )


def _one_path(dataset: xr.Dataset, ax: Axes) -> None:
    first = dataset.isel(kept_path=[0])
    figures.paths(first.assign(state_mean=first.trajectory[0]), ax).set_title(
        f"One path at sigma = {float(dataset.sigma):g}"
    )


def build() -> Page:
    page = Page(
        "transitions",
        "Transitions between interactions",
        "Lara and Rebaza (2012), *Dynamics of transitions in population interactions*, Nonlinear "
        "Analysis: Real World Applications. We had only its first pages, so we test what they "
        "say, and claim nothing about its theorems. **All parameter values are ours**, and so is "
        "the noise. The model is `transitions`; the files are `experiments/transitions_*.toml`.",
    )
    rows, at_sinks, boundaries = [], set(), []
    for values in _SETS:
        analysis = ensembles.analyze(
            {"model": "transitions", "parameters": dict(zip(_NAMES, values, strict=True))}
        )
        edge = analysis.state.values[(analysis.state == 0).any("species").values]
        boundaries.append(
            len(edge) == 3 and np.allclose(edge, [(0, 0), (0, values[1]), (values[0], 0)])
        )
        inside = interior(analysis)
        for kind, state, observed in zip(
            inside["kind"].values, inside.state, inside.observed, strict=True
        ):
            interaction = observed.idxmax().item().replace("_", "–")
            rows.append([point(values), point(state, 7), kind, interaction])
            at_sinks |= {interaction} if kind == "sink" else set()
    along = ensembles.analyze({"model": "transitions"}, "a1=1:5")
    folds, count = bifurcations(along, "fold"), sum(row[0] == point(_SETS[0]) for row in rows)
    page.text("## Claims")
    page.claims(
        [
            (
                "Boundary equilibria",
                "(0, 0), (K₁, 0), (0, K₂)",
                f"these in {sum(boundaries)} of {len(_SETS)} sets",
                all(boundaries),
            ),
            (
                "An equilibrium can be any of the three interactions",
                "possible",
                f"sinks of {', '.join(sorted(at_sinks))}",
                len(at_sinks) == 3,
            ),
            (
                "The number of equilibria changes with the parameters",
                "possible",
                f"folds at a₁ = {' and '.join(f'{v:.6f}' for v in folds)}; {count} solutions P₃ "
                "between",
                len(folds) > 0,
            ),
        ]
    )
    page.text("## Interior equilibria")
    page.table(["(K₁, K₂, a₁, b₁, c₁, d₁, a₂, b₂, c₂, d₂)", "State", "Kind", "Interaction"], rows)
    basins, noisy = run("transitions_basins"), run("transitions_noise")
    shares = " and ".join(
        f"{interval(share)} reach {point(state, 4)}"
        for share, state in zip(basins.attractor_share, basins.attractor_low, strict=True)
    )
    page.figure(
        "basins",
        f"The first set. Of starts uniform on [0.1, 5]², {shares}.",
        [partial(figures.basins, basins), partial(figures.bifurcation_diagram, along)],
        2,
    )
    page.text(
        "## Under multiplicative noise",
        "Shares of time from t = 200 to 400, starting at the sink where x dominates. A switch is "
        "a passage from x > 3y to y > 3x or back, seen every 0.25 time units.",
    )
    each = [noisy.sel(sigma=sigma) for sigma in noisy.sigma.values]
    page.table(
        ["σ", "Mutualism", "Competition", "Host–parasite", "x > y", "Switches in 100 time units"],
        (
            [
                f"{float(one.sigma):g}",
                *(
                    interval(estimate(one, "time_average", name))
                    for name in (*_INTERACTIONS, "x_dominates")
                ),
                interval(np.maximum(mean_of(_switches(one)), 0)),
            ]
            for one in each
        ),
    )
    page.figure(
        "switching",
        "Switching between the sinks.",
        [
            partial(_one_path, each[-1]),
            partial(figures.phase_plane, each[-1].isel(kept_path=slice(2))),
        ],
        2,
    )
    return page
