"""From one round of a community's paths to the invasion rates, with their intervals.

In a settled community the mean gain of every member is zero, so these gains are control variates
for the invaders'. Runs at a step and at half of it are extrapolated to a step of zero (Talay and
Tubaro 1990). Where growth per capita is linear in the densities, the two together are exact.
"""

from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.statistics.control_variates import regress
from ensembles.statistics.intervals import around, half_width, mean_of
from ensembles.studies.persistence.stepping import WIPED_OUT
from ensembles.theory.invasion_graph import SURE

_FEWEST_PATHS, _PARTS_OF_A_PATH = 4, 4
# Shares of a rate: what is too small to run on for, and what is rounding.
_IMMATERIAL, _ROUNDING = 1e-3, 1e-8
_AT_REST = 1e-11


@dataclass(frozen=True)
class Gains:
    """By (run, path, stretch, variable), at two steps. `is_control` is by (run, variable)."""

    fine: Floats
    coarse: Floats
    is_control: Flags
    is_used: Flags
    # By (run, variable): the usual size of a gain, against which rounding is measured.
    scale: Floats

    def take(self, rows: np.ndarray, is_used: Flags | None = None) -> "Gains":
        used = self.is_used[rows] if is_used is None else is_used
        return Gains(
            self.fine[rows], self.coarse[rows], self.is_control[rows], used, self.scale[rows]
        )

    def in_parts(self) -> "Gains":
        """Each path as several replicates, for where too few paths are left."""
        shape = (len(self.fine), self.fine.shape[1] * _PARTS_OF_A_PATH, -1, self.fine.shape[3])
        used = np.repeat(self.is_used, _PARTS_OF_A_PATH, axis=1)
        return Gains(
            self.fine.reshape(shape), self.coarse.reshape(shape), self.is_control, used, self.scale
        )


@dataclass(frozen=True)
class Rates:
    """Arrays are by run."""

    # By (variable, bound).
    estimates: Floats
    # What more time would mend, and what a smaller step would.
    needs_time: Flags
    needs_smaller_step: Flags
    # By path: equal numbers for paths that agree on the rates, and so may share an attractor.
    camps: np.ndarray


def estimate_rates(gains: Gains, order: int, is_linear: bool, is_noisy: bool) -> Rates:
    """`order` is that of the step's error."""
    paths, is_few = gains.is_used.shape[1], gains.is_used.sum(axis=1) < _FEWEST_PATHS
    estimates, camps = np.empty((*gains.scale.shape, 3)), np.zeros((len(is_few), paths), dtype=int)
    needs = np.empty((2, len(is_few)), dtype=bool)
    for rows, in_parts in ((np.flatnonzero(~is_few), False), (np.flatnonzero(is_few), True)):
        if len(rows):
            part = gains.take(rows).in_parts() if in_parts else gains.take(rows)
            with np.errstate(all="ignore"):
                estimates[rows], needs[:, rows], adjusted = _estimate(
                    part, order, is_linear, is_noisy
                )
                camps[rows] = _camps(adjusted.reshape(gains.fine[rows].shape), gains.take(rows))
    return Rates(estimates, needs[0], needs[1], camps)


def _estimate(
    gains: Gains, order: int, is_linear: bool, is_noisy: bool
) -> tuple[Floats, Flags, Floats]:
    least = np.where(gains.is_used[..., None, None], gains.fine, 0).min(axis=(1, 2))
    is_wiped_out = least < WIPED_OUT * 1e-15
    fine, coarse = (np.where(is_wiped_out[:, None, None], 0, g) for g in (gains.fine, gains.coarse))
    extrapolation = (fine - coarse) / (2**order - 1)
    series = fine + extrapolation
    # A member that rests to within rounding would only lend its noise to the regression.
    largest = np.where(gains.is_used[..., None, None], abs(series), 0).max(axis=(1, 2))
    is_moving = largest > _AT_REST * gains.scale
    regression = regress(series, gains.is_control & is_moving, gains.is_used)
    adjusted = regression.adjusted(series)

    def over_paths(by_stretch: Floats) -> Floats:
        return mean_of(np.where(gains.is_used[..., None], by_stretch.mean(axis=2), np.nan).mT)

    def beyond_chance(by_stretch: Floats) -> Floats:
        estimate = over_paths(by_stretch)
        return np.asarray(
            np.maximum(abs(estimate[..., 0]) - is_noisy * SURE * half_width(estimate), 0)
        )

    estimate = mean_of(regression.pseudo_values.mT)
    value, sampling = estimate[..., 0], half_width(estimate)
    first, second = np.split(adjusted, 2, axis=2)
    # The controls remove a transient only to first order, so one that shows is allowed for in full.
    transient = beyond_chance(second - first) + (not is_linear) * beyond_chance(series - adjusted)
    step = beyond_chance(regression.adjusted(extrapolation)) / 2
    rounding = _ROUNDING * (abs(value) + gains.scale)
    half = np.hypot(sampling, step) + transient + rounding
    allowed = np.maximum(sampling / 2, _IMMATERIAL * abs(value)) + rounding
    is_open = (abs(value) <= SURE * half) & (half > 10 * rounding)
    needs = np.array([(transient > allowed) | is_open, step > allowed]) & ~gains.is_control
    estimates = around(value, half)
    estimates[is_wiped_out], estimates[gains.is_control] = -np.inf, 0
    return estimates, np.asarray(needs.any(axis=2)), adjusted


def _camps(adjusted: Floats, gains: Gains) -> np.ndarray:
    """Paths are apart where a gap in some rate is far wider than any of them strays over time."""
    used = gains.is_used[..., None]
    means = np.where(used, adjusted.mean(axis=2), np.nan)
    straying = np.sqrt(np.where(used, adjusted.var(axis=2), 0).sum(axis=1) / used.sum(axis=1))
    least_gap = (
        4 * straying + 0.01 * np.fmax.reduce(abs(means), axis=1) + 10 * _ROUNDING * gains.scale
    )
    order = np.argsort(means, axis=1)
    is_gap = np.diff(np.take_along_axis(means, order, axis=1), axis=1) > least_gap[:, None]
    is_gap &= ~gains.is_control[:, None]
    camps = np.zeros(means.shape[:2], dtype=int)
    for run in np.flatnonzero(is_gap.any(axis=(1, 2))):
        sides = np.zeros(means.shape[1:], dtype=int)
        np.put_along_axis(sides, order[run, 1:], is_gap[run].cumsum(axis=0), axis=0)
        camps[run] = np.unique(sides, axis=0, return_inverse=True)[1].ravel()
    return camps
