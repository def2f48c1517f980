"""Read [environment] and [jumps] into symbols."""

from itertools import pairwise

import sympy as sp

from ensembles.errors import ExperimentError, unknown
from ensembles.experiment import limits, surroundings
from ensembles.experiment.schema import Spec
from ensembles.model import functions as fn
from ensembles.model.columns import Column, exact
from ensembles.model.environment import Environment, OrnsteinUhlenbeck, Switching, Timetable
from ensembles.model.jumps import COUNT, Jump, Schedule
from ensembles.model.scope import Scope


def read_environments(spec: Spec, scope: Scope) -> tuple[Environment, ...]:
    symbols = dict(zip(spec.variables, scope.state, strict=True))
    readers = {"ou": _ornstein_uhlenbeck, "switching": _switching, "table": _timetable}
    return tuple(
        readers[table.kind](
            name, symbols[name], table, _Numbers(scope, f"environment.{name}", spec)
        )
        for name, table in spec.environment.items()
    )


def read_jumps(spec: Spec, scope: Scope) -> tuple[Jump, ...]:
    return tuple(_jump(name, table, spec, scope) for name, table in spec.jumps.items())


def refuse_changes_to_the_environment(spec: Spec, names: dict[str, object], key: str) -> None:
    for name in (name for name in names if name in spec.environment):
        cause = f"{name} is an environment, which nothing can change; use an [auxiliary] variable"
        raise ExperimentError(cause, f"{key}.{name}")


class _Numbers:
    """Reads the constants of one entry."""

    def __init__(self, scope: Scope, key: str, spec: Spec) -> None:
        self._scope, self._key, self.spec = scope, key, spec

    def any(self, value: float | str | None, key: str) -> sp.Expr:
        return self._scope.expression(value or 0.0, f"{self._key}.{key}", "")

    def not_negative(self, value: float | str | None, key: str) -> sp.Expr:
        self.require(fn.AtMost(0, number := self.any(value, key)), key, "must not be negative")
        return number

    def positive(self, value: float | str | None, key: str) -> sp.Expr:
        self.require(fn.Less(0, number := self.any(value, key)), key, "must be positive")
        return number

    def require(self, holds: sp.Expr, key: str, cause: str) -> None:
        self._scope.require(holds, f"{self._key}.{key}", cause)

    def column(self, entries: list[float | str], key: str) -> Column:
        is_written = any(isinstance(entry, str) for entry in entries)
        if (
            not 0
            < len(entries)
            <= (most := limits.WRITTEN_ROWS if is_written else limits.DATA_ROWS)
        ):
            cause = f"{len(entries):,} entries are outside the limits of 1 and {most:,}"
            raise ExperimentError(
                cause + " for a list with expressions" * is_written, f"{self._key}.{key}"
            )
        return Column(tuple(self.any(e, key) if is_written else e for e in entries))

    def times(self, entries: list[float | str], key: str) -> Column:
        column = self.column(entries, key)
        for (before, now), (a, b) in zip(pairwise(entries), pairwise(column.entries), strict=True):
            if not (isinstance(a, float) and a < b):
                words = (f"{time:g}" if isinstance(time, float) else time for time in (now, before))
                self.require(
                    fn.Less(*map(exact, (a, b))),
                    key,
                    "the times must rise, but {} follows {}".format(*words),
                )
        return column


def _ornstein_uhlenbeck(
    name: str, symbol: sp.Symbol, table: surroundings.Environment, read: _Numbers
) -> Environment:
    mean, sd = read.any(table.mean, "mean"), read.not_negative(table.sd, "sd")
    return OrnsteinUhlenbeck(name, symbol, mean, sd, read.not_negative(table.rate, "rate"))


