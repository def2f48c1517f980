"""Which drawn parameters matter: the first paths again, and twins that share only their draws."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.model.constants import Constants
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import Paths, simulate
from ensembles.statistics.influence import partial_rank_correlations, shares_of_variance
from ensembles.statistics.outcome import Outcome
from ensembles.store.layout import DRAWS
from ensembles.studies.budget import SENSITIVITY, Study, allowance, budget_of, noted, thinned

# Along the axis `influenced`.
OUTCOMES = ("extinction", "time_average")
_FEWEST_PATHS, _USUAL_PATHS, _MOST_PATHS = 100, 2**11, 2**14
# An extinction must be at least this common, and this far from sure, to be traced to anything.
_FEWEST_CASES = 10


def sensitivity_studies(plan: Plan) -> Iterator[Study]:
    spec = plan.system.spec
    if not spec.drawn:
        return
    if spec.run.paths < (fewest := max(_FEWEST_PATHS, 4 * len(spec.drawn))):
        yield noted(f"The influence of the drawn parameters needs at least {fewest} paths.")
        return
    covered, rows = 0, spec.draw_rows
    for variant in plan.variants:
        affordable = allowance(plan, variant, SENSITIVITY) / variant.setup.path_cost / 2
        points = plan.spread(variant, min(affordable / _USUAL_PATHS, 32 * budget_of(plan)))
        paths = int(np.clip(affordable / len(points), _USUAL_PATHS, _MOST_PATHS))
        # Every row of a file counts alike, whatever their order.
        paths = min(-(-paths // rows) * rows if rows else paths, spec.run.paths)
        covered += len(points)
        for one in points[:, None]:
            yield partial(study, variant.setup, plan.constants.take(one), one, paths)
    yield from thinned("The influence of the drawn parameters was found", covered, plan)


def study(setup: Setup, constants: Constants, points: Integers, count: int) -> Outcome:
    """At one point."""
    outcome, paths = Outcome(points), range(count)
    setup = replace(setup, clock=replace(setup.clock, save_stride=setup.clock.steps))
    first = simulate(setup, constants, paths)
    twins = simulate(setup, constants, paths, twins=True)
    if (has_failed := first.failed | twins.failed).any():
        outcome.notes.append("The influence of the drawn parameters leaves out paths that failed.")
        if has_failed.mean() > 0.5:
            return outcome
    values, again = (_outcomes(setup, own)[~has_failed] for own in (first, twins))
    shape = (len(OUTCOMES), -1, 3)
    correlations = partial_rank_correlations(first.outputs[DRAWS.name][~has_failed], values)
    correlations = correlations.reshape(1, len(correlations), *shape)
    outcome.variables["parameter_influence"] = (
        (DRAWS.axis, "influenced", "subject", "bound"),
        np.pad(correlations, [(0, 0)] * 3 + [(1, 0), (0, 0)], constant_values=np.nan),
    )
    for name, shares in zip(
        OUTCOMES, shares_of_variance(values, again).reshape(shape), strict=True
    ):
        outcome.add(f"{name}_parameter_share", "subjects", shares)
    return outcome


def _outcomes(setup: Setup, paths: Paths) -> Floats:
    """By path, each of OUTCOMES for every subject; 0 where there is nothing to explain."""
    averages = np.column_stack(
        [paths.outputs[name] for name in ("time_average", "observed") if name in paths.outputs]
    )
    averages[
        :, [name in setup.spec.environment for name in (*setup.spec.variables, *setup.spec.observe)]
    ] = 0
    is_lost, times = np.zeros(averages.shape), paths.extinction_times
    is_lost[:, : times.shape[1]] = times >= 0
    is_lost *= np.minimum(is_lost.sum(axis=0), (1 - is_lost).sum(axis=0)) >= _FEWEST_CASES
    return np.column_stack([is_lost, averages * np.isfinite(averages).all(axis=0)])
