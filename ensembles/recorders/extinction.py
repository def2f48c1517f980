"""When a subject first reaches its threshold, and how low it came."""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model import functions as fn
from ensembles.model.equations import Model
from ensembles.model.functions import INFINITY
from ensembles.model.subjects import Subject
from ensembles.recorders.bridge import Bridge
from ensembles.recorders.minimum import Minimum, lesser
from ensembles.recorders.recorder import (
    IS_INTACT,
    Output,
    Phase,
    Reading,
    Recorder,
    Rule,
    Start,
    Tally,
    slot_of,
)
from ensembles.schemes.boundary import any_of, zero_in
from ensembles.schemes.update import NOW

# −ζ(1/2)/√(2π). A barrier moved this many step deviations towards the path and tested at the
# steps is crossed as often as the true one is in continuous time (Broadie, Glasserman and Kou).
BARRIER_SHIFT = sp.Rational("0.5825971579390107")
# A rising species counts as established once its chance of falling back is below e⁻¹⁴ ≈ 1e-6.
_ESCAPE = 14

_TIME = "when the threshold was first reached; NaN if it was not, before t_end or a failure"
_LOWEST = "the least value, allowing for dips between steps; inf if never present"


def is_removed(subject: Subject) -> sp.Expr:
    """The condition that `absorb` has taken a species out for good."""
    # A barrier becomes NaN when it is reached. Nothing compares with NaN, so that happens once.
    barriers = (slot_of(index, "barrier") for index in subject.removed_by)
    return any_of(fn.Not(fn.Equal(barrier, barrier)) for barrier in barriers)


class Extinction(Recorder):
    def outputs(self, subject: Subject, model: Model) -> tuple[Output, ...]:
        if subject.threshold is None:
            return ()
        prefix = "" if subject.variable else "observed_"
        return (
            Output(f"{prefix}continuous_minimum", _LOWEST),
            Output(f"{prefix}extinction_time", _TIME, survives_failure=True),
        )

    def slots(self, start: Start) -> Mapping[str, Floats | float]:
        return {
            **Minimum().slots(start),
            "threshold": start.threshold,
            "barrier": start.barrier,
            # It stays at ∞ until the subject is established.
            "continuous_minimum": np.where(start.is_absent, np.inf, start.coordinate),
            "extinct_at": np.nan,
            "last_seen": np.where(start.is_absent, np.nan, start.coordinate),
        }

    def step(self, reading: Reading) -> Iterator[Rule]:
        lowest, barrier, extinct_at = map(
            reading.slot, ("continuous_minimum", "barrier", "extinct_at")
        )
        subject, zero = reading.subject, zero_in(reading.in_logs)
        bridge = None if reading.variance is None else Bridge(reading)
        dip = fn.Where(is_removed(subject), zero, bridge.lowest if bridge else reading.dip)
        if reading.growth_and_variance:
            is_watched = fn.Or(fn.Less(lowest, INFINITY), _is_established(reading))
            dip = fn.Where(is_watched, dip, INFINITY)
        if reading.has_steady_dip and dip == reading.dip:
            # The lowest dip is then that from the minimum, which saves work at every step.
            yield from Minimum().step(reading)
            from_minimum = dip.xreplace({reading.coordinate: reading.slot("minimum")})
            yield Rule.setting(lowest, from_minimum, Phase.CLOSE)
        else:
            yield Rule.setting(lowest, lesser(dip, lowest), Phase.WATCH)
        # The start has no step before it in which the path could have dipped.
        is_real = any_of(
            [fn.Less(0, NOW), fn.AtMost(reading.coordinate, barrier), is_removed(subject)]
        )
        time = (
            fn.Where(is_removed(subject), NOW, bridge.time_of_passing(barrier)) if bridge else NOW
        )
        changes = {barrier: sp.nan, extinct_at: time}
        if subject.index in subject.removed_by:
            changes[lowest] = lesser(zero, lowest)
        yield Rule(
            tuple((s, fn.Where(fn.And(is_real, IS_INTACT), v, s)) for s, v in changes.items()),
            Phase.WATCH,
            when=fn.AtMost(dip, barrier),
        )
        if bridge:
            seen = reading.coordinate
            if reading.growth_and_variance:
                seen = fn.Where(fn.Less(lowest, INFINITY), seen, sp.nan)
            yield Rule(((bridge.start, seen), (bridge.began, NOW)), Phase.WATCH)

    def results(self, tally: Tally) -> tuple[Floats, ...]:
        lowest, extinct_at = tally.slot("continuous_minimum"), tally.slot("extinct_at")
        return tally.value_of(lowest), tally.time_of(extinct_at)


def _is_established(reading: Reading) -> sp.Expr:
    """When a subject that started at zero begins to be watched for extinction.

    It must be over the threshold, and have either stopped rising or risen out of the noise.
    Otherwise its first few jitters, a fault of the diffusion limit, would count as dying out.
    An individual that arrives is no jitter, so counted events have no part in the variance.
    """
    assert reading.growth_and_variance
    growth, variance = reading.growth_and_variance
    x, threshold = reading.value, reading.slot("threshold")
    if variance == 0:
        return fn.Less(threshold, x)
    escaped = fn.Less(_ESCAPE * variance / 2, growth * (x - threshold))
    return fn.And(fn.Less(threshold, x), fn.Or(fn.AtMost(growth, 0), escaped))
