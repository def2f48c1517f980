"""Every event at its own time, by the direct method: Gillespie (1977), J. Phys. Chem. 81.

Rates that change between events are thinned from a bound (Lewis and Shedler 1979).
"""

import math

import sympy as sp

from ensembles.model.algebra import symbols_of
from ensembles.model.environment import Timetable
from ensembles.model.equations import Model
from ensembles.model.scope import TIME
from ensembles.model.variables import Kind
from ensembles.schemes.conditions import countable_events
from ensembles.schemes.update import Scheme

USE_LEAPS = "use tau_leap, with a dt"


def speeds_of(model: Model) -> dict[sp.Symbol, sp.Expr]:
    """Of the variables that move in a straight line between events."""
    tables = {own.symbol: own.slope for own in model.environments if isinstance(own, Timetable)}
    speeds = dict(zip(model.state, model.own_drift, strict=True)) | tables
    return {x: speed for x, speed in speeds.items() if speed != 0}


def _rests_between_events(model: Model) -> str | None:
    if model.has_coloured_noise:
        return f"an Ornstein–Uhlenbeck environment moves between events; {USE_LEAPS}"
    if model.counted.sources:
        return f"{model.noise_kind} noise moves the state between events; {USE_LEAPS}"
    moving = {TIME, *speeds_of(model)}
    for variable, drift in zip(model.variables, model.own_drift, strict=True):
        is_steady = variable.is_running_total and moving.isdisjoint(symbols_of(drift))
        if drift != 0 and not is_steady:
            table = "auxiliary" if variable.kind is Kind.AUXILIARY else "drift"
            return f"{table}.{variable.name} moves the state between events; {USE_LEAPS}"
    return None


GILLESPIE = Scheme(
    "gillespie",
    "Gillespie's exact method",
    math.inf,
    math.inf,
    conditions=(countable_events, _rests_between_events),
    counts_events=True,
)
