"""Which figures and tables the report has, in which order. What does not apply is left out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ensembles.reporting import tables
from ensembles.reporting.captions import (
    MOST_SPECIES,
    few_points,
    first_few,
    intervals_along,
    level_mark,
)
from ensembles.reporting.critical import crossings_table
from ensembles.reporting.long_run import has_a_long_run, stationarity, verdicts_of
from ensembles.reporting.names import printer, window
from ensembles.reporting.plots.canvas import interval_words
from ensembles.reporting.plots.communities import has_a_choice, invasion_graph
from ensembles.reporting.plots.dynamics import basins, orbit_diagram, paths, phase_plane
from ensembles.reporting.plots.influence import parameter_influence
from ensembles.reporting.plots.long_run import joint_density, quasi_stationary, stationary_density
from ensembles.reporting.plots.persistence import final_distribution, lines_of, risk_curve, survival
from ensembles.reporting.plots.space import field, unevenness
from ensembles.reporting.plots.stability import (
    effective_sample_size,
    growth_rates,
    mean_square,
    stability_map,
    with_equilibrium,
)
from ensembles.reporting.plots.sweeps import across_sweep, map_axes, passes_level
from ensembles.reporting.points import evenly, representatives
from ensembles.reporting.table import Table
from ensembles.reporting.uncertainty import explained
from ensembles.statistics.rare import RISK, TIME
from ensembles.statistics.series import FEWEST_EFFECTIVE_PATHS
from ensembles.statistics.verdicts import CHANGING, PERSISTENCE_ASSUMPTION
from ensembles.statistics.view import View
from ensembles.studies.sensitivity import OUTCOMES
from ensembles.words import listed

Panel = Callable[[Axes], object]
_FEWEST_FOR_A_DISTRIBUTION = 30


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 2
    is_lead: bool = False


Item = Picture | Table | str | None


def sections(view: View) -> dict[str, list[Picture | Table | str]]:
    """Each heading with its contents."""
    if "paths" not in view:
        return {}
    parts: dict[str, Callable[[View], Iterator[Item]]] = {
        "Paths": _dynamics,
        "The stationary distribution": _stationary,
        "Space": _space,
        "Attractors": _attractors,
        "Stability of the equilibrium": _stability,
        "Extinction within the run": _extinction,
        "Rare extinction": _rare,
        "Persistence in the long run": _persistence,
        "Uncertain parameters": _uncertainty,
        "Critical values": lambda view: iter([crossings_table(view)]),
        "Numerical checks": lambda view: iter(
            table(view)
            for table in (
                tables.approximation,
                tables.totals,
                tables.step_check,
                tables.irregular_paths,
            )
        ),
    }
    found = {heading: [item for item in part(view) if item] for heading, part in parts.items()}
    return {heading: items for heading, items in found.items() if items}


def _at(
    view: View, point: int, draw: Callable[..., Axes], titled: bool = True, **options: object
) -> Panel:
    def panel(ax: Axes) -> None:
        draw(view.at(point), ax, **options)
        if titled and view.sweep.names:
            label = view.sweep.label(point)
            ax.set_title(printer(view)(label.replace(", ", "\n") if len(label) > 32 else label))

    return panel


def _each(
    view: View, draw: Callable[..., Axes], subjects: Sequence[str], **options: object
) -> list[Panel]:
    """A panel for each of the first subjects; they share the last one's legend."""
    shown = subjects[:MOST_SPECIES]

    def panel(subject: str, ax: Axes) -> None:
        draw(view.dataset, ax, species=subject, **options)
        if subject != shown[-1] and (legend := ax.get_legend()):
            legend.remove()

    return [partial(panel, subject) for subject in shown]


def _is_random(view: View) -> bool:
    return bool(view.is_sample.any())


def _has_failures(view: View) -> bool:
    return bool((view.estimate("failed_fraction")[:, 0] > 0).any())


def _is_spread_out(view: View) -> bool:
    """Whether paths end apart, on the scale of the species' own start or end."""
    if "final_sd" not in view:
        return False
    ends = abs(view.dataset.state_mean.isel(time=[0, -1]).values).reshape(-1, len(view.variables))
    spread = view["final_sd"][:, 1 : 1 + len(view.variables), 0]
    return bool((spread > 1e-5 * np.fmax.reduce(ends, axis=0)).any())


def _paths_picture(
    view: View, name: str, caption: str, panels: list[Panel], points: list[int]
) -> Picture:
    columns = min(len(points), 3) if len(points) > 1 else 2 + (len(panels) == 3)
    caption += " These are means over space." * bool(view.spec.space)
    return Picture(name, caption, panels, columns)


