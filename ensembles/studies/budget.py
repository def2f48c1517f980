"""How much work each study may add to a run."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ensembles.arrays import Integers
from ensembles.runner.plan import Plan, Variant
from ensembles.statistics.outcome import Outcome

Study = Callable[[], Outcome]


class Share(NamedTuple):
    """Of the run's own cost, and what a small run gets anyway. 10⁹ takes about a second."""

    of_run: float
    floor: float
    ceiling: float = np.inf


APPROXIMATION = Share(0.04, 1.5e8, 4e9)
GRID_CHECK = Share(0.05, 1e9)
INVASION = Share(0.05, 2e8)
MEAN_SQUARE_ESTIMATE = Share(0.05, 5e8)
SENSITIVITY = Share(0.05, 2e9)
STABILITY = Share(0.05, 2e10)
STEP_ADVICE = Share(0.25, 1e9)
STEP_CHECK = Share(0.045, 1.5e8)
# A pilot has measured that step's bias already.
CHECK_OF_A_CHOSEN_STEP = Share(0.045, 5e7)


def budget_of(plan: Plan) -> float:
    """The user's factor on every share, and on every limit to the points that a study covers."""
    return plan.system.spec.analysis.budget or 1.0


def allowance(plan: Plan, variant: Variant | None, share: Share) -> float:
    """A variant's part of the share, or the whole of it."""
    points = len(variant.points) if variant else plan.sweep.size
    cost = variant.setup.point_cost * points if variant else plan.cost
    work = max(share.of_run * cost, share.floor * points / plan.sweep.size)
    return budget_of(plan) * min(work, share.ceiling)


def in_slabs(points: Integers, size: float) -> Iterator[Integers]:
    """The points, in runs of about `size`."""
    if len(points):
        yield from np.array_split(points, -(-len(points) // max(1, int(size))))


def thinned(what: str, used: int, plan: Plan) -> Iterator[Study]:
    """A note, where a study covers only some of the points."""
    if used < plan.sweep.size:
        yield noted(
            f"{what} at {used:,} of the {plan.sweep.size:,} points, evenly spread, to save time. "
            "A larger budget in [analysis] covers more."
        )


def noted(text: str) -> Study:
    """A study that only says why there is none."""
    return partial(Outcome.note, text)
