"""Lara and Rebaza (2012)."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import ensembles
from ensembles import figures
from ensembles.statistics.intervals import mean_of
from experiments.pages.page import (
    Claim,
    Page,
    bifurcations,
    estimate,
    interior,
    interval,
    point,
    run,
)

_NAMES = ("K1", "K2", "a1", "b1", "c1", "d1", "a2", "b2", "c2", "d2")
_SETS = [
    (2, 3, 3, 1, 1, 0.2, 2.5, 1, 1, 0.2),
    (1, 1, *[1, 0.2, 1, 1] * 2),
    (4, 4, *[0.5, 0.2, 1, 0.1] * 2),
]
_STARTS = 400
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


def _whole_paths(values: tuple[float, ...]) -> xr.Dataset:
    """From starts far inside and far outside the equilibria."""
    return ensembles.run(
        {
            "model": "transitions",
            "parameters": dict(zip(_NAMES, values, strict=True)),
            "initial": {name: {"loguniform": [1e-3, 30]} for name in "xy"},
            "run": {
                "paths": _STARTS,
                "keep_paths": _STARTS,
                "t_end": 200,
                "dt": 0.002,
                "scheme": "rk4",
            },
            "analysis": {"invasion": False, "stability": False},
        }
    )


def _global_claims() -> Iterator[Claim]:
    runs = [_whole_paths(values) for values in _SETS]
    starts = f"{_STARTS * len(runs):,} random starts"
    crossed = sum(int((one.zero_hits.sum("species") > 0).sum()) for one in runs)
    yield (
        "The positive quadrant is invariant",
        "always",
        f"{crossed} of {starts} left it",
        not crossed,
    )
    outside = among = 0
    for one, (k1, k2, a1, b1, _, _, a2, b2, _, _) in zip(runs, _SETS, strict=True):
        x, y = (one.trajectory.sel(species=name).values for name in "xy")
        competes = (one.minimum.values > [a2 / b2, a1 / b1]).all(axis=1)
        is_within = (x <= np.maximum(x[:, :1], k1)) & (y <= np.maximum(y[:, :1], k2))
        among, outside = among + competes.sum(), outside + (competes & ~is_within.all(axis=1)).sum()
    yield (
        "Under competition, x ≤ max(x₀, K₁) and y ≤ max(y₀, K₂)",
        "always",
        f"{outside} of the {among} paths that competed throughout passed a bound",
        bool(among and not outside),
    )
    resting = sum(
        int((abs(one.trajectory.diff("time")[:, -20:]) < 1e-6).all(["time", "species"]).sum())
        for one in runs
    )
    yield (
        "There are no periodic solutions",
        "in the abstract; we have not seen the conditions",
        f"{resting:,} of {starts} came to rest, so our sets show no attracting one",
        None,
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
            *_global_claims(),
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
