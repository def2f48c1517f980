"""One step of any community, beside the linearised equations of the species that it lacks.

Which species are present is a constant of each path, so one compilation serves every community.
A step is a kick of the noise and then a Runge–Kutta step of the drift. Averages are integrated
within the second part, so they are of second order in the step wherever the kick is exact.

A species that grows per capita is kept as ln x. Any other is kept as it is; while it is absent,
that is its share of its group, whose growth is then the group's top Lyapunov exponent
(Khasminskii's formula). Beside each variable runs its `gain`, the sum of its drift: of ln x, of x,
or of the logarithm of its group.

Jumps cut a step at their own times. A scheduled one adds its effect to the gains. A random one adds
its mean effect all the while, so that a rare catastrophe counts although no path meets it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from ensembles.engines.state import Problem
from ensembles.model import functions as fn
from ensembles.model.algebra import derivative, per_capita, symbols_in, symbols_of
from ensembles.model.environment import Timetable
from ensembles.model.equations import Model, Vector
from ensembles.model.jumps import COUNT, Jump, Schedule
from ensembles.model.scope import TIME, numbered
from ensembles.model.subjects import plain_subjects
from ensembles.model.variables import AtZero, Kind, Variable
from ensembles.schemes.update import DT, Stages, StepScheme, Update, shaken_by

STEP = sp.Symbol("step")
# The gain of one step in which a map multiplies a species by nothing.
WIPED_OUT = -(10**30)
_NOTHING, _INWARDS = sp.Rational("1e-60"), sp.Rational("1e-5")


@dataclass(frozen=True)
class Design:
    """How a model is stepped. The sets hold indices of species."""

    model: Model
    # Kept as they are, because they can be fed or are part of a conserved total.
    plain: frozenset[int]
    # Those of them whose kick must add up, as a total's parts, or is no multiple of themselves.
    kicked_by_sums: frozenset[int]
    kicked_by_others: frozenset[int]
    # The pairs that are in one group on some face.
    pairs: frozenset[tuple[int, int]]
    # The equations have these as functions of t. Steps are cut at their rows.
    tables: tuple[Timetable, ...] = ()

    @cached_property
    def is_present(self) -> tuple[sp.Symbol, ...]:
        return numbered("present", len(self.model.populations))

    @cached_property
    def trace(self) -> tuple[sp.Symbol, ...]:
        """The density at which the equations see an absent species."""
        return numbered("trace", len(self.model.populations))

    def weight(self, i: int, j: int) -> sp.Symbol:
        """Of j's share in the size of i's group; zero unless they are in one."""
        return sp.Symbol(f"weight{i:05d}_{j:05d}")

    @cached_property
    def order(self) -> int:
        """Of the averages' error in the step."""
        model = self.model
        if model.has_moving_rates:
            return 1
        if not model.sources:
            return 4
        kicks = [
            *(g for i in model.populations for g in model.log_noise_of(i)),
            *(
                g
                for i in range(len(model.populations), len(model.state))
                for g in model.noise_of(i)
            ),
        ]
        return 2 if symbols_in(kicks).isdisjoint(model.state) and not self.kicked_by_sums else 1


@lru_cache(maxsize=32)
def stepping_problem(design: Design) -> Problem:
    """Its variables are the model's coordinates, their gains, and the time if it matters."""
    writer = _Writer(design)
    values = writer.iterated() if design.model.is_map else writer.flowed()
    variables = tuple(
        Variable(x.name, x, x, Kind.AUXILIARY, AtZero.ALLOW, is_running_total=True)
        for x in writer.symbols
    )
    blank = (sp.S.Zero,) * len(variables)
    noise, is_map = (blank,) * design.model.sources, design.model.is_map
    model = Model(variables, blank, is_map, diffusion=noise, jumps=writer.jumps())
    update = Update(model, values, stages=writer.needed_by(values))
    scheme = StepScheme("split", "", 1, design.order, lambda _: update)
    return Problem(update.model, scheme, plain_subjects(variables))


