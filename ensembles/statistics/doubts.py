"""Estimates whose intervals do not mean what they seem to."""

from collections.abc import Iterator

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.constants import sweep_constants
from ensembles.model.numeric import NumpyFunction
from ensembles.model.scope import TIME
from ensembles.statistics.approximation import is_misleading
from ensembles.statistics.intervals import chance_margin, half_width
from ensembles.statistics.view import View
from ensembles.words import percent, worst_percent

FEW_PATHS = 100
# The relative half-width of a standard deviation that about ten paths carry.
_CARRIED_BY_FEW = 0.3


def unsettled(view: View) -> Iterator[str]:
    """A burn-in says that the time averages are meant as long-run values."""
    if not (view.spec.run.burn_in and "time_average_trend" in view and "time_average" in view):
        return
    count = len(view.variables)
    trend, average = (
        view[name][:, 1 : 1 + count] for name in ("time_average_trend", "time_average")
    )
    size, level = abs(trend[..., 0]), abs(average[..., 0])
    means, time = view.by_point("state_mean"), view.dataset["time"].values
    # Halves that cut a cycle differ, but by less than the cycle swings.
    swing = means[:, time >= (view.spec.run.burn_in + time[-1]) / 2].std(axis=1)
    moving = size > np.max(
        [chance_margin(trend), 2 * half_width(average), 0.01 * level, swing], axis=0
    )
    for i, name in enumerate(view.variables):
        if name in view.species:
            moving[:, i] &= level[:, i] > _too_small(view, name)
        elif name in view.spec.environment:
            moving[:, i] = False
        else:
            # An auxiliary variable may average zero, or count up for ever.
            moving[:, i] &= size[:, i] > 0.01 * view["final_sd"][:, 1 + i, 0]
            if moving[:, i].any() and view.system.skeleton.variables[i].is_running_total:
                moving[:, i] = False
    if moving.any():
        with np.errstate(all="ignore"):
            worst, i = divmod(int(np.where(moving, size / level, 0).argmax()), count)
        yield (
            f"The run has not settled{view.how_many(moving.any(axis=1), int(worst))}: the average "
            f"of {view.variables[i]} changes by {trend[worst, i, 0]:+.3g} between the halves of "
            "the window, so time averages are not long-run values. For those, raise burn_in and "
            "t_end."
        )


def rare_paths(view: View) -> Iterator[str]:
    if "final_sd" not in view or view.spec.run.paths < FEW_PATHS:
        return
    for name in view.species:
        mean, sd = (view.estimate(statistic, name) for statistic in ("final_mean", "final_sd"))
        is_carried = (half_width(sd) > _CARRIED_BY_FEW * sd[:, 0]) & (sd[:, 0] > 2 * mean[:, 0])
        if (flagged := is_carried & (mean[:, 0] > _too_small(view, name))).any():
            worst = int(
                np.where(flagged, half_width(mean) / np.where(flagged, mean[:, 0], 1), 0).argmax()
            )
            yield (
                f"A few rare paths carry the final mean of {name}{view.how_many(flagged, worst)}, "
                "so its interval cannot be trusted: rarer paths, which were not drawn, may raise "
                "it far more. The median and the risk are not affected."
            )
            return


def threshold_under_the_step(view: View) -> Iterator[str]:
    """Noise such as √x moves a small x by more than itself in a step, which then cannot follow."""
    if "extinction_risk" not in view.dataset or view.spec.map or view.spec.space:
        return
    levels, curves = view.dataset["threshold_level"].values, view.by_point("extinction_risk")
    for i, name in enumerate(view.species):
        risk = view.estimate("extinction_probability", name)
        gains = curves[:, i, :, 1] > np.fmax(risk[:, 2], risk[:, 0] + 0.01)[:, None]
        gains[view.is_counted | is_misleading(view)] = False
        if not (gains.any() and any(model.sources for model in view.system.models.values())):
            continue
        kicks, threshold = _kicks(view, i, levels), view.threshold(name)
        at_threshold = kicks[
            np.arange(len(kicks)), np.searchsorted(levels, threshold).clip(max=len(levels) - 1)
        ]
        # Noise that is constant, or in proportion to the species, is allowed for between steps.
        with np.errstate(all="ignore"):
            fall = np.log(kicks / at_threshold[:, None]) / np.log(levels / threshold[:, None])
        is_blurred = (kicks > levels) & (levels > threshold[:, None]) & (abs(fall - 0.5) < 0.4)
        if (flagged := (is_blurred & gains).any(axis=1)).any():
            highest = np.where(is_blurred & flagged[:, None], levels, 0).max(axis=1)
            worst = int(highest.argmax())
            share = curves[worst, i, np.searchsorted(levels, highest[worst]), 0]
            yield (
                f"The threshold of {name} lies under what the step can resolve"
                f"{view.how_many(flagged, worst)}, so its risk may be too low: {percent(share)} of "
                f"paths reached {highest[worst]:g}, where one step's noise is as large as {name} "
                f"itself. Try threshold = {10 * highest[worst]:g}."
            )
            return


def _kicks(view: View, i: int, levels: Floats) -> Floats:
    """By (point, level): the sd of one step of a species there, with the others at their means."""
    system, size = view.system, view.sweep.size
    whole, averages = (
        system.experiment.sweep,
        view["time_average"][:, 1 : 1 + len(view.variables), 0],
    )
    if whole.size != size:
        return np.zeros((size, len(levels)))
    known = {s: v[:, None] if v.ndim else v for s, v in sweep_constants(system).values.items()}
    known |= dict(zip(system.skeleton.state, averages.T[..., None], strict=True))
    known |= dict(zip(system.skeleton.equilibrium, view.equilibria.T[..., None], strict=True))
    known |= {TIME: np.zeros((size, 1)), system.skeleton.state[i]: levels}
    variances = np.zeros((size, len(levels)))
    for kind, model in system.models.items():
        rows = np.asarray(whole.column("noise")) == kind if len(system.models) > 1 else slice(None)
        variances[rows] = NumpyFunction([model.variance_rate(model.noise_of(i))])(known)[rows, :, 0]
    steps = np.asarray(whole.column("dt") if "dt" in whole.names else view.spec.run.dt, dtype=float)
    return np.asarray(np.sqrt(np.fmax(variances, 0) * steps.reshape(-1, 1)))


def _too_small(view: View, name: str) -> Floats:
    """By point: a level of a species at which it is as good as gone."""
    starts = view.first_means[:, view.variables.index(name)]
    return np.asarray(np.fmax(view.threshold(name), 1e-3 * starts))


def parameters_as_species(view: View) -> Iterator[str]:
    """A species that never moves stands for a parameter, but is floored at zero and can be lost."""
    for i, name in enumerate(view.species):
        share = np.nan_to_num(view.estimate("zero_hit_fraction", name)[:, 0])
        start = view.spec.initial.get(name)
        if share.any() and isinstance(start, dict) and _never_moves(view, i):
            yield (
                f"{name} never changes, but as a species it counts as extinct where it is drawn "
                f"below zero, which is in {worst_percent(share)} of paths. If it is a parameter, "
                "take it out of [drift], and move its line from [initial] to [parameters]."
            )


def _never_moves(view: View, i: int) -> bool:
    return all(
        not (model.is_map or model.all_jumps or model.events or view.spec.space)
        and not any(term != 0 for term in (model.drift[i], *model.noise_of(i)))
        for model in view.system.models.values()
    )
