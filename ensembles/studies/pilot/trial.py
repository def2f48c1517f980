"""A sample of paths at a step and at its half: each statistic's value, spread and bias."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.schema import Precision
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_in
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.subjects import Subject
from ensembles.model.thresholds import threshold_values
from ensembles.recorders.bridge import noise_of_coordinate
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import simulate
from ensembles.runner.threads import Threads

HEADLINES = tuple(Precision.model_fields)
MEAN, SD, AVERAGE, RISK, LIFETIME = range(len(HEADLINES))
_TASK_COST, _TASK_ROWS = 2**25, 2**14


@dataclass(frozen=True)
class Trial:
    """Arrays are by (headline, point, column), the system's column first; NaN for none."""

    value: Floats
    # Of one path's term.
    deviation: Floats
    bias: Floats
    bias_error: Floats
    # The power of dt with which the bias falls.
    orders: Floats
    # By (point, column): under its threshold at the end and on average.
    is_gone: np.ndarray
    has_failures: bool


@dataclass(frozen=True)
class _Terms:
    """`values` are by (headline, point, column, path)."""

    values: Floats
    touches_zero: bool
    is_cut_off: bool


def has_a_step(setup: Setup) -> bool:
    return setup.engine.takes_fixed_steps and not setup.model.is_map


def trial_of(setup: Setup, constants: Constants, sample: int, threads: Threads) -> Trial:
    parts = list(_sampled(setup, constants, sample, threads))
    coarse = _with_spread(np.concatenate([own.values for own in parts[0]], axis=-1))
    fine = _with_spread(np.concatenate([own.values for own in parts[-1]], axis=-1))
    value, deviation = _moments(fine)
    change, spread = _moments(coarse - fine)
    orders = _orders(setup, parts[0], has_losses=bool((value[RISK] > 0).any()))
    factor = 1 / (1 - 2**-orders)
    bias = abs(change) * factor
    if not setup.is_random and has_a_step(setup):
        bias = np.maximum(bias, _rounding(setup, value))
    gone = np.pad(threshold_values(setup.system.subjects, constants), [(0, 0), (1, 0)])
    return Trial(
        value,
        deviation,
        bias,
        spread / np.sqrt(sample) * factor,
        orders,
        np.fmax(abs(value[MEAN]), abs(value[AVERAGE])) < gone,
        bool(np.isnan(coarse[MEAN, :, 1] - fine[MEAN, :, 1]).any()),
    )


