"""The law of each variable after the burn-in, and the evidence that it has stopped changing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.runner.cycles import Sampling
from ensembles.statistics import shape
from ensembles.statistics.intervals import bounded, exact, half_width, student
from ensembles.statistics.law import Law, jackknife_error, jackknifed, leaving_out
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.series import QUANTILES
from ensembles.statistics.verdicts import CHANGING, STATIONARY, UNDECIDED

NO_DENSITY = "There is no stationary density"
_BINS, _FEWEST_GROUPS = 128, 8
# In standard deviations: a shift of the mean that matters, and a gap from the average of all steps.
_DRIFTING, _BIASED = 0.02, 0.1
# A share of the values; and of a sum, that which they must carry for its interval to be left open.
_TAIL, _CARRIED = 1e-3, (0.1, 0.3)
# As shifts in the share of paths under a level: too small to matter, and the most that may hide.
_NEGLIGIBLE, _HIDDEN = 0.005, 0.05
_LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
_NAMES = ("mean", "sd", "median", "mode", "peaks", "zero_share", "change")


@dataclass(frozen=True)
class Course:
    """One variable at one point, by saved time."""

    sampling: Sampling
    # Over every step after the burn-in, with its interval.
    average: Floats
    # If so, the shape next to zero is that of the step, and not of the model.
    steps_below_zero: bool
    counts: Floats
    means: Floats
    variances: Floats
    # By (time, share in QUANTILES); None where they are missing, or follow a forcing.
    quantiles: Floats | None
    rank_error: float

    @property
    def times(self) -> Floats:
        return self.sampling.clock.times

    @property
    def late(self) -> int:
        return self.sampling.clock.late_saves

    @cached_property
    def mean_and_sd(self) -> tuple[float, float]:
        """Of the values themselves, not of their bins."""
        counts, means, variances = (
            np.nan_to_num(own[-self.late :]) for own in (self.counts, self.means, self.variances)
        )
        mean = counts @ means / counts.sum()
        squares = counts @ (means - mean) ** 2 + np.fmax(counts - 1, 0) @ variances
        return mean, np.sqrt(squares / counts.sum())


def stationary_laws(
    points: Integers, laws: Sequence[Law | None], courses: Sequence[Course], has_burn_in: bool
) -> Outcome:
    """The laws and courses are of each variable at each point in turn."""
    names = ["suggested_burn_in", "density_power_at_zero", *(f"stationary_{n}" for n in _NAMES)]
    estimates = {name: np.full((len(laws), 3), np.nan) for name in names}
    verdicts, bins = np.full(len(laws), "", dtype=object), np.full((3, len(laws), _BINS), np.nan)
    outcome, axes = Outcome(points), ("species", "density_bin")
    for k, (law, course) in enumerate(zip(laws, courses, strict=True)):
        if law is None or not law.totals.any():
            continue
        with np.errstate(all="ignore"):
            verdict, found = _evidence(law, course)
            if course.sampling.is_uneven or (verdict != CHANGING and _is_biased(law, course)):
                outcome.notes.append(_of_uneven_times(course.sampling))
                continue
            verdicts[k] = verdict
            # With no burn-in, nobody asked for the long run of what has none yet.
            if has_burn_in or verdicts[k] != CHANGING:
                found |= _described(law, course)
            if verdict == CHANGING:
                # That of a passing shape, as while a species dies out, would make a critical value.
                found.pop("density_power_at_zero", None)
            shown = law.merged(
                int(np.clip(1.3 * law.sizes.sum() ** (1 / 3), 8, _BINS)), in_logs=True
            )
            bins[:, k, : len(shown.totals)] = shown.density, shown.edges[:-1], shown.edges[1:]
        for name, estimate in found.items():
            estimates[name][k] = estimate
    for name, values in estimates.items():
        outcome.add(name, "species", values)
    for name, values in zip(
        ("stationary_density", "density_low", "density_high"), bins, strict=True
    ):
        outcome.variables[name] = axes, values.reshape(len(points), -1, _BINS)
    outcome.variables["stationarity"] = axes[:1], verdicts.reshape(len(points), -1)
    return outcome


def _is_constant(course: Course) -> bool:
    mean, sd = course.mean_and_sd
    return bool(sd <= 1e-7 * abs(mean))


def _is_biased(law: Law, course: Course) -> bool:
    """Whether the saved times give another mean than all steps do, as they may on any cycle."""
    mean, sd = course.mean_and_sd
    margin = half_width(course.average) + 2 * jackknife_error(
        law.means(law.counts.sum(axis=0) @ law.middles)
    )
    # Saved times end the intervals that they stand for, which a slow trend would show.
    trend = abs(course.means[-1] - course.means[-course.late - 1]) / course.late * (course.late > 3)
    gap = abs(mean - course.average[0]) - trend
    return not _is_constant(course) and bool(gap > max(_BIASED * sd, 2 * margin))


def _of_uneven_times(sampling: Sampling) -> str:
    advice = "Make the time from burn_in to t_end a whole number of cycles, or many."
    if every := sampling.better():
        advice = f"Try save_every = {every:.14g}."
    return f"{NO_DENSITY} where the saved times fall on only a part of a cycle. {advice}"


def _described(law: Law, course: Course) -> dict[str, Floats]:
    mean, sd = course.mean_and_sd
    by_group, zeros, gaps = law.counts.sum(axis=0), law.zeros.sum(axis=0), law.middles - mean
    first, second = (law.means(by_group @ gaps**k + zeros * (-mean) ** k) for k in (1, 2))
    found: dict[str, Any] = {
        "stationary_mean": jackknifed(first, mean),
        "stationary_sd": np.maximum(jackknifed(np.sqrt(second - first**2), sd), 0),
        "stationary_median": _median(law),
    }
    # Where a tail carries a moment, rarer values that were not drawn may carry far more.
    is_open = _tail_shares(law, mean, 1) > _CARRIED[0]
    found["stationary_mean"][1:][is_open] = np.array([-np.inf, np.inf])[is_open]
    if _tail_shares(law, mean, 2).max() > _CARRIED[1]:
        found["stationary_sd"][2] = np.inf
    if law.is_whole:
        zeros = by_group[:, law.middles == 0].sum(axis=1)
    if zeros.any():
        found["stationary_zero_share"] = jackknifed(law.means(zeros)).clip(0, 1)
    if len(zeros) >= _FEWEST_GROUPS and not _is_constant(course):
        count = shape.peaks(law)
        found["stationary_mode"] = shape.mode(law, count)
        if count == 1 or not course.steps_below_zero:
            found["stationary_peaks"] = exact(count)
        if not course.steps_below_zero:
            found["density_power_at_zero"] = shape.power_at_zero(law)
    return found


def _tail_shares(law: Law, mean: float, power: int) -> Floats:
    """Of the sum of |x − mean|^power: the shares of the lowest values, and of the highest."""
    sizes, most = abs(law.middles - mean) ** power, _TAIL * law.sizes.sum()
    tails = [
        np.diff(law.totals[::way].cumsum().clip(max=most), prepend=0) @ sizes[::way]
        for way in (1, -1)
    ]
    return np.asarray(tails / (law.totals @ sizes + law.zeros.sum() * abs(mean) ** power))


def _median(law: Law) -> Floats:
    """By Woodruff's interval, which inverts that of the share under the median."""
    middle = law.quantiles(np.array([0.5]))
    half = half_width(jackknifed(law.means(law.below(middle).sum(axis=0)[:, 0])))
    low, high = (
        law.quantiles(0.5 + half * np.array([-1, 1])) if len(law.zeros[0]) > 1 else [np.nan] * 2
    )
    bin_ = np.clip(np.searchsorted(law.edges, middle[0]), 1, len(law.totals))
    if 0 < 2 * law.edges[bin_ - 1] < law.edges[bin_] and middle[0] and not law.is_whole:
        low, high = min(low, law.edges[bin_ - 1]), max(high, law.edges[bin_])
    return bounded(middle[0], low, high)


