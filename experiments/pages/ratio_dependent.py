"""Ko and Ahn (2013)."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

import ensembles
from ensembles import figures
from ensembles.reporting.plots.canvas import PALETTE, side_legend
from experiments.pages.page import Claim, Page, estimate, interval, point, run, tables, titled

# Each file, the outcome in words, and who should be left without and with w.
_OUTCOMES = {
    "coexistence": ("Coexistence", [{"u + v + w"}]),
    "exclusion": ("Competitive exclusion", [{"u + v"}]),
    "bistability": ("Under strong competition the start decides", [{"u + v", "u + w"}]),
    "total_extinction": ("Total extinction", [{"none"}]),
    "w_destroys": ("A predator drives its rival and the prey extinct", [{"u + v"}, {"none"}]),
    "w_saves": ("A predator saves its rival and the prey", [{"none"}, {"u + v + w"}]),
}
_STATES = ("strong competition", "v dominates", "w dominates", "weak competition")


def _cases(dataset: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    if "with_w" not in dataset.dims:
        return [("", dataset)]
    return [("without w: ", dataset.sel(with_w=0)), ("with w: ", dataset.sel(with_w=1))]


def _claims(runs: dict[str, xr.Dataset]) -> Iterator[Claim]:
    for name, (words, expected) in _OUTCOMES.items():
        parts, agrees = [], True
        for (label, one), wanted in zip(_cases(runs[name]), expected, strict=True):
            left = Counter(
                " + ".join(one["species"].values[row > 1e-4].tolist()) or "none"
                for row in one.final.values
            )
            parts.append(
                label
                + ", ".join(
                    f"{who} in {n} of {one.sizes['path']}" for who, n in sorted(left.items())
                )
            )
            agrees &= set(left) == wanted
        yield words, "possible", "; ".join(parts), agrees


def _well_mixed() -> Iterator[list[str]]:
    usual = (0.5, 0.2, 0.2)
    further = {
        "bistability": [(0.5, 0.3, 0.1), (0.5, 0.1, 0.3)],
        "w_destroys": [usual, (0.5, 0.2, 0)],
        "w_saves": [usual, (0.5, 0.2, 0), (0.5, 0.3, 0.1)],
    }
    for name in _OUTCOMES:
        for start in further.get(name, [usual]):
            experiment = tables(
                f"ratio_{name}",
                space=None,
                sweep=None,
                initial=dict(zip("uvw", start, strict=True)),
                run={"paths": 1, "t_end": 2000, "dt": 0.01},
            )
            values = point(list(experiment["parameters"].values()))
            yield [
                name.replace("_", " "),
                values,
                point(start),
                point(ensembles.run(experiment).final[0]),
            ]


def _states(sweep: xr.Dataset) -> xr.DataArray:
    v, w = (
        estimate(sweep, "invasion_rate", name).sel(bound="value", drop=True) > 0 for name in "vw"
    )
    return 1 * v + 2 * w


def _competition_map(states: xr.DataArray, ax: Axes) -> None:
    colours = [PALETTE[i] for i in (4, 0, 1, 7)]
    ax.pcolormesh(
        states.alpha2, states.beta1, states.T, cmap=ListedColormap(colours), vmin=-0.5, vmax=3.5
    )
    ax.set(xlabel="alpha2", ylabel="beta1")
    side_legend(
        ax, handles=[Patch(color=c, label=s) for c, s in zip(colours, _STATES, strict=True)]
    )


def build() -> Page:
    page = Page(
        "ratio_dependent",
        "Two ratio-dependent predators in space",
        "Ko and Ahn (2013), *A diffusive one-prey and two-competing-predator system with a "
        "ratio-dependent functional response: I*, Journal of Mathematical Analysis and "
        "Applications. We had only its first pages, so we test the outcomes that its abstract "
        "names, and claim nothing about its theorems. **All parameter values are ours.** The "
        "model is `ratio_dependent`; the files are `experiments/ratio_*.toml`.",
    )
    runs = {name: run(f"ratio_{name}") for name in _OUTCOMES}
    states = _states(run("ratio_competition_map"))
    # With A₁ = A₂ = α₁ = β₂ = 1, w invades where α₂ < 1 and v where β₁ < 1.
    matching = int((states == 1 * (states.beta1 < 1) + 2 * (states.alpha2 < 1)).sum())
    kinds = len(np.unique(states))
    counted = (
        f"{kinds} states; {matching} of {states.size} points as our invasion conditions predict"
    )
    page.text(
        "## Claims",
        "Who is left (above 10⁻⁴) at the end, from random fields on 128 cells. The first and "
        "third rows are outcomes that the competition states imply.",
    )
    page.claims(
        [
            *_claims(runs),
            ("Four competition states", "4", counted, kinds == 4 and matching == states.size),
        ]
    )
    page.text("## Well-mixed limits", "With m₁ = α₁ = β₂ = 1 and b₁ = b₂ = 0.5.")
    page.table(["Outcome", "(c₁, c₂, m₂, α₂, β₁)", "Start", "State at t = 2000"], _well_mixed())
    page.text("## Figures")
    lasts = {name.replace("_", " "): _cases(dataset)[-1][1] for name, dataset in runs.items()}
    page.figure(
        "outcomes",
        "Spatial means in the six outcomes.",
        [titled(figures.paths, one, name) for name, one in lasts.items()],
    )
    early = lasts["w saves"].sel(time=slice(15))
    page.figure(
        "fields",
        "One path of “w saves” in space and time.",
        [partial(figures.field, early, species=name) for name in "uvw"],
    )
    page.figure(
        "competition",
        "The four states, from the signs of the simulated invasion rates. By our derivation, with "
        "Aᵢ = mᵢ/bᵢ − 1, w invades where α₂A₁/α₁ < A₂ and v where β₁A₂/β₂ < A₁.",
        [partial(_competition_map, states)],
    )
    noisy = run("ratio_w_saves_noise")
    half = interval(noisy.critical_sigma.sel(criterion="extinction_probability", subject="u"))
    page.figure(
        "noise",
        "“w saves” under multiplicative noise, well mixed. The risk that the prey is lost by t = "
        f"200 passes 50% at σ = {half}: the rescued state shares the plane with total extinction, "
        "and noise finds the way across.",
        [
            partial(figures.across_sweep, noisy, statistic="extinction_probability", species="u"),
            partial(figures.survival, noisy, species="u"),
        ],
        2,
    )
    return page
