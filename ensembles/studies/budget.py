"""How much work a study may add to a run."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ensembles.arrays import Integers
from ensembles.runner.plan import Plan, Variant
from ensembles.statistics.outcome import Outcome

Study = Callable[[], Outcome]


def allowance(plan: Plan, variant: Variant, share: float, floor: float) -> float:
    """A variant's part of a share of the run's cost, or of a floor that small runs get anyway."""
    own = variant.setup.point_cost * len(variant.points)
    return max(share * own, floor * len(variant.points) / plan.sweep.size)


def in_slabs(points: Integers, size: float) -> Iterator[Integers]:
    """The points, in runs of about `size`."""
    if len(points):
        yield from np.array_split(points, -(-len(points) // max(1, int(size))))


def thinned(what: str, used: int, plan: Plan) -> Iterator[Study]:
    """A note, where a study covers only some of the points."""
    if used < plan.sweep.size:
        text = f"{what} at {used:,} of the {plan.sweep.size:,} points, evenly spread, to save time."
        yield noted(text)


def noted(text: str) -> Study:
    """A study that only says why there is none."""
    return partial(Outcome.note, text)
