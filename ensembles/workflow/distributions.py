"""From a box's histograms and series to its stationary laws."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.engines.choice import EXACT_EVENTS
from ensembles.model.constants import Constants
from ensembles.runner.cycles import Sampling, periods_of
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.statistics.law import Law
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.over_time import Histogram
from ensembles.statistics.stationary import Course, stationary_laws
from ensembles.store.layout import Layout


def laws_of_box(
    setup: Setup,
    constants: Constants,
    points: Integers,
    layout: Layout,
    histograms: Sequence[Histogram],
    series: Mapping[str, Floats],
    of_paths: Sequence[Outcome],
) -> Outcome:
    variables = setup.model.variables
    if not (layout.has_histograms and setup.is_random):
        return Outcome.note()
    has_quantiles = layout.ranks and setup.model.is_autonomous
    clock, periods = setup.clock, np.nan_to_num(periods_of(setup, constants))
    if setup.engine is EXACT_EVENTS:
        # It has no step to tie its saved times to.
        clock = clock.divided(100)
    averages = np.concatenate([own.statistics["time_average", "species"] for own in of_paths])
    hits = np.zeros(averages.shape[:2])
    if setup.model.populations:
        shares = [own.statistics["zero_hit_fraction", "species"][..., 0] for own in of_paths]
        hits[:, : len(setup.model.populations)] = np.concatenate(shares)
    laws, courses = [], []
    for k, (grid, counts) in enumerate(histograms):
        row, i = divmod(k, len(variables))
        laws.append(None if variables[i].is_running_total else Law.of(grid, counts))
        means, variances = (series[name][row, :, i] for name in ("state_mean", "state_variance"))
        quantiles = series["state_quantile"][row, :, i] if has_quantiles else None
        paths = series["finite_paths"][row]
        sampling, error = (
            Sampling(clock, periods[row], setup.model.is_map),
            2 / max(layout.ranks, 1),
        )
        courses.append(
            Course(
                sampling,
                averages[row, i],
                hits[row, i] > 0.01,
                paths,
                means,
                variances,
                quantiles,
                error,
            )
        )
    return stationary_laws(points, laws, courses, bool(setup.spec.run.burn_in))


def distributions_left_out(plan: Plan, layout: Layout) -> Iterator[str]:
    missing = ["quantiles over time"] * (not layout.ranks)
    missing += ["stationary densities"] * (not layout.has_histograms)
    if missing and any(variant.setup.is_random for variant in plan.variants):
        yield (
            f"There are no {' or '.join(missing)}: the run has too many points, variables or "
            "saved times for them, or its store was begun by a release that gathered none."
        )
