"""What an event does when it happens, and what is wrong with one that cannot."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import bulk_of, vanishes_at_zero
from ensembles.model.equations import Event, Model, Vector
from ensembles.model.jumps import Changes, Jump
from ensembles.model.scope import TIME

# A path's first fault, as a place in `faults_of` counted from 1, and its time.
FAULT, FAULT_TIME = sp.symbols("fault fault_time")
# What rounding may leave of a whole number, or of a rate of zero, as a share of its size.
ROUNDING = sp.Rational(1, 10**9)
_MOST_TRIED = 4


@dataclass(frozen=True)
class Fault:
    """In the rate of an event or a jump; or with a `species`, in what it does to that."""

    table: str
    name: str
    species: str = ""
    is_undefined: bool = False


@dataclass(frozen=True)
class Firing:
    """By variable: the change, and whether it was cut short."""

    changes: Mapping[int, sp.Expr]
    is_short: Mapping[int, sp.Expr]


@functools.lru_cache(maxsize=64)
def faults_of(model: Model) -> list[Fault]:
    named = [("events", e.name) for e in model.events] + [("jumps", j.name) for j in model.jumps]
    species = ["", *(model.names[i] for i in model.headcounts)]
    undefined = [Fault(table, name, is_undefined=True) for table, name in named]
    return [*(Fault(table, name, own) for table, name in named for own in species), *undefined]


def noting(model: Model, faults: Iterable[tuple[Fault, sp.Expr]]) -> Changes:
    """The fault slots' next values, given the condition for each fault."""
    places = faults_of(model)
    code = greatest([condition * (1 + places.index(fault)) for fault, condition in faults])
    return (FAULT, fn.Where(FAULT, FAULT, code)), (FAULT_TIME, fn.Where(FAULT, FAULT_TIME, TIME))


def greatest(numbers: list[sp.Expr]) -> sp.Expr:
    """0 for none. In halves, since a long chain would be too deep for SymPy."""
    if len(numbers) < 2:
        return sp.Add(*numbers)
    return fn.Max(greatest(numbers[::2]), greatest(numbers[1::2]))


def is_negative(rate: sp.Expr) -> sp.Expr:
    """By more than rounding, as in 1 − I/N at I = N."""
    return fn.Less(rate, -ROUNDING * bulk_of(rate) if rate.has(sp.Add) else 0)


def rounded(value: sp.Expr) -> sp.Expr:
    return value if value.is_Integer else fn.Floor(value + sp.S.Half)


def is_broken(value: sp.Expr) -> sp.Expr:
    """Whether it is no whole number."""
    return fn.Less(ROUNDING * (1 + fn.Abs(value) / 1000), fn.Abs(value - rounded(value)))


def broken_changes(model: Model, event: Event) -> list[tuple[Fault, sp.Expr]]:
    return [
        (Fault("events", event.name, model.names[i]), is_broken(event.change[i]))
        for i in model.headcounts
        if not event.change[i].is_Integer
    ]


def with_whole_jumps(model: Model) -> Model:
    """Each jump rounds what it sets a headcount to, and notes a fault if that is not near."""
    counts = {model.state[i]: model.names[i] for i in model.headcounts}

    def checked(jump: Jump) -> Jump:
        faults = [
            (Fault("jumps", jump.name, counts[x]), is_broken(value))
            for x, value in jump.changes
            if x in counts
        ]
        changes = tuple((x, rounded(value) if x in counts else value) for x, value in jump.changes)
        return replace(jump, changes=changes + noting(model, faults))

    return replace(model, jumps=tuple(map(checked, model.jumps)))


def changes_of(model: Model, event: Event) -> dict[int, sp.Expr]:
    changes = {i: change for i, change in enumerate(event.change) if change != 0}
    return {i: rounded(c) if i in model.headcounts else c for i, c in changes.items()}


def drawn_on(model: Model, event: Event) -> list[int]:
    """The species that it may take from."""
    changes = ((i, event.change[i]) for i in model.populations)
    return [i for i, change in changes if not (change.is_Number and change >= 0)]


def may_overdraw(model: Model, event: Event, i: int) -> bool:
    """False where the rate is plainly zero whenever there are too few for one event."""
    change, x = event.change[i], model.state[i]
    if i not in model.headcounts or not change.is_Integer or -change > _MOST_TRIED:
        return True
    fewer = (event.rate.xreplace({x: sp.Integer(k)}) for k in range(1, -change))
    return not vanishes_at_zero(event.rate, x) or any(rate != 0 for rate in fewer)


def only_removes(model: Model, event: Event) -> bool:
    changes = [event.change[i] for i in model.populations if event.change[i] != 0]
    return len(changes) == 1 or all(change.could_extract_minus_sign() for change in changes)


def fire(model: Model, event: Event, count: sp.Expr, stock: Vector, scarce: list[int]) -> Firing:
    """The event so many times, taking no more of the `scarce` species than their `stock`.

    Where it only removes, each species stops at zero. Where it moves individuals, it moves only
    those that are there, so every total is kept.
    """
    changes = changes_of(model, event)
    if not scarce:
        return Firing({i: count * change for i, change in changes.items()}, {})
    fits = (fn.Where(fn.Less(changes[i], 0), stock[i] / -changes[i], fn.INFINITY) for i in scarce)
    fit = functools.reduce(fn.Min, fits)
    species = [i for i in changes if i in model.populations]
    is_removal = only_removes(model, event)
    whole = [event.change[i] for i in species if i in model.headcounts]
    is_divisible = all(c in (whole[0], -whole[0]) for c in whole) and (
        not whole or set(scarce) <= set(model.headcounts)
    )
    if not (is_removal or is_divisible):
        # Dividing by a constant can fall just short of a whole quotient.
        fit = fn.Floor(fit * (1 + sp.Rational(1, 10**14)))
    times, done = fn.Min(count, fit), {}
    for i, change in changes.items():
        done[i] = (count if is_removal and i in species else times) * change
        if i in model.headcounts and change not in (1, -1):
            done[i] = rounded(done[i])
        if i in scarce:
            done[i] = fn.Max(done[i], -stock[i])
    return Firing(done, {i: fn.Less(stock[i], -count * changes[i]) for i in scarce})