def _evidence(law: Law, course: Course) -> tuple[str, dict[str, Floats]]:
    """From the two halves of the window, path by path, and from each saved time by itself."""
    groups, imbalance = law.sizes.shape[1], course.sampling.imbalance
    if _is_constant(course):
        return STATIONARY, {}
    if groups < _FEWEST_GROUPS or not law.sizes.any(axis=1).all():
        return UNDECIDED, {}
    below = law.below(law.quantiles(_LEVELS))
    early, late = (leaving_out(below[k]) / leaving_out(law.sizes[k])[:, None] for k in (0, 1))
    shifts, margins = abs(late - early)[0], student(groups) * jackknife_error(late - early)
    largest = int(shifts.argmax())
    found = {
        "stationary_change": bounded(
            shifts[largest], max(shifts[largest] - margins[largest], 0), (shifts + margins).max()
        )
    }
    is_changing = (shifts > np.maximum(2 * margins, _NEGLIGIBLE) + imbalance).any()
    # A slow leak to a far state moves the mean before it moves any share by much.
    early, late = (
        leaving_out(law.counts[k] @ law.middles) / leaving_out(law.sizes[k]) for k in (0, 1)
    )
    least = np.maximum(
        2 * student(groups) * jackknife_error(late - early), _DRIFTING * course.mean_and_sd[1]
    )
    is_changing |= abs(late - early)[0] > least + 4 * imbalance * course.mean_and_sd[1]
    if course.quantiles is not None:
        gaps = _gaps_from_the_end(law, course.quantiles)
        is_off = gaps > 2.5 / np.sqrt(course.counts) + course.rank_error
        is_changing |= (gaps * is_off)[-course.late :].mean() > _NEGLIGIBLE
        # A transient is up to as long again in falling from what shows to what does not matter.
        last = course.times[np.flatnonzero(is_off[:-1]).max(initial=0) + 1]
        enough = _rounded_up(np.clip(0.7 * course.times[-1], 1.3 * last, 2 * last))
        if is_changing and course.times[-course.late] < enough <= 0.75 * course.times[-1]:
            found["suggested_burn_in"] = exact(enough)
    is_sure = (shifts + margins).max() < _HIDDEN
    return CHANGING if is_changing else STATIONARY if is_sure else UNDECIDED, found


def _gaps_from_the_end(law: Law, quantiles: Floats) -> Floats:
    """By time: how far its quantiles are from those of the window's second half, as shares."""
    later = Law(
        law.edges, law.counts[1:].sum(axis=1)[None], law.zeros[1:].sum(axis=1)[None], law.is_whole
    )
    # Within a bin nothing is known, and it may hold an atom.
    bins = np.searchsorted(law.edges, levels := np.nan_to_num(quantiles).ravel(), "right")
    low, high = np.append(-np.inf, law.edges)[bins], np.append(law.edges, np.inf)[bins]
    ends = (later.below(low + 0.5 * law.is_whole, False), later.below(high - 0.5 * law.is_whole))
    at_zero = (later.below(np.zeros(1), or_at) for or_at in (False, True))
    least, most = (
        np.where(levels == 0, *own).reshape(quantiles.shape) / later.sizes.sum()
        for own in zip(at_zero, ends, strict=True)
    )
    return np.asarray(np.maximum(least - QUANTILES, np.array(QUANTILES) - most).max(axis=1))


def _rounded_up(time: float) -> float:
    unit = 10.0 ** (np.floor(np.log10(time)) - 1)
    return float(f"{np.ceil(time / unit - 1e-9) * unit:.3g}")
