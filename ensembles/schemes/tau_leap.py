"""Tau-leaping: in a step, each event happens a Poisson number of times. Weak order 1.

Gillespie (2001), Journal of Chemical Physics 115. Events take only what was there at the step's
start, but a die-off takes the step's newborn too, or they would outlive it. Drift and white noise
take an Euler–Maruyama step beside the events.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.draws import KEY, Binomial, Poisson, Spawn
from ensembles.model.equations import Event, Model
from ensembles.schemes import firing
from ensembles.schemes.boundary import any_of
from ensembles.schemes.ceilings import most_times
from ensembles.schemes.conditions import countable_events
from ensembles.schemes.euler_maruyama import noise_term
from ensembles.schemes.timers import FIRST_STEP_SEED
from ensembles.schemes.update import DT, NOW, StepScheme, Update

# Jumps cut a step into pieces, and each piece has seeds of its own.
_PIECES = 2**36


class _Counts:
    """Draws each event's count, and gathers the stages of a step."""

    def __init__(self, model: Model, is_halved: bool) -> None:
        self.stages: list[tuple[sp.Symbol, sp.Expr]] = []
        self.remembered: list[tuple[sp.Symbol, sp.Expr]] = []
        self._events, self._is_halved = len(model.events), is_halved
        position = NOW / 2 if is_halved else NOW
        step = fn.Floor(position) if is_halved or model.all_jumps else position
        self._luck, self._done = self.named(Spawn(KEY, step + FIRST_STEP_SEED)), position - step

    def named(self, value: sp.Expr) -> sp.Expr:
        if value.is_Atom:
            return value
        self.stages.append((sp.Symbol(f"leap{len(self.stages):05d}"), value))
        return self.stages[-1][0]

    def draw(self, k: int, mean: sp.Expr) -> sp.Expr:
        if self._is_halved:
            return self._half(k, self.named(mean))
        return self.named(Poisson(mean, self._seed(k)))

    def _seed(self, number: int) -> sp.Expr:
        return Spawn(self._luck, number + 2 * self._events * fn.Floor(self._done * _PIECES))

    def _half(self, k: int, mean: sp.Expr) -> sp.Expr:
        """The first half draws a whole step's count, as the run at dt does, and tosses for each.

        The second thins or tops up what is left, to its own mean. Both are exactly Poisson.
        """
        left, left_mean = sp.symbols(f"left{k:05d} left_mean{k:05d}")
        by_half: Callable[..., sp.Expr] = partial(fn.Where, fn.Less(self._done, sp.S.Half))
        new = self.named(Poisson(by_half(2 * mean, fn.Max(mean - left_mean, 0)), self._seed(k)))
        chance = by_half(sp.S.Half, fn.Where(fn.Less(mean, left_mean), mean / left_mean, 1))
        kept = self.named(Binomial(by_half(new, left), chance, self._seed(self._events + k)))
        self.remembered += [(left, by_half(new - kept, 0)), (left_mean, by_half(mean, 0))]
        return self.named(kept + by_half(0, new))


def _is_die_off(model: Model, event: Event) -> bool:
    scarce = firing.drawn_on(model, event)
    overdraws = any(firing.may_overdraw(model, event, i) for i in scarce)
    return overdraws and firing.only_removes(model, event)


def _update(is_halved: bool, model: Model) -> Update:
    counts, stock = _Counts(model, is_halved), list[sp.Expr](model.state)
    gains, shorts, overdraws = (defaultdict[int, list[sp.Expr]](list) for _ in range(3))
    faults = []
    for k, event in sorted(enumerate(model.events), key=lambda own: _is_die_off(model, own[1])):
        count = counts.draw(k, fn.Max(DT * event.rate, 0))
        present = tuple(sp.Add(x, *gains.get(i, ())) for i, x in enumerate(stock))
        for most in most_times(model, event, present):
            first = next(i for i, change in enumerate(event.change) if change != 0)
            shorts[first].append(fn.Less(most := counts.named(most), count))
            count = counts.named(fn.Min(count, most))
        scarce, happens = firing.drawn_on(model, event), fn.Less(0, count)
        for i in scarce if _is_die_off(model, event) else ():
            stock[i] = counts.named(sp.Add(stock[i], *gains.pop(i, ())))
        fired = firing.fire(model, event, count, tuple(stock), scarce)
        for i, is_short in fired.is_short.items():
            shorts[i].append(is_short)
            if firing.may_overdraw(model, event, i):
                is_overdrawn = fn.Less(model.state[i], -firing.changes_of(model, event)[i])
                overdraws[i].append((k + 1) * fn.And(happens, is_overdrawn))
        for i, change in fired.changes.items():
            if i in scarce:
                stock[i] = counts.named(stock[i] + change)
            else:
                gains[i].append(counts.named(change))
        faults.append((firing.Fault("events", event.name), firing.is_negative(event.rate)))
        faults += [
            (f, fn.And(happens, is_bad)) for f, is_bad in firing.broken_changes(model, event)
        ]
    values = tuple(
        sp.Add(x, *gains[i])
        + DT * (model.own_drift[i] + model.ito_drift[i] - model.drift[i])
        + noise_term(model, model.noise_of(i))
        for i, x in enumerate(stock)
    )
    shortfalls = tuple(counts.named(any_of(shorts[i])) for i in range(len(values)))
    culprits = tuple(counts.named(firing.greatest(overdraws[i])) for i in range(len(values)))
    return Update(
        firing.with_whole_jumps(model),
        values,
        stages=tuple(counts.stages),
        remembered=(*counts.remembered, *firing.noting(model, faults)),
        shortfalls=shortfalls,
        overdraws=culprits,
    )


_PLAIN = StepScheme(
    "tau_leap",
    "tau-leaping",
    0.5,
    1,
    partial(_update, False),
    conditions=(countable_events,),
    counts_events=True,
)
TAU_LEAP = replace(_PLAIN, halved=replace(_PLAIN, update=partial(_update, True)))
