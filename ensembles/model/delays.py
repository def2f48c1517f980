"""Which earlier values a model needs, and how far back they may lie."""

from collections.abc import Iterable

import sympy as sp

from ensembles.experiment import limits
from ensembles.experiment.schema import Spec
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.columns import exact
from ensembles.model.scope import TIME, Scope


def pasts_in(expressions: Iterable[sp.Expr]) -> list[fn.Past]:
    timed = (entry for entry in expressions if TIME in symbols_of(entry))
    return sorted({past for entry in timed for past in entry.atoms(fn.Past)}, key=str)


def check_delays(spec: Spec, scope: Scope, expressions: Iterable[sp.Expr]) -> None:
    if not scope.lags:
        return
    count = len({past.args[0] for past in pasts_in(expressions)})
    steps = [1.0] if spec.map else [dt for dt in spec.sweep.get("dt", [spec.run.dt]) if dt]
    for lag, key in scope.lags.items():
        scope.require(fn.AtMost(0, lag), key, "a delay is negative, and the future is not known")
        if spec.map:
            scope.require(
                fn.Equal(lag, fn.Floor(lag)), key, "in a [map], a delay is a whole number"
            )
        if not steps:
            continue
        cause = (
            f"a delay is under one step of dt = {max(steps):g}; use a dt no longer than the delay"
        )
        scope.require(fn.AtMost(exact(max(steps) * (1 - 1e-9)), lag), key, cause)
        remembered = fn.Min(lag, exact(spec.run.t_end or 0.0)) * count / exact(min(steps))
        cause = (
            f"a delay's steps, times the {count} delayed variable{'s' * (count > 1)}, are over the "
            f"limit of {limits.DELAY_STEPS:,}; use a larger dt"
        )
        scope.require(fn.AtMost(remembered, limits.DELAY_STEPS), key, cause)