def _switching(
    name: str, symbol: sp.Symbol, table: surroundings.Environment, read: _Numbers
) -> Environment:
    rows = []
    for i, row in enumerate(table.rates or ()):
        rates = [sp.S.Zero if i == j else read.not_negative(q, "rates") for j, q in enumerate(row)]
        own, total = read.any(row[i], "rates"), sp.Add(*rates)
        read.require(
            fn.Or(fn.Equal(own, 0), fn.AtMost(fn.Abs(own + total), total / 10**9)),
            "rates",
            f"row {i + 1} has a rate from a regime to itself; these are rates in unit time, not "
            "probabilities, so write 0 there",
        )
        rows.append(tuple(rates))
    values = tuple(read.any(value, "values") for value in table.values or ())
    return Switching(name, symbol, values, tuple(rows))


def _timetable(
    name: str, symbol: sp.Symbol, table: surroundings.Environment, read: _Numbers
) -> Environment:
    (listed, values), key = table.rows, "file" if table.file else "times"
    times, t_end = read.times(listed, key), read.spec.run.t_end
    first, last = times.at(0), times.at(len(times) - 1)
    begins, ends = (f"{t:g}" if isinstance(t, float) else t for t in (listed[0], listed[-1]))
    period = None if table.repeat is None else read.positive(table.repeat, "repeat")
    if period is not None:
        cause = f"must be at least the span of the times, from {begins} to {ends}"
        read.require(fn.AtMost(last - first, period), "repeat", cause)
    else:
        advice = "add a row, or set repeat"
        read.require(
            fn.AtMost(first, 0), key, f"the table begins at {begins}, after t = 0; {advice}"
        )
        cause = f"the table ends at {ends}, before t_end = {t_end or 0:g}; {advice}"
        read.require(fn.AtMost(exact(t_end or 0.0), last), key, cause)
    return Timetable(
        name, symbol, times, read.column(values, "values"), table.between != "step", period
    )


def _jump(name: str, table: surroundings.Jump, spec: Spec, scope: Scope) -> Jump:
    key, symbols = f"jumps.{name}", dict(zip(spec.variables, scope.state, strict=True))
    refuse_changes_to_the_environment(spec, dict(table.set), f"{key}.set")
    for target in (target for target in table.set if target not in symbols):
        cause = unknown("variable", target, symbols)
        cause += f' (to add one, write {target} = "0" under [drift] or [auxiliary])'
        raise ExperimentError(cause, f"{key}.set.{target}")
    changes = tuple(
        (x, scope.expression(table.set[target], f"{key}.set.{target}", "species t eq past draws"))
        for target, x in symbols.items()
        if target in table.set
    )
    read = _Numbers(scope, key, spec)
    if table.rate is not None:
        rate = scope.expression(table.rate, f"{key}.rate", "species t eq past")
        read.require(fn.AtMost(0, rate), "rate", "must not be negative")
        return Jump(name, changes, rate)
    if table.when is not None:
        condition = scope.expression(table.when, f"{key}.when", "species t eq past")
        if not (isinstance(condition, fn.Condition) or condition in (0, 1)):
            raise ExperimentError('expected a condition, such as "n < 20"', f"{key}.when")
        if isinstance(condition, fn.Equal):
            cause = "a step can pass over ==; write >= or <=, or for a time use at = [5]"
            raise ExperimentError(cause, f"{key}.when")
        return Jump(name, changes, condition=condition)
    if table.at is not None:
        times = read.times(table.at, "at")
        read.require(fn.AtMost(0, times.at(0)), "at", "a time must not be negative")
        time = fn.Where(fn.Less(COUNT, len(times)), times.at(COUNT), fn.INFINITY)
        return Jump(name, changes, schedule=Schedule(time))
    every = read.positive(table.every, "every")
    step = max(dt or 1.0 for dt in spec.sweep.get("dt", [spec.run.dt]))
    step *= not spec.lacks_a_step
    cause = f"is so short that a step would hold over {limits.JUMPS_A_STEP:,} jumps"
    read.require(fn.AtMost(exact(step), every * limits.JUMPS_A_STEP), "every", cause)
    first = every if table.first is None else read.not_negative(table.first, "first")
    return Jump(name, changes, schedule=Schedule(first + COUNT * every, period=every))
