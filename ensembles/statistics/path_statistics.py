"""The statistics of the per-path summaries, taken a slab of paths at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats, Integers
from ensembles.statistics import communities
from ensembles.statistics.intervals import censored_median, exact, proportion_with_unknowns, wilson
from ensembles.statistics.outcome import Outcome, Scope
from ensembles.statistics.running_moments import RunningMoments

# Arrays by (point, species or observable, path).
Slab = Mapping[str, NDArray[Any]]
NEEDED = (
    *("final", "time_average", "time_average_trend", "observed"),
    *("extinction_time", "continuous_minimum", "zero_hits", "failed"),
)
_COVARIANCE_UP_TO = 50


@dataclass(frozen=True)
class Setting:
    """What the statistics need to know of the experiment."""

    species: tuple[str, ...]
    t_end: float
    thresholds: Floats
    levels: Floats
    absorb: bool
    is_random: bool
    with_covariance: bool


def slab_paths(species: int) -> int:
    """Paths taken at once. Medians and community shares come from the first slab alone."""
    return 2**20 >> max(2, (species - 1).bit_length())


def threshold_levels(thresholds: Floats, largest_start: float) -> Floats:
    """Round levels for the curve of risk against threshold, with the thresholds among them."""
    positive = thresholds[thresholds > 0]
    top = max(largest_start, *thresholds) or 1.0
    bottom = positive.min() / 100 if len(positive) else top * 1e-8
    decades = np.arange(np.floor(np.log10(bottom)), np.log10(top))
    decades = decades[:: -max(1, len(decades) // 12)]
    # Risk changes fastest just under the start, so the top two decades are cut finer.
    fine = [float(f"{m}e{decade:.0f}") for decade in decades[:2] for m in (1.5, 2, 3, 5, 7)]
    levels = np.array([*(float(f"1e{decade:.0f}") for decade in decades), *fine, *thresholds])
    return np.unique(levels[levels <= top])


def summarise_paths(points: Integers, slabs: Iterable[Slab], setting: Setting) -> Outcome:
    """Failed paths are left out of means, and widen the intervals of probabilities."""
    outcome, n = Outcome(points), len(setting.species)
    means = {name: RunningMoments() for name in ("time_average", "time_average_trend", "observed")}
    final, lifetime, hits = RunningMoments(order=4), RunningMoments(), RunningMoments()
    totals: dict[str, Any] = {}
    for slab in slabs:
        failed, deaths = slab["failed"], slab["extinction_time"]
        # The last row is the first extinction of any species.
        deaths = np.concatenate([deaths, np.fmin.reduce(deaths, axis=1, keepdims=True)], axis=1)
        alive = np.isnan(deaths)
        if not totals:
            median = censored_median(np.where(alive, np.inf, deaths))
            _add_with_any(outcome, "median_extinction_time", median)
            outcome.variables |= communities.shares(slab, setting.species)
        for name in means.keys() & slab.keys():
            means[name].add(slab[name])
        lifetime.add(np.where(alive, np.where(failed, np.nan, setting.t_end), deaths))
        hits.add(slab["zero_hits"])
        deviations = final.add(slab["final"])
        counts = {
            "paths": np.full((len(points), 1), failed.shape[-1]),
            "failed": failed.sum(axis=-1),
            "dead": (~alive).sum(axis=-1),
            "unknown": (alive & failed).sum(axis=-1),
            "hit": (slab["zero_hits"] > 0).sum(axis=-1),
            "absent": np.isposinf(slab["continuous_minimum"]).sum(axis=-1),
            "under": _count_under(slab["continuous_minimum"], setting.levels),
        }
        if setting.with_covariance and n <= _COVARIANCE_UP_TO:
            with np.errstate(all="ignore"):
                products = [(deviations[:, [i]] * deviations).sum(axis=-1) for i in range(n)]
            counts["products"] = np.stack(products, axis=1)
        totals = {name: totals.get(name, 0) + count for name, count in counts.items()}
    paths = totals["paths"]
    outcome.add("paths", "system", exact(paths))
    outcome.add("failed_fraction", "system", wilson(totals["failed"], paths))
    outcome.add("final_mean", "species", final.mean())
    spread = final.standard_deviation() if setting.is_random else exact(0 * final.mean()[..., 0])
    outcome.add("final_sd", "species", spread)
    outcome.add("time_average", "species", means["time_average"].mean())
    outcome.add("time_average_trend", "species", means["time_average_trend"].mean())
    if "observed" in slab:
        outcome.add("time_average", "observables", means["observed"].mean())
    risk = proportion_with_unknowns(totals["dead"], totals["unknown"], paths)
    _add_with_any(outcome, "extinction_probability", risk)
    _add_with_any(
        outcome, "restricted_mean_extinction_time", _lifetime(lifetime, risk, setting.t_end)
    )
    outcome.add("zero_hit_fraction", "species", wilson(totals["hit"], paths))
    outcome.add("zero_hits_per_path", "species", np.maximum(hits.mean(), 0))
    absent = np.where(totals["absent"][..., None] > 0, wilson(totals["absent"], paths), np.nan)
    outcome.add("never_established_fraction", "species", absent)
    curve = proportion_with_unknowns(totals["under"], totals["failed"][..., None], paths[..., None])
    if setting.absorb:
        # Paths were removed at the threshold, so nothing is known of lower levels.
        curve[:, setting.levels < setting.thresholds[:, None]] = np.nan
    outcome.variables["extinction_risk"] = ("species", "threshold_level", "bound"), curve
    if "products" in totals:
        count, offset = final.count[..., None], final.offset
        with np.errstate(all="ignore"):
            centred = totals["products"] - count * offset[:, :, None] * offset[:, None, :]
            outcome.variables["final_covariance"] = (
                ("species", "other_species"),
                centred / (count - 1),
            )
    if not setting.is_random:
        _drop_intervals(outcome)
    return outcome


def _add_with_any(outcome: Outcome, statistic: str, estimate: Floats) -> None:
    parts: dict[Scope, Floats] = {"species": estimate[:, :-1], "system": estimate[:, -1]}
    for scope, part in parts.items():
        outcome.add(statistic, scope, part)


def _lifetime(moments: RunningMoments, risk: Floats, t_end: float) -> Floats:
    estimate = np.clip(moments.mean(), 0, t_end)
    # With no death seen the spread is nil, yet deaths may be as common as the risk's upper bound.
    estimate[..., 1] = np.where(risk[..., 0] == 0, t_end * (1 - risk[..., 2]), estimate[..., 1])
    return estimate


def _count_under(minima: Floats, levels: Floats) -> Integers:
    rows, width = minima.shape[0] * minima.shape[1], len(levels) + 1
    bins = np.searchsorted(levels, minima).reshape(rows, -1) + np.arange(rows)[:, None] * width
    tally = np.bincount(bins.ravel(), minlength=rows * width).reshape(*minima.shape[:2], width)
    return np.asarray(tally[..., :-1].cumsum(axis=-1))


def _drop_intervals(outcome: Outcome) -> None:
    """Copies of one deterministic path are no sample: the values are exact."""
    with_bounds = (values for axes, values in outcome.variables.values() if axes[-1] == "bound")
    for estimate in (*outcome.statistics.values(), *with_bounds):
        estimate[..., 1:] = np.nan
