"""Try a suggested step before it is given as advice."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ensembles.arrays import Floats
from ensembles.runner.plan import Plan
from ensembles.statistics.outcome import Gathered
from ensembles.statistics.step_bias import suggested_steps
from ensembles.studies.budget import STEP_ADVICE, allowance
from ensembles.studies.step_check import check_step, is_sensitive

# Fewer paths than this take no less time.
_FEWEST_PATHS = 16


def tried_step(
    plan: Plan, point: int, statistics: Mapping[str, Floats], thresholds: Floats, step: float
) -> float:
    """A step that passes the check, as far as trying is affordable; NaN if none would.

    `statistics` and `thresholds` are those of this one point.
    """
    setup, spec = plan.variant_at(point).setup, plan.system.spec
    sample, clock = int(statistics["step_check_paths"][0, 0, 0]), setup.clock
    order = np.array([setup.weak_order])
    constants = plan.constants.take(np.array([point]))
    left = allowance(plan, None, STEP_ADVICE) / (3 * max(sample, _FEWEST_PATHS) * setup.path_cost)
    while (left := left - (parts := round(clock.dt / step))) > 0:
        trial = Gathered(1, spec.variables, list(spec.observe))
        finer = replace(setup, clock=clock.divided(parts))
        trial.absorb(check_step(finer, constants, np.array([0]), sample))
        latest = {**statistics, **trial.statistics}
        if np.isnan(smaller := suggested_steps(latest, thresholds, np.array([step]), order)[0]):
            break
        if is_sensitive(finer, constants, sample):
            return np.nan
        step = float(smaller)
    return step