def _paths_of_each(view: View, name: str, variables: list[str], points: list[int]) -> Picture:
    bands = "a band that holds 90% of the kept ones"
    if view.stored("state_quantile") in view.dataset:
        bands = "bands that hold 50, 90 and 95% of all paths"
    parts = ["a few paths"] * bool(view.spec.run.kept)
    parts += [bands] * (view.stored("state_quantile") in view.dataset or view.spec.run.kept >= 20)
    caption = (
        listed(["The mean over all paths (black)", *parts])
        if _is_random(view)
        else "The solution over time"
    )
    caption += f".{first_few(variables)}"
    panels = [
        _at(view, point, paths, variable == variables[0], species=variable)
        for first in range(0, len(points), 3)
        for variable in variables[:MOST_SPECIES]
        for point in points[first : first + 3]
    ]
    return _paths_picture(view, name, caption, panels, points)


def _dynamics(view: View) -> Iterator[Item]:
    species, sweep, spec = view.variables, view.sweep, view.spec
    points = representatives(sweep, 6 if "noise" in sweep.names else 3)
    if len(species) <= MOST_SPECIES:
        yield _paths_of_each(view, "paths", species, points)
    else:
        if len(view.species) > MOST_SPECIES:
            caption = "The mean of each species over all paths."
            yield _paths_picture(
                view, "paths", caption, [_at(view, p, paths) for p in points], points
            )
        elif view.species:
            yield _paths_of_each(view, "paths", view.species, points)
        if auxiliary := species[len(view.species) :]:
            yield _paths_of_each(view, "auxiliary_paths", auxiliary, points)
    if len(species) - len(spec.environment) > 1 and not spec.space:
        parts = ["a few paths (blue)" if _is_random(view) else "the path (blue)"] * bool(
            spec.run.kept
        )
        parts += ["where paths end (orange)" if _is_random(view) else "its end (orange)"]
        parts += ["the equilibrium x* (cross)"] * bool(
            np.isfinite(view.equilibria[points, :2]).any()
        )
        caption = f"The plane of {listed(species[:2])}: {listed(parts)}."
        caption += " The axes leave out rare excursions." * _is_random(view)
        yield Picture("phase_plane", caption, [_at(view, p, phase_plane) for p in points], 3)
    if (
        spec.map
        and len(sweep.names) == len(sweep.parameters) == 1
        and sweep.size >= 20
        and spec.run.kept
    ):
        yield Picture(
            "orbit_diagram",
            "The states visited once transients have passed.",
            _each(view, orbit_diagram, species),
        )
    species = [name for name in species if name not in spec.environment]
    if sweep.size > 1 and "time_average" in view:
        panels = _each(view, across_sweep, species, statistic="time_average")
        caption = f"Time averages {window(view)}.{intervals_along(view)}{first_few(species)}"
        if _has_failures(view):
            caption += " Paths that failed are left out, and so is a point where all did."
        yield Picture("time_average", caption, panels)
        if observables := view.observables:
            panels = _each(view, across_sweep, observables, statistic="time_average")
            yield Picture(
                "observables",
                f"Time averages of the observables.{intervals_along(view)}{first_few(observables)}",
                panels,
            )
    if (
        spec.run.paths >= _FEWEST_FOR_A_DISTRIBUTION
        and _is_spread_out(view)
        and not has_a_long_run(view)
    ):
        caption = "The distribution at the end, scaled to its peak. The outer 1% is left out."
        yield Picture(
            "distribution",
            caption + few_points(view) + first_few(species),
            _each(view, final_distribution, species),
        )
    yield from (tables.states(view), tables.observables(view))


def _stationary(view: View) -> Iterator[Item]:
    if view.spec.run.burn_in or has_a_long_run(view):
        yield from stationarity(view)
    if not (has_a_long_run(view) and _is_spread_out(view)):
        return
    species = view.species[:MOST_SPECIES]
    if not (points := _with_a_law(view, 6 if len(species) == 1 else 3)):
        return
    panels = [_at(view, p, stationary_density, species=name) for name in species for p in points]
    caption = f"The density of all paths {window(view)}.{first_few(view.species)}"
    caption += " Any dashed line is the exact one." * (len(view.variables) == 1)
    yield Picture("stationary_density", caption, panels, min(max(len(points), 2), 3))
    if len(species) > 1:
        caption = (
            f"The joint density; darker is denser. It rests on the kept paths {window(view)}, "
            "or on all paths at the end if those are more."
        )
        yield Picture("joint_density", caption, [_at(view, p, joint_density) for p in points], 3)
    yield tables.stationary(view)


