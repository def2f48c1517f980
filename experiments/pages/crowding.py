"""Kumar, Das, Lakshminarayan and Reddy (2019)."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import ensembles
from ensembles import figures
from experiments.pages.page import (
    Claim,
    Page,
    bifurcations,
    estimate,
    interior,
    interval,
    point,
    rounds_to,
    run,
    tables,
    titled,
)


def _at(example: int, **values: float) -> dict:
    return tables(f"crowding_example{example}", parameters=values, sweep=None)


def _listed(values: np.ndarray) -> str:
    return " and ".join(f"{value:.6f}" for value in values)


def _example1(along: xr.Dataset) -> Iterator[Claim]:
    p, hopf = tables("crowding_example1")["parameters"], bifurcations(along, "hopf")
    formula, found = (
        p["d"] * (p["theta"] + p["k"]) / (p["e"] * p["k"]),
        bifurcations(along, "transcritical"),
    )
    yield (
        "Transcritical at β = d(θ + k)/(ek), Ex. 1",
        f"{formula:.6f}",
        _listed(found),
        bool(np.allclose(found, formula)),
    )
    yield "Ex. 1: stable up to β =", "0.66", _listed(hopf[:1]), rounds_to(hopf[0], "0.66")
    yield (
        "Ex. 1: Hopf, and stable again, at β =",
        "1.8",
        _listed(hopf[1:]),
        rounds_to(hopf[1], "1.8"),
    )
    there = interior(ensembles.analyze(_at(1, beta=1.8)))
    trace = float(there.eigenvalues.real.sum())
    yield (
        "Ex. 1: the equilibrium at β = 1.8",
        "(1.8451, 5.3368)",
        point(there.state[0], 7),
        rounds_to(there.state, "1.8451", "5.3368"),
    )
    yield "Ex. 1: the trace there", "≈ 0", f"{trace:+.5f}", abs(trace) < 0.005
    yield from _determinant(there)
    yield _stability_condition(along)


def _stability_condition(along: xr.Dataset) -> Claim:
    p, states = tables("crowding_example1")["parameters"], along.branch_state
    x, y = (states.sel(species=name) for name in "xy")
    meets = (y > 0) & (along["along"] * p["k"] * y < p["r"] * p["theta"] * x)
    stable = along.branch_growth_rate < 0
    return (
        "The interior equilibrium is stable if β < βˢ = rθx/(ky)",
        "always",
        f"on Ex. 1, at {int((meets & stable).sum())} of the {int(meets.sum())} values of β that "
        f"meet it, and at {int(((y > 0) & ~meets & stable).sum())} that do not",
        bool(meets.any() and not (meets & ~stable).any()),
    )


def _determinant(there: xr.Dataset) -> Iterator[Claim]:
    p, beta, (x, y) = tables("crowding_example1")["parameters"], 1.8, there.state.values[0]
    r, k, e, gamma, prey, crowd = p["r"], p["k"], p["e"], p["gamma"], p["theta"] + x, p["L"] + y
    formula = (
        beta**2 * k * p["theta"] * e * x * y * crowd**2
        + beta * k * gamma * x * y**2 * prey * (y - crowd)
        + r * gamma * x * y * prey**3 * crowd
    ) / (k * prey**3 * crowd**2)
    true = float(there.eigenvalues.values.prod().real)
    yield "Ex. 1: det J there", "0.1174", f"{true:.6f}", rounds_to(true, "0.1174")
    yield (
        "The formula for det J, there",
        f"it gives {formula:.6f}",
        f"{true:.6f}; its last term needs L for L + y",
        bool(np.isclose(formula, true, rtol=1e-6)),
    )


def _example2(noisy: xr.Dataset) -> Iterator[Claim]:
    analysis = ensembles.analyze({"model": "crowding"})
    exponent = estimate(noisy, "lyapunov_exponent")
    yield (
        "Ex. 2 is stable under its noise (we read: almost surely)",
        "asymptotically stable",
        f"Lyapunov exponent {interval(exponent)}",
        bool(exponent[2] < 0),
    )
    proved, exact = (
        float(analysis[f"{kind}_noise_limit"].sel(intensity="sigma2"))
        for kind in ("sufficient", "exact")
    )
    yield (
        "Thm 7 suffices for mean-square stability",
        "σᵢ² ≤ −2Jᵢᵢ",
        f"on Ex. 2 it allows σ₂ < {proved:.6f}; the exact limit is {exact:.6f}",
        proved <= exact,
    )
    y = float(interior(analysis).state[0, 1])
    roots = np.roots(_printed_cubic(r=0.2, k=50, b=0.214, e=0.628, t=10, big_l=0.5, d=0.06, g=0.05))
    real = np.sort(roots[np.isreal(roots)].real)
    yield (
        "The cubic (5.1) gives the equilibrium's y, Ex. 2",
        f"its real roots: {point(real, 5)}",
        f"{y:.6f}",
        bool(np.isclose(real, y, rtol=1e-3).any()),
    )


def _printed_cubic(
    r: float, k: float, b: float, e: float, t: float, big_l: float, d: float, g: float
) -> list[float]:
    """ρ₁ to ρ₄ of (5.1), term by term as printed; b, t and g are β, θ and γ."""
    c, net = t * e * b * r, e * b - d
    return [
        b * (net - g) ** 2,
        c * (k * (d + g) + t * g - e * b * k) + 2 * b * big_l * net * (net - g),
        (big_l * net) ** 2
        + c * (t * d * (2 * big_l + 1) + t * big_l * g + 2 * big_l * k * (d - e * b)),
        c * big_l * (t * big_l * d + k * g + big_l * k * d - e * b * k),
    ]


def _examples_3_and_4(along4: xr.Dataset) -> Iterator[Claim]:
    stable = [
        bool(interior(ensembles.analyze(_at(3, gamma=g))).stable.all()) for g in (0.01, 0.1, 0.2)
    ]
    hopf = bifurcations(ensembles.analyze(_at(3), "gamma=0.005:0.25"), "hopf")
    words = ", ".join("stable" if s else "unstable" for s in stable)
    yield (
        "Ex. 3: raising γ (0.01, 0.1, 0.2) stabilises",
        "unstable to stable",
        f"{words}; Hopf at γ = {_listed(hopf)}",
        not stable[0] and stable[-1],
    )
    printed = {
        0.314: [
            ("source", "0.00879", "0.04584"),
            ("saddle", "81.9137", "109.0935"),
            ("sink", "417.9748", "109.1915"),
        ],
        0.514: [("source", "0.00458", "0.0239")],
    }
    for beta, expected in printed.items():
        found = interior(ensembles.analyze(_at(4, beta=beta)))
        for (kind, *state), own, values in zip(
            expected, found["kind"].values, found.state.values, strict=True
        ):
            yield (
                f"Ex. 4, β = {beta}: a {kind}",
                f"({', '.join(state)})",
                f"{own} at {point(values, 7)}",
                own == kind and rounds_to(values, *state),
            )
    fold = bifurcations(along4, "fold")
    yield "Ex. 4: the saddle-node is at β =", "0.514", _listed(fold), rounds_to(fold, "0.514")


def _theorems(sweep: xr.Dataset) -> Iterator[Claim]:
    p = tables("crowding_permanence")["parameters"]
    bound = (
        np.maximum(sweep.initial.sel(species="x").values, p["k"]) * (p["r"] + 1) / min(1, p["d"])
    )
    late = sweep.trajectory.sel(time=slice(2000, None)).sum("species").max("time").values
    worst = float((late / bound).max())
    yield (
        "Thm 2: x + y is in the end at most M(r + 1)/min(1, d)",
        "always",
        f"at most {worst:.1%} of the bound, in {late.size:,} random starts",
        worst <= 1,
    )
    lost = (sweep.final.sel(species="y") < 1e-6).mean("path")
    shares = ", ".join(f"{float(share):.0%} at β = {float(share.beta):g}" for share in lost)
    yield (
        "Thm 3: permanent without condition",
        "always",
        f"the predator is lost from {shares}",
        not lost.any(),
    )


def _the_map() -> Iterator[Claim]:
    def prey_alone(r: float, beta: float | str) -> str:
        analysis = ensembles.analyze(
            {"model": "crowding_map", "parameters": {"r": r, "beta": beta}}
        )
        return analysis.isel(equilibrium=1)["kind"].item()

    for part, kind, condition, beta, rates, remark in [
        ("i", "sink", "r > 0 and β < β′", 0.1, (0.8, 2.2), "; it also needs r < 2"),
        ("ii", "source", "r < 0 and β > β′", 0.2, (-0.5,), ""),
        ("iii", "saddle", "r > 0 and β > β′", 0.2, (0.8, 2.2), "; it also needs r < 2"),
        (
            "iv",
            "non-hyperbolic",
            "r = 1 and β = β′",
            "d*(theta + k)/(e*k)",
            (1,),
            "; r plays no part",
        ),
    ]:
        kinds = {r: prey_alone(r, beta) for r in rates}
        yield (
            f"Thm 4 ({part}): (k, 0) under the map, if {condition}",
            kind,
            ", ".join(f"{own} at r = {r}" for r, own in kinds.items()) + remark,
            set(kinds.values()) == {kind},
        )
    turn = bifurcations(
        ensembles.analyze({"model": "crowding_map"}, "beta=0.2:0.8"), "neimark_sacker"
    )
    yield (
        "Cor. 2: the map has a Hopf (Neimark–Sacker) point",
        "no value",
        f"β = {_listed(turn)} on Ex. 1",
        len(turn) == 1,
    )


def _with_equilibria(dataset: xr.Dataset, beta: float, ax: Axes) -> None:
    figures.phase_plane(dataset.sel(beta=beta), ax).set_title(f"β = {beta}")
    found = interior(ensembles.analyze(_at(4, beta=beta)))
    for kind, state in zip(found["kind"].values, found.state.values, strict=True):
        ax.plot(*state, "o", color="black", mfc="black" if kind == "sink" else "white", zorder=5)
        ax.annotate(kind, state, xytext=(4, 6), textcoords="offset points")


def _series_and_planes(dataset: xr.Dataset, name: str, letter: str, until: float) -> list:
    each = [(dataset.sel({name: value}), f"{letter} = {value:g}") for value in dataset[name].values]
    series = [
        titled(figures.paths, one.isel(kept_path=[0]).sel(time=slice(until)).pipe(_one_path), title)
        for one, title in each
    ]
    return [
        *series,
        *(titled(figures.phase_plane, one.isel(kept_path=slice(3)), "") for one, _ in each),
    ]


def _one_path(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.assign(state_mean=dataset.trajectory.isel(kept_path=0))


def build() -> Page:
    page = Page(
        "crowding",
        "Crowding among predators",
        "Kumar, Das, Lakshminarayan and Reddy (2019), *Crowding effects and depletion mechanisms "
        "for population regulation in prey-predator intraspecific competition model*, "
        "Computational Ecology and Software. The models are `crowding` and `crowding_map`; the "
        "files are `experiments/crowding_*.toml`. All starts are ours, as are Example 3's other "
        "parameters, which the paper does not give: we take Example 2's.",
    )
    first, second, third, fourth = (run(f"crowding_example{i}") for i in (1, 2, 3, 4))
    along1, along4 = (
        ensembles.analyze(_at(1), "beta=0.05:3"),
        ensembles.analyze(_at(4), "beta=0.2:0.6"),
    )
    page.text("## Claims")
    page.claims(
        [
            *_example1(along1),
            *_example2(second),
            *_examples_3_and_4(along4),
            *_theorems(run("crowding_permanence")),
            *_the_map(),
        ]
    )
    page.text(
        "The paper's qualitative picture holds: predation destabilises, crowding stabilises, and "
        "Example 4's equilibria are right to every printed digit. Its two values of β in Example "
        "4 lie either side of the saddle-node. Theorem 7 is correct where its inequalities are "
        "strict; Example 2's σ₂ = 0.2 lies outside them, and what Figure 4 shows is almost-sure "
        "convergence. The paper claims no more for it, and it is not stable in mean square: the "
        f"rate is {float(estimate(second, 'ms_rate_exact')[0]):+.6f}, and by resampling "
        f"{interval(estimate(second, 'ms_rate_estimate'))}. "
        "The proof of Theorem 2 needs e ≤ 1, which the examples satisfy.",
        "Two apparent misprints do not enter the table. The map (6.1) lacks the factor e that its "
        "own Jacobian has, and we keep e. In Theorem 5, φ(−1) begins with 3 where 1 + B + C gives "
        "4, so we classify by eigenvalues.",
        "## Figures",
    )
    page.figure(
        "example1",
        "Example 1 (Figures 1 to 3): one path, and three in the plane.",
        _series_and_planes(first, "beta", "β", 300),
    )
    panels = [
        titled(figures.bifurcation_diagram, a, f"Example {i}")
        for i, a in ((1, along1), (4, along4))
    ]
    page.figure("bifurcations", "The equilibria along β.", panels, 2)
    lost = interval(estimate(second, "extinction_probability", "y"))
    panels = [partial(figures.paths, second), partial(figures.mean_square, second)]
    page.figure(
        "example2",
        "Example 2 (Figure 4). Most paths converge, but this noise does not vanish at zero, and "
        f"from (30, 8) it drives the predator there in a share {lost} of paths.",
        panels,
        2,
    )
    panels = [partial(figures.growth_rates, run("noise_sweep"))]
    page.figure("noise_sweep", "Example 2's linearisation as the predator's noise rises.", panels)
    page.figure(
        "example3", "Example 3 (Figures 5 to 7).", _series_and_planes(third, "gamma", "γ", 1000)
    )
    panels = [partial(_with_equilibria, fourth, beta) for beta in fourth.beta.values]
    page.figure(
        "example4", "Example 4 (Figures 8 and 9): paths and the interior equilibria.", panels, 2
    )
    orbits = run("crowding_map_orbits")
    panels = [partial(figures.orbit_diagram, orbits, species=name) for name in "xy"]
    page.figure(
        "orbits",
        "The map's orbit diagram, on Example 1's values. At the far right the map sends x below "
        "zero, where we stop it.",
        panels,
        2,
    )
    return page
