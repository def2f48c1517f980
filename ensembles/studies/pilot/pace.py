"""The longest step worth trying.

At a longer one, a step and its half can agree because both miss the same thing: a season, a pulse,
or a fast rate that throws both to zero.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ensembles.arrays import Floats
from ensembles.errors import ExperimentError
from ensembles.experiment.timing import Clock
from ensembles.model.constants import Constants
from ensembles.model.delays import pasts_in
from ensembles.runner.parameters import path_constants
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import simulate
from ensembles.studies.forcing import forcing_step
from ensembles.studies.time_scales import Sample, fastest_rates

_SCOUTS, _LOOKS, _FIRST_STEPS = 6, 128, 512
_MOST_STEPS, _MOST_COST = 2**24, 4e9
_SLOPES_AT_MOST = 2**20


@dataclass(frozen=True)
class Pace:
    longest_step: float
    # Whether paths fail even at the scouts' finest step.
    explodes: bool


def pace_of(setup: Setup, constants: Constants) -> Pace:
    t_end, count = setup.spec.run.t_end, _SCOUTS if setup.is_random else 1
    assert t_end
    own = path_constants(setup.system, constants, range(count))
    wait = _shortest_wait(setup, own)
    steps = _LOOKS * math.ceil(max(_FIRST_STEPS, t_end / wait) / _LOOKS)
    while True:
        scouts = replace(setup, clock=Clock(t_end / steps, steps, steps // _LOOKS, 0))
        states = simulate(scouts, constants, range(count)).series.states
        fails = bool(np.isnan(states[:, -1, 0]).any())
        rate = _fastest_rate(scouts, own, states, count)
        is_resolved = rate * scouts.clock.dt <= 1
        cost = scouts.path_cost * max(len(states), setup.engine.lanes)
        if (is_resolved and not fails) or steps * 8 > _MOST_STEPS or cost * 8 > _MOST_COST:
            break
        steps *= 8
    if rate * scouts.clock.dt > 8 and not fails:
        raise ExperimentError(
            f"no step can be chosen: the model has rates of about {rate:.2g}, which need some "
            f"{rate * t_end:.0e} steps. Give dt yourself"
            + ', or use scheme = "adaptive"'
            * (not setup.moves_at_random and not setup.spec.space),
            "run.dt",
        )
    sizes = np.nan_to_num(np.fmax.reduce(abs(states[::count]), axis=1))
    forcing = forcing_step(setup, own.take(np.arange(0, own.size, count)), sizes)
    if t_end > _MOST_STEPS * forcing:
        raise ExperimentError(
            f"no step can be chosen: the equations change within about {forcing:.1g}, which needs "
            f"some {t_end / forcing:.0e} steps. Put a brief event in [jumps], or give dt yourself",
            "run.dt",
        )
    return Pace(min(wait, forcing, 1 / max(rate, 1e-300)), fails)


def _shortest_wait(setup: Setup, constants: Constants) -> float:
    """Among the delays, and the periods of jumps."""
    model = setup.model
    waits = [past.args[2] for past in pasts_in((*model.expressions, *setup.problem.observables))]
    waits += [j.schedule.period for j in model.jumps if j.schedule and j.schedule.period]
    values = constants.evaluate(tuple(waits))
    return float(values[values > 0].min(initial=np.inf))


def _fastest_rate(setup: Setup, constants: Constants, states: Floats, count: int) -> float:
    """That a typical path meets. Of one that fails, only the start counts."""
    width = states.shape[2]
    every = math.ceil(states[..., 0].size * width**2 / _SLOPES_AT_MOST)
    looks, times = states[:, ::every].copy(), setup.clock.times[::every]
    looks[np.isnan(states[:, -1, 0]), 1:] = np.nan
    sample = Sample(
        constants.repeated(len(times)),
        looks.reshape(-1, 1, width),
        np.tile(times, len(states))[:, None],
        np.ones((looks[..., 0].size, width), dtype=bool),
    )
    model = setup.model.rewritten(setup.model.without_delay)
    rates = fastest_rates(model, sample, order=4).reshape(-1, count, len(times))
    return float(np.median(rates.max(axis=2), axis=1).max())
