"""Where an event's own rate shuts it off, as 1 − n/K does a birth. A leap must stop there too."""

from collections.abc import Iterator

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import along, symbols_of
from ensembles.model.equations import Event, Model, Vector
from ensembles.schemes.firing import ROUNDING


def most_times(model: Model, event: Event, present: Vector) -> Iterator[sp.Expr]:
    """By each factor of the rate that is linear in the state: how often it can still happen."""
    so_far = dict(zip(model.state, present, strict=True))
    for gap, may_be_zero in _gaps(sp.factor_terms(event.rate)):
        fall = -along(gap, event.change, model.state)
        if fall == 0 or gap.has(fn.Past) or not symbols_of(fall).isdisjoint(model.state):
            continue
        before, room = gap / fall, gap.xreplace(so_far) / fall
        if may_be_zero:
            most, applies = fn.Floor(room + ROUNDING) + 1, fn.Less(0, fall)
        else:
            most, applies = fn.Ceil(room - ROUNDING), fn.Less(0, before)
        yield fn.Where(applies, fn.Max(most, 0), fn.INFINITY)


def _gaps(rate: sp.Expr) -> Iterator[tuple[sp.Expr, bool]]:
    """What must keep its sign for the rate not to vanish, and whether it may be zero."""
    if rate.is_Mul or isinstance(rate, fn.And | fn.Sqrt):
        for part in rate.args:
            yield from _gaps(part)
    elif isinstance(rate, fn.Less | fn.AtMost):
        yield rate.args[1] - rate.args[0], isinstance(rate, fn.AtMost)
    elif isinstance(rate, fn.Max) and 0 in rate.args:
        yield from _gaps(sp.factor_terms(sp.Add(*rate.args)))
    elif isinstance(rate, fn.Where) and rate.args[2] == 0:
        for part in rate.args[:2]:
            yield from _gaps(part)
    elif isinstance(rate, fn.Power) or (rate.is_Pow and rate.exp > 0):
        yield from _gaps(rate.args[0])
    elif rate.is_Add:
        yield rate, False