def _with_a_law(view: View, most: int) -> list[int]:
    """Points that stand for the sweep, of those whose density is more than a transient."""
    spread = view["final_sd"][:, 1 : 1 + len(view.species), 0].max(axis=1)
    has_one = ~np.isin(verdicts_of(view), ("", CHANGING)).all(axis=1)
    has_one &= spread > 1e-3 * np.nanmedian(spread)
    if has_one[usual := representatives(view.sweep, most)].all():
        return usual
    return list(map(int, evenly(np.flatnonzero(has_one), most)))


def _rare(view: View) -> Iterator[Item]:
    known = [name for name in (RISK, TIME) if np.isfinite(view.estimate(name)[:, 0]).sum() > 1]
    panels: list[Panel] = [
        partial(across_sweep, view.dataset, statistic=n, species="") for n in known
    ]
    if panels:
        shown = {RISK: "the risk of a loss by the end", TIME: "the mean time to a loss"}
        caption = f"From split paths: {listed([shown[name] for name in known])}."
        yield Picture("rare_extinction", caption + intervals_along(view), panels)
    if "quasi_stationary_mean" in view:
        caption = "The quasi-stationary distribution: where paths are while nothing has been lost."
        panels = _each(view, quasi_stationary, view.species)
        yield Picture("quasi_stationary", caption + first_few(view.species), panels)
    yield tables.rare_extinction(view)


