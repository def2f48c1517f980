"""Weigh the step check's biases against the Monte Carlo errors."""

from collections.abc import Mapping

import numpy as np

from ensembles.arrays import Floats
from ensembles.statistics.intervals import chance_margin, half_width

CHECKED = ("final_mean", "final_sd", "time_average", "extinction_probability")
# A bias under this share of a species' size is never worth a warning.
_NEGLIGIBLE, _NEGLIGIBLE_IF_EXACT = 1e-4, 1e-3
_DISAGREEING = 0.01
_DIVISORS = np.array([m * 10**k for k in range(7) for m in (2, 4, 5, 10)])


def excess(statistics: Mapping[str, Floats], thresholds: Floats) -> Floats:
    """Bias over allowed error by (point, statistic in CHECKED, subject); 0 unless beyond chance.

    `thresholds` are by (point, subject), without the system's own column.
    """
    size = np.fmax(abs(statistics["final_mean"][..., 0]), abs(statistics["time_average"][..., 0]))
    gone = np.pad(np.nan_to_num(thresholds), [(0, 0), (1, 0)])
    ratios = np.zeros((len(size), len(CHECKED), size.shape[1]))
    for i, name in enumerate(CHECKED):
        if (bias := statistics.get(f"{name}_bias")) is not None and name in statistics:
            is_risk = name == "extinction_probability"
            floor = _NEGLIGIBLE if is_risk else np.fmax(_NEGLIGIBLE * size, gone * (size < gone))
            is_exact = np.isnan(statistics[name][..., 2])
            floor = np.where(is_exact, np.fmax(floor, _NEGLIGIBLE_IF_EXACT * size), floor)
            allowed = np.fmax(half_width(statistics[name]), floor + 1e-300)
            real = abs(bias[..., 0]) > chance_margin(bias)
            with np.errstate(all="ignore"):
                ratios[:, i] = np.where(real, abs(bias[..., 0]) / allowed, 0)
    return np.nan_to_num(ratios)


def complaint(statistics: Mapping[str, Floats], thresholds: Floats) -> Floats:
    """By point: over 1 where the check has found too large a change on halving the step."""
    if not {"step_disagreement", "final_mean", "time_average"} <= statistics.keys():
        return np.zeros(len(thresholds))
    disagreement = np.nan_to_num(statistics["step_disagreement"][:, 0, 0]) / _DISAGREEING
    return np.asarray(np.maximum(excess(statistics, thresholds).max(axis=(1, 2)), disagreement))


def suggested_steps(
    statistics: Mapping[str, Floats], thresholds: Floats, dt: Floats, order: Floats
) -> Floats:
    """A whole fraction of dt for each point where the step is too large, else NaN."""
    if not (is_too_large := complaint(statistics, thresholds) > 1).any():
        return np.full(len(dt), np.nan)
    worst = excess(statistics, thresholds).max(axis=(1, 2))
    disagrees = statistics["step_disagreement"][:, 0, 0] > _DISAGREEING
    with np.errstate(over="ignore"):
        needed = np.maximum((2 * worst) ** (1 / order), 10 * disagrees)
    divisor = _DIVISORS[np.minimum(np.searchsorted(_DIVISORS, needed), len(_DIVISORS) - 1)]
    return np.where(is_too_large, dt / divisor, np.nan)
