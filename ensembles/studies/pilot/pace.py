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
from ensembles.model.algebra import symbols_of
from ensembles.model.constants import Constants
from ensembles.model.delays import pasts_in
from ensembles.model.scope import TIME
from ensembles.runner.parameters import path_constants
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import simulate
from ensembles.studies.time_scales import Sample, fastest_rates
from ensembles.theory.probes import Probes

_SCOUTS, _LOOKS, _FIRST_STEPS = 6, 128, 512
_MOST_STEPS, _MOST_COST = 2**24, 4e9
_SLOPES_AT_MOST = 2**20
# Of forcing: the times probed, the error that no longer matters, and how it falls once resolved.
_TIMES, _FOLLOWED, _FALL = 2**13, 0.01, 0.7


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
    forcing = _forcing_step(setup, own.take(np.arange(0, own.size, count)), sizes, t_end)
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


def _forcing_step(setup: Setup, constants: Constants, sizes: Floats, t_end: float) -> float:
    """From here down, straight lines between the steps follow the forcing ever better."""
    model = setup.model
    written = map(model.without_delay, (*model.expressions, *setup.problem.observables))
    if not (forced := tuple(entry for entry in written if TIME in symbols_of(entry))):
        return np.inf
    states = np.broadcast_to(sizes[:, None], (len(sizes), _TIMES, sizes.shape[1]))

    def at(times: Floats) -> Floats:
        probes = Probes(model, constants, states, np.broadcast_to(times, states.shape[:2]))
        return np.nan_to_num(probes.values(forced, states), posinf=0, neginf=0)

    times = np.arange(1, _TIMES + 1) * (math.sqrt(5) - 1) / 2 % 1 * t_end
    true = at(times)
    swing = abs(true - true.mean(axis=1, keepdims=True)).mean(axis=1)
    swing += 1e-9 * abs(true).max(axis=1)
    longest, before = np.inf, np.full(swing.shape, np.inf)
    for step in t_end / 2.0 ** np.arange(3, 21):
        whole, part = np.divmod(times / step, 1)
        line = at(whole * step) * (1 - part[:, None]) + at((whole + 1) * step) * part[:, None]
        error = abs(line - true).mean(axis=1)
        if not (matters := error > _FOLLOWED * swing).any():
            break
        if (matters & (error > _FALL * before)).any():
            longest = step / 2
        before = error
    return float(longest)
