"""A scheme's mean-square rate, by simulating its linearisation with resampling.

It measures u in a norm adapted to the system. Every norm has the same long-run rate; this one
removes the swings that would take a long run to average out.
"""

import numpy as np

from ensembles.arrays import Floats
from ensembles.kernel.normals import Randomness
from ensembles.kernel.streams import Purpose, uniforms
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.statistics.intervals import settled_mean
from ensembles.studies.particles import Particles, halves
from ensembles.theory import mean_square
from ensembles.theory.linearisation import Linearisation

_FEWEST_REPLICATES, _REPLICATES = 8, 24
_PERIODS = 48
_LONGEST_PERIOD = 1000
_ESTIMATE_COST = 8e7
_PLAIN = {"log_euler": "euler_maruyama", "log_milstein": "milstein", "log_weak2": "weak2"}


def estimate_ms_rate(
    model: Model,
    scheme: str,
    dt: float,
    constants: Constants,
    linear: Linearisation,
    seed: int,
    work: float,
) -> Floats:
    """The scheme's mean-square rate at one point.

    Left alone, E|u|² comes to rest on paths too rare to be drawn. So particles are resampled
    by |u|² whenever their sizes have begun to spread, and the growth between is multiplied up.
    """
    n = linear.drift.shape[-1]
    adjoint = mean_square.step_operator(linear, scheme, dt, adjoint=True)
    log_growth = mean_square.leading_rate(adjoint, True)
    pace = max(5 * mean_square.noise_strength(linear)[0] * dt, abs(log_growth[0]) / 4, 1e-9)
    if not np.isfinite(pace):
        return np.full(3, np.nan)
    steps = int(np.clip(round(1 / pace), 1, _LONGEST_PERIOD))
    cost = _PERIODS * (steps + 50) * n * n / 2
    count = int(np.clip(_ESTIMATE_COST / (_REPLICATES * cost), 32, 256))
    # Fewer replicates widen the interval. Fewer particles in each would bias it.
    replicates = int(np.clip(_REPLICATES * work / _ESTIMATE_COST, _FEWEST_REPLICATES, _REPLICATES))
    norm = mean_square.adapted_norm(adjoint, np.exp(log_growth + 0.001 / steps), n)
    scheme = _PLAIN.get(scheme, scheme)
    randomness = Randomness(seed, (Purpose.STABILITY, 0))
    stack = np.concatenate([linear.drift[:, None] * dt, linear.slopes * np.sqrt(dt)], axis=1)
    particles = Particles(
        model, scheme, constants, stack, norm, replicates * count, steps, randomness
    )
    offsets = uniforms(seed, (Purpose.RESAMPLING,), np.arange(replicates), _PERIODS)
    growth, rows = np.empty((_PERIODS, replicates)), np.arange(replicates)[:, None]
    with np.errstate(all="ignore"):
        for period, offset in enumerate(offsets):
            weights = particles.advance().reshape(replicates, -1)
            growth[period] = weights.mean(axis=1)
            # Systematic resampling, each replicate within itself.
            ladder = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True) + rows
            picks = np.searchsorted(
                ladder.ravel(), rows + (np.arange(count) + offset[:, None]) / count
            )
            particles.u = particles.u[:, np.minimum(picks.ravel(), weights.size - 1)]
        return np.asarray(np.log(np.maximum(settled_mean(*halves(growth)), 0)) / (steps * dt))