class _Writer:
    def __init__(self, design: Design) -> None:
        self._design, self._model = design, design.model
        count = len(design.model.state)
        self._coordinates, self._gains = numbered("c", count), numbered("gain", count)
        self._time = sp.Symbol("phase")
        clock = () if design.model.is_autonomous else (self._time,)
        self.symbols = (*self._coordinates, *self._gains, *clock)
        self._stages: list[tuple[sp.Symbol, sp.Expr]] = []
        self._h = sp.S.One if design.model.is_map else DT * STEP
        self._groups = {i: [j for k, j in sorted(design.pairs) if k == i] for i in design.plain}

    def needed_by(self, values: Vector) -> Stages:
        needed, kept = set(symbols_in(values)), []
        for symbol, value in reversed(self._stages):
            if symbol in needed:
                needed |= symbols_of(value)
                kept.append((symbol, value))
        return tuple(reversed(kept))

    def flowed(self) -> Vector:
        start, gained = self._kicked()
        # Both ends of a step must see the same row of a table.
        h, inwards = self._h, self._h * _INWARDS * int(bool(self._design.tables))
        slopes = [self._slopes(start, inwards)]
        for part in (h / 2, h / 2, h):
            trial = [self._named(x + part * k) for x, k in zip(start, slopes[-1][0], strict=True)]
            slopes.append(self._slopes(trial, h - inwards if part == h else part))
        moves, gains = (
            [self._named(h / 6 * (a + 2 * b + 2 * c + d)) for a, b, c, d in zip(*part, strict=True)]
            for part in zip(*slopes, strict=True)
        )
        ends = (
            self._floored(i, x + move) for i, (x, move) in enumerate(zip(start, moves, strict=True))
        )
        return self._with_gains(tuple(ends), [a + b for a, b in zip(gained, gains, strict=True)])

    def iterated(self) -> Vector:
        model, design, now = self._model, self._design, self._coordinates
        at = self._state(now, sp.S.Zero)
        images = {
            i: self._named(self._linear(model.drift[i], i, now).xreplace(at)) for i in design.plain
        }
        ends, gains = [], []
        for i, (x, f) in enumerate(zip(now, model.drift, strict=True)):
            if i in model.populations and i not in design.plain:
                gain = self._named(_logarithm(per_capita(f, model.state[i]).xreplace(at)))
                ends.append(x + gain)
                gains.append(gain)
                continue
            noise = self._shaken(model.noise_of(i)).xreplace(at)
            end = self._floored(i, f.xreplace(at) + noise)
            gain = end - noise - x + self._switching(i)
            if i in design.plain:
                size = self._named(self._size(i, images))
                share = fn.Where(fn.Less(_NOTHING, size), images[i] / size, x)
                end, gain = self._either(i, end, share), self._either(i, gain, _logarithm(size))
            ends.append(end)
            gains.append(gain)
        return self._with_gains(tuple(ends), gains)

    def _with_gains(self, ends: Vector, gains: Sequence[sp.Expr]) -> Vector:
        totals = (total + gain for total, gain in zip(self._gains, gains, strict=True))
        return (*ends, *totals, self._time + self._h)[: len(self.symbols)]

    def _kicked(self) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The coordinates after the noise, and what that adds to the gains beyond a martingale."""
        model, design, now = self._model, self._design, self._coordinates
        at, shares, pushes = self._state(now, sp.S.Zero), {}, {}
        ends, gains = list[sp.Expr](now), [sp.S.Zero] * len(now)
        for i, x in enumerate(now):
            is_logged = i in model.populations and i not in design.plain
            noise = model.log_noise_of(i) if is_logged else model.noise_of(i)
            ends[i] = x + self._shaken(noise).xreplace(at)
            if i not in design.plain:
                continue
            shock = self._named(self._shaken(model.log_noise_of(i)).xreplace(at))
            variance = model.variance_rate(model.log_noise_of(i)).xreplace(at)
            shares[i], pushes[i] = self._named(x * _exp(shock - self._h * variance / 2)), x * shock
            if i in design.kicked_by_sums:
                plain = self._named(ends[i])
                ends[i] = self._floored(i, plain)
                gains[i] = ends[i] - plain
            else:
                ends[i] = shares[i]
            if i in design.kicked_by_others:
                linear = tuple(self._linear(g, i, now) for g in noise)
                pushes[i] = self._named(self._shaken(linear).xreplace(at))
                shares[i] = self._named(fn.Max(x + pushes[i], x * _NOTHING))
        for i in sorted(design.plain):
            size = self._named(self._size(i, shares))
            ends[i] = self._either(i, ends[i], shares[i] / size)
            if model.sources:
                gains[i] = self._either(i, gains[i], fn.Log(size) - self._size(i, pushes))
        return [self._named(end) for end in ends], gains

    def _slopes(self, now: Sequence[sp.Expr], later: sp.Expr) -> tuple[Vector, Vector]:
        """Of the coordinates, and of the gains."""
        model, design, at = self._model, self._design, self._state(now, later)
        drifts = [
            self._named(
                (
                    _log_growth(model, i) if i in model.populations and i not in design.plain else f
                ).xreplace(at)
            )
            for i, f in enumerate(model.ito_drift)
        ]
        linear = {
            i: self._named(self._linear(model.ito_drift[i], i, now).xreplace(at))
            for i in design.plain
        }
        moves, gains = list(drifts), list(drifts)
        for i in sorted(design.plain):
            growth = self._named(self._size(i, linear) / self._size(i, dict(enumerate(now))))
            moves[i] = self._named(self._either(i, drifts[i], linear[i] - growth * now[i]))
            gains[i] = self._named(self._either(i, drifts[i], growth))
        for jump in (jump for jump in model.jumps if jump.rate is not None):
            rate = sp.S(jump.rate).xreplace(at)
            for i, (_, gain) in self._landing(jump, now, at).items():
                gains[i] = self._named(gains[i] + rate * gain)
        return tuple(moves), tuple(gain + self._switching(i) for i, gain in enumerate(gains))

    def _switching(self, i: int) -> sp.Expr:
        own = (switch for switch in self._model.switches if switch.symbol == self._model.state[i])
        return sp.Add(*(switch.mean_change for switch in own))

    def jumps(self) -> tuple[Jump, ...]:
        """In the coordinates, and on a clock that counts steps."""
        model, now = self._model, self._coordinates
        at, step = self._state(now, sp.S.Zero, named=False), self._h.xreplace({DT: sp.S.One})
        jumps = []
        for jump in (jump for switch in model.switches for jump in switch.jumps):
            changes, hidden = (
                tuple((symbol.xreplace(at), value.xreplace(at)) for symbol, value in pairs)
                for pairs in (jump.changes, jump.hidden)
            )
            jumps.append(Jump(jump.name, changes, jump.pace * step, hidden=hidden))
        for table in self._design.tables:
            rows = table.schedule_from(began := sp.Symbol(f"{table.symbol}_began"))
            schedule = Schedule(rows.time / step, rows.first)
            jumps.append(Jump(table.name, (), schedule=schedule, hidden=((began, self._time),)))
        for number, jump in enumerate(model.jumps):
            landing = self._landing(jump, now, at)
            changes = tuple((now[i], end) for i, (end, _) in landing.items())
            if jump.schedule or model.is_map:
                totals = ((self._gains[i], gain) for i, (_, gain) in landing.items())
                changes += tuple((total, total + gain) for total, gain in totals)
            if not jump.schedule:
                jumps.append(Jump(jump.name, changes, sp.S(jump.rate).xreplace(at) * step))
                continue
            wait, period = sp.Symbol(f"wait{number:05d}"), jump.schedule.period
            since = fn.Mod(self._time - jump.schedule.time.xreplace({COUNT: 0}), period)
            schedule = Schedule((wait + COUNT * period) / step)
            jumps.append(
                Jump(jump.name, changes, schedule=schedule, hidden=((wait, period - since),))
            )
        return tuple(jumps)

    def _landing(
        self, jump: Jump, now: Sequence[sp.Expr], at: dict[sp.Symbol, sp.Expr]
    ) -> dict[int, tuple[sp.Expr, sp.Expr]]:
        """For each variable that a jump can move: its new coordinate, and its gain."""
        model, design, result = self._model, self._design, {}
        is_moved = [jump.change_of(x) != 0 for x in model.state]
        for i, x in enumerate(model.state):
            if not any(is_moved[j] for j in self._groups.get(i, [i])):
                continue
            if i in model.populations and i not in design.plain:
                gain = _logarithm(per_capita(jump.value_of(x), x).xreplace(at))
                result[i] = now[i] + gain, gain
                continue
            end = self._floored(i, now[i] + jump.change_of(x).xreplace(at))
            result[i] = end, end - now[i]
            if i in design.plain:
                images = {
                    j: self._linear(jump.value_of(model.state[j]), j, now).xreplace(at)
                    for j in self._groups[i]
                }
                factor = self._size(i, images) / self._size(i, dict(enumerate(now)))
                share = fn.Where(fn.Less(_NOTHING, factor), images[i] / factor, now[i])
                result[i] = (
                    self._either(i, end, share),
                    self._either(i, end - now[i], _logarithm(factor)),
                )
        return result

    def _state(
        self, now: Sequence[sp.Expr], later: sp.Expr, named: bool = True
    ) -> dict[sp.Symbol, sp.Expr]:
        """What the model's own symbols stand for at these coordinates."""
        design, model = self._design, self._model
        at = dict(zip(model.state, now, strict=True)) | {TIME: self._time + later}
        for i in model.populations:
            density, trace = now[i] if i in design.plain else fn.QuickExp(now[i]), design.trace[i]
            if not self._may_be_negative(i):
                density = fn.Where(fn.Less(density, trace), trace, density)
            density = self._either(i, density, trace)
            at[model.state[i]] = self._named(density) if named else density
        return at

    def _linear(self, expression: sp.Expr, i: int, shares: Sequence[sp.Expr]) -> sp.Expr:
        """The part of an expression that is linear in the shares of i's group."""
        terms = []
        for j in self._groups[i]:
            term = derivative(expression, self._model.state[j]) * shares[j]
            terms.append(term if j == i else fn.Where(self._design.weight(i, j), term, 0))
        return sp.Add(*terms)

    def _size(self, i: int, shares: dict[int, sp.Expr]) -> sp.Expr:
        weights = {j: self._design.weight(i, j) for j in self._groups[i]}
        return sp.Add(
            *(
                w * shares[j] if j == i else fn.Where(w, w * shares[j], 0)
                for j, w in weights.items()
            )
        )

    def _either(self, i: int, present: sp.Expr, absent: sp.Expr) -> sp.Expr:
        return fn.Where(self._design.is_present[i], present, absent)

    def _may_be_negative(self, i: int) -> bool:
        return i in self._design.kicked_by_others and self._model.variables[i].may_be_negative

    def _floored(self, i: int, value: sp.Expr) -> sp.Expr:
        if i not in self._design.plain or self._may_be_negative(i):
            return value
        return fn.Where(fn.Less(value, 0), fn.IfFinite(value, 0), value)

    def _shaken(self, coefficients: Vector) -> sp.Expr:
        return shaken_by(self._model, tuple(fn.Sqrt(self._h) * g for g in coefficients))

    def _named(self, value: sp.Expr) -> sp.Expr:
        if value.is_Atom:
            return value
        self._stages.append((sp.Symbol(f"v{len(self._stages):05d}"), value))
        return self._stages[-1][0]


@lru_cache(maxsize=1024)
def _log_growth(model: Model, i: int) -> sp.Expr:
    return model.log_growth(i)


def _exp(exponent: sp.Expr) -> sp.Expr:
    return sp.S.One if exponent == 0 else fn.QuickExp(exponent)


def _logarithm(factor: sp.Expr) -> sp.Expr:
    return fn.Where(fn.AtMost(factor, _NOTHING), WIPED_OUT, fn.Log(factor))