def _space(view: View) -> Iterator[Item]:
    if not view.spec.space:
        return
    points, species = representatives(view.sweep, 3), view.variables[:MOST_SPECIES]
    if view.spec.run.kept and len(view.spec.space.cells) == 1:
        panels = [_at(view, p, field, species=name) for p in points for name in species]
        yield Picture(
            "fields",
            "The first path, in space and time.",
            panels,
            len(species) if len(species) > 1 else 3,
        )
    elif view.spec.run.kept:
        times = view.dataset["time"].values
        panels = [
            _at(view, points[-1], field, False, species=name, time=t)
            for name in species
            for t in times[[0, len(times) // 4, -1]]
        ]
        yield Picture(
            "fields", f"Snapshots of the first path{view.sweep.where(points[-1])}.", panels, 3
        )
    caption = (
        "Distance from uniformity: the standard deviation over space, averaged over the paths."
        " A curve ends where only rounding is left."
    )
    yield Picture("unevenness", caption, [_at(view, p, unevenness) for p in points], 3)


def _attractors(view: View) -> Iterator[Item]:
    if len(
        points := evenly(np.flatnonzero(np.isfinite(view.estimate("unresolved_share")[:, 0])), 4)
    ):
        caption = "Basins: each start, coloured by where its path ended. Any star is a sink."
        yield Picture("basins", caption, [_at(view, int(p), basins) for p in points])
        yield tables.attractors(view)


def _stability(view: View) -> Iterator[Item]:
    dataset = view.dataset
    if "ms_rate_exact" in view:
        if map_axes(view.sweep):
            caption = (
                "The local verdict at each point; a white one has none. Any solid line is "
                "interpolated where the exact mean-square rate passes zero."
            )
            yield Picture("stability_map", caption, [partial(stability_map, dataset)])
        elif np.isfinite(view.estimate("ms_rate_exact")[:, 0]).sum() > 1:
            caption = (
                "How fast small departures from the equilibrium grow. Below zero, the mean-square "
                "rate means mean-square stability, and the Lyapunov exponent almost-sure stability."
            ) + " The bound is sufficient, not necessary." * ("ms_rate_bound" in view)
            caption += f" {interval_words(2)}" * ("ms_rate_estimate" in view)
            yield Picture("growth_rates", caption, [partial(growth_rates, dataset)])
    is_readable = view.spec.run.paths >= FEWEST_EFFECTIVE_PATHS or not view.spec.space
    # Elsewhere the noise never lets paths rest at x*, or there is none.
    has_rates = np.isfinite(view.estimate("ms_rate_exact")[:, 0]).sum() >= min(2, view.sweep.size)
    is_asked = "equilibrium" in view.noise_kinds or (has_rates and view.moves_at_random)
    if "mean_square_deviation" in dataset and is_readable and is_asked:
        caption = "The mean square distance from x* in the full model"
        caption += ", beside the exact curve of the linearisation" * (
            "mean_square_linear" in dataset
        )
        caption += "." + _is_random(view) * (
            f" {interval_words(len(with_equilibrium(view)))} A curve turns grey if fewer than "
            f"{FEWEST_EFFECTIVE_PATHS} paths carry it: draw no conclusion from that part."
        )
        yield Picture("mean_square", caption, [partial(mean_square, dataset)])
        if _is_random(view) and "ms_rate_estimate" in view:
            caption = (
                f"How many paths carry the mean square distance from x*; the grey area is under "
                f"{FEWEST_EFFECTIVE_PATHS}. Even a large number cannot reveal excursions rarer "
                "than one in all the paths."
            )
            yield Picture(
                "effective_sample_size", caption, [partial(effective_sample_size, dataset)]
            )
    yield from (tables.stability(view), tables.covariances(view))


def _extinction(view: View) -> Iterator[Item]:
    if not view.watched:
        return
    # Where an observable decides, the species' own default thresholds are a side matter.
    species = view.in_any
    at_risk = [
        name for name in species if (view.estimate("extinction_probability", name)[:, 0] > 0).any()
    ]
    if at_risk and _is_random(view):
        panels = (
            _each(view, survival, at_risk)
            if len(at_risk) <= MOST_SPECIES
            else [partial(survival, view.dataset)]
        )
        yield Picture(
            "survival",
            "The share of paths that have not yet reached the threshold. "
            + interval_words(len(lines_of(view)))
            + few_points(view)
            + " A path that fails is left out from then on, so this can differ from the risk."
            * _has_failures(view),
            panels,
        )
    elif _is_random(view):
        yield "No path reached a threshold."
    if at_risk and view.sweep.size > 1:
        panels = _each(view, across_sweep, at_risk, statistic="extinction_probability")
        yield Picture(
            "extinction_probability",
            f"The probability of reaching the threshold by the end.{intervals_along(view)}"
            + level_mark(view, "extinction_probability", at_risk, 0.5, "50%")
            + first_few(at_risk),
            panels,
        )
    if _is_random(view) and view.spec.run.paths >= 100:
        caption = (
            f"How the risk depends on the threshold. {interval_words(len(lines_of(view)))}"
            + " A dotted line marks the one in use." * bool(np.nan_to_num(view.thresholds).any())
        )
        yield Picture(
            "risk_curve",
            caption + few_points(view) + first_few(at_risk or species),
            _each(view, risk_curve, at_risk or species),
        )
    if "extinction_probability" in view and (view["extinction_probability"][..., 0] > 0).any():
        yield tables.extinction(view)
        caption = "The commonest sets of species that never reached their thresholds."
        yield tables.ranked(view, "community", "survivors", caption)
        yield tables.ranked(
            view,
            "extinction_order",
            "order",
            "The commonest orders of the first three extinctions.",
        )


def _persistence(view: View) -> Iterator[Item]:
    if "invasion_rate" in view or "persisting_share" in view:
        yield PERSISTENCE_ASSUMPTION
    if np.isfinite(view.estimate("persisting_share", view.subjects[1])[:, 0]).sum() > 1:
        caption = "The share of the drawn parameters with which each species persists."
        panels = _each(view, across_sweep, view.species, statistic="persisting_share")
        yield Picture("persisting_share", caption + first_few(view.species), panels)
    rated = [
        name
        for name in view.species
        if np.isfinite(view.estimate("invasion_rate", name)[:, 0]).sum() > 1
    ]
    if rated:
        rated = [n for n in rated if passes_level(view.estimate("invasion_rate", n), 0)] or rated
        caption = "The growth rate when rare: above zero a species recovers, and below it does not."
        caption += intervals_along(view)
        caption += level_mark(view, "invasion_rate", rated, 0, "zero") + first_few(rated)
        panels = _each(view, across_sweep, rated, statistic="invasion_rate")
        yield Picture("invasion_rate", caption, panels)
    yield _invasion_graphs(view)
    yield tables.invasion(view)


def _uncertainty(view: View) -> Iterator[Item]:
    found = explained(view)
    panels = [
        _at(view, point, parameter_influence, outcome=outcome, species=name)
        for kind in OUTCOMES
        for point, outcome, name in [own for own in found if own[1] == kind][:MOST_SPECIES]
    ]
    if panels:
        caption = (
            "Partial rank correlations: how an outcome rises or falls with each drawn parameter, "
            "the others allowed for. They miss an effect that is not monotone. Black bars are 95% "
            "intervals."
        )
        yield Picture("parameter_influence", caption, panels)
        yield tables.spread(view)


def _invasion_graphs(view: View) -> Picture | None:
    if (variable := view.stored("invasion_graph")) not in view.dataset:
        return None
    # One point for each shape of graph.
    first = {text: point for point, text in reversed(list(enumerate(view.by_point(variable))))}
    points = sorted(point for text, point in first.items() if '"from"' in text)
    if not any(map(has_a_choice, first)):
        return None
    caption = (
        "The invasion graph: the communities that can last, and where the invasion of one species "
        "or group can lead. Paths may end in a filled one."
    )
    caption += " Any dashed arrow is not sure." * any('"is_sure": false' in text for text in first)
    caption += " Each graph is shown at the first point that has it." * (view.sweep.size > 1)
    panels = [_at(view, int(point), invasion_graph) for point in evenly(np.array(points), 4)]
    return Picture("invasion_graph", caption, panels, 2) if panels else None
