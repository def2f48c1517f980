"""How fast things move near some states, from differences of the equations."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats
from ensembles.model.constants import Constants
from ensembles.model.equations import Model, Vector
from ensembles.theory.probes import Probes

_NUDGE = 1e-6
_VALUES_AT_ONCE = 2**20
# How much the noise's variance weighs beside a rate, by the order of the stepping.
_NOISE_WEIGHT = {1: 12.0, 2: 3.0, 4: 0.0}


@dataclass(frozen=True)
class Sample:
    """`states[run, state, variable]`, with NaN for none. `constants` has a point for each run."""

    constants: Constants
    states: Floats
    times: Floats
    # By (run, variable): those that are stepped by their own equations.
    matters: Flags


def fastest_rates(model: Model, sample: Sample, order: int) -> Floats:
    """By run: about the largest eigenvalue, in a form that no choice of units changes."""
    rates = np.zeros(len(sample.states))
    if model.is_map:
        return rates
    noise = [(i, g) for i in range(len(model.state)) for g in model.noise_of(i) if g != 0]
    size = max(1, _VALUES_AT_ONCE // (sample.states[0].size * (len(model.state) + len(noise))))
    for rows in np.array_split(np.arange(len(rates)), -(-len(rates) // size)):
        slopes = _slopes(model, (*model.ito_drift, *(g for _, g in noise)), sample, rows)
        drift, matters = slopes[:, :, : len(model.state)], sample.matters[rows, None]
        with np.errstate(all="ignore"):
            squares = np.where(matters[:, :, None], abs(drift * drift.mT), 0).sum(axis=3)
            variances = np.zeros(squares.shape)
            for k, (i, _) in enumerate(noise, len(model.state)):
                variances[..., i] += slopes[:, :, k, i] ** 2
            own = np.maximum(np.sqrt(squares), _NOISE_WEIGHT[order] * variances)
        rates[rows] = np.where(matters & np.isfinite(own), own, 0).max(axis=(1, 2))
    return np.fmax(rates, _jump_rates(model, sample))


def _jump_rates(model: Model, sample: Sample) -> Floats:
    """By run: the highest rate of any random jump or switch."""
    rates = [jump.rate for jump in model.jumps if jump.rate is not None]
    rates += [sp.Add(*row) for switch in model.switches for row in switch.rates]
    probes = Probes(model, sample.constants, sample.states, sample.times)
    values = probes.values(tuple(rates), sample.states) if rates else np.zeros((1, 1, 1))
    return np.asarray(np.where(np.isfinite(values), values, 0).max(axis=(1, 2)))


def balanced_shares(model: Model, sample: Sample, groups: Flags, rates: Floats) -> Floats:
    """By (run, species): sizes within each absent group that its own equations would soon give."""
    count = groups.shape[1]
    shares = np.ones((len(groups), count))
    if not len(rows := np.flatnonzero((groups.sum(axis=2) > 1).any(axis=1))):
        return shares
    slopes = _slopes(model, model.drift[:count], sample, rows)[..., :count]
    links = np.where(np.isfinite(slopes), abs(slopes), 0).mean(axis=1) * groups[rows]
    links += np.eye(count) * np.where(rates[rows] > 0, rates[rows], 1)[:, None, None]
    for _ in range(4 * count):
        grown = (links @ shares[rows, :, None])[..., 0]
        shares[rows] = grown / np.maximum((groups[rows] * grown[:, None]).max(axis=2), 1e-300)
        shares[rows] = np.where(groups[rows].any(axis=2), shares[rows], 1)
    return shares


def _slopes(model: Model, entries: Vector, sample: Sample, rows: np.ndarray) -> Floats:
    """By (run, state, entry, variable)."""
    states, width = sample.states[rows], len(model.state)
    largest = np.fmax(np.fmax.reduce(abs(states), axis=1, keepdims=True), _NUDGE)
    nudges = _NUDGE * np.where(model.is_population, abs(states), largest)
    moved = states[:, :, None] + np.eye(width + 1, width) * nudges[:, :, None]
    times = np.repeat(sample.times[rows], width + 1, axis=1)
    probes = Probes(model, sample.constants.take(rows), moved.reshape(len(rows), -1, width), times)
    values = probes.values(entries, probes.states).reshape(*moved.shape[:3], -1)
    with np.errstate(all="ignore"):
        return np.asarray(((values[:, :, :-1] - values[:, :, -1:]) / nudges[..., None]).mT)