def _sampled(
    setup: Setup, constants: Constants, sample: int, threads: Threads
) -> Iterator[list[_Terms]]:
    rows = min(_TASK_COST // setup.path_cost, _TASK_ROWS)
    size = max(rows // constants.size, setup.engine.lanes)
    slabs = [range(first, min(first + size, sample)) for first in range(0, sample, size)]
    kinds, found = (False, True)[: 1 + has_a_step(setup)], dict[tuple[bool, range], _Terms]()

    def task(halved: bool, paths: range) -> dict[tuple[bool, range], _Terms]:
        return {(halved, paths): _terms(setup.unsaved, constants, paths, halved)}

    threads.run((partial(task, h, paths) for h in kinds[::-1] for paths in slabs), found.update)
    return ([found[halved, paths] for paths in slabs] for halved in kinds)


def _terms(setup: Setup, constants: Constants, paths: range, halved: bool) -> _Terms:
    ran, subjects = simulate(setup, constants, paths, halved=halved), setup.system.subjects
    outputs, deaths = ran.outputs, ran.extinction_times
    values = np.full((len(HEADLINES), len(deaths), 1 + len(subjects)), np.nan)
    count = outputs["final"].shape[1]
    values[MEAN, :, 1 : 1 + count] = outputs["final"]
    values[AVERAGE, :, 1 : 1 + count] = outputs["time_average"]
    values[AVERAGE, :, 1 + count :] = outputs.get("observed", np.nan)
    watched = [s.index for s in subjects if s.threshold is not None]
    in_any = deaths[:, [s.index for s in subjects if s.counts_as_any]]
    times = np.column_stack([np.fmin.reduce(in_any, axis=1, initial=np.nan), deaths[:, watched]])
    columns = [0, *(1 + index for index in watched)]
    values[RISK][:, columns] = times >= 0
    values[LIFETIME][:, columns] = np.fmin(times, setup.clock.times[-1])
    values[:, ran.failed] = np.nan
    return _Terms(
        values.reshape(len(HEADLINES), constants.size, len(paths), -1).swapaxes(2, 3),
        bool(np.any(outputs.get("zero_hits", 0) > 0)),
        bool(np.any(outputs.get("noise_cutoff_time", -1) >= 0)),
    )


def _moments(terms: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation over the last axis, without NaN."""
    present = np.isfinite(terms)
    count = present.sum(axis=-1)
    with np.errstate(all="ignore"):
        mean = np.where(present, terms, 0).sum(axis=-1) / count
        squares = (np.where(present, terms - mean[..., None], 0) ** 2).sum(axis=-1)
        return mean, np.sqrt(squares / np.maximum(count - 1, 1))


def _with_spread(values: Floats) -> Floats:
    """With terms whose mean is the standard deviation, to first order."""
    mean, sd = (own[..., None] for own in _moments(values[MEAN]))
    with np.errstate(all="ignore"):
        values[SD] = np.where(sd > 0, (sd + (values[MEAN] - mean) ** 2 / sd) / 2, 0 * mean)
    return values


def _rounding(setup: Setup, value: Floats) -> Floats:
    """One path's times are rounded to whole steps, so a step and its half often agree exactly."""
    least, clock = np.zeros(value.shape), setup.clock
    least[LIFETIME] = clock.dt * (value[RISK] > 0)
    for own in setup.system.subjects:
        if isinstance(own.value, fn.Condition):
            share = value[AVERAGE, :, 1 + own.index]
            span = clock.times[-1] - setup.spec.run.burn_in
            least[AVERAGE, :, 1 + own.index] = clock.dt / span * (share > 0) * (share < 1)
    return least


def _share_noise(model: Model) -> bool:
    felt = [[g != 0 for g in model.noise_of(i)] for i in model.populations]
    pairs = model.correlated_pairs
    return any(a[j] and b[k] for a, b in combinations(felt, 2) for j, k, _ in pairs)


def _has_an_uneven_bridge(setup: Setup, subject: Subject) -> bool:
    """A bridge has the scheme's order only where the noise is the same all the way down."""
    if subject.threshold is None or not setup.scheme.bridges:
        return False
    in_logs = subject.index in setup.engine.logged(setup.problem)
    noise = noise_of_coordinate(setup.model, subject, in_logs)
    return not symbols_in(noise).isdisjoint(setup.model.state)


def _orders(setup: Setup, parts: list[_Terms], has_losses: bool) -> Floats:
    """A scheme has its order only where paths are smooth."""
    entries = (*setup.model.drift, *setup.model.noise_entries, *setup.problem.observables)
    is_rough = any(entry.has(fn.Discontinuous) for entry in entries)
    is_rough |= any(own.touches_zero for own in parts)
    is_rough |= has_losses and setup.spec.persistence.absorb
    # Time averages are by the trapezoid rule, which is of order 2.
    shape = len(HEADLINES), 1, 1 + len(setup.system.subjects)
    orders = np.full(shape, 1.0 if is_rough else min(setup.weak_order, 2), float)
    if _share_noise(setup.model):
        # Each species has a bridge of its own, so two that fall together count twice.
        orders[[RISK, LIFETIME], :, 0] = 1
    for subject in filter(partial(_has_an_uneven_bridge, setup), setup.system.subjects):
        orders[[RISK, LIFETIME], :, 1 + subject.index] = 1
        if subject.counts_as_any:
            orders[[RISK, LIFETIME], :, 0] = 1
    if not setup.scheme.bridges or setup.spec.space:
        orders[[RISK, LIFETIME]] = 1
    if any(own.is_cut_off for own in parts):
        orders[[MEAN, SD, AVERAGE]] = 0.5
    return orders
