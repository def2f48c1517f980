"""The parts of the equations that time and chance move, whatever the species do."""

import math
from collections.abc import Iterator
from functools import lru_cache

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import derivative, symbols_of
from ensembles.model.draws import LUCK
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME


@lru_cache(maxsize=32)
def forced_parts(model: Model) -> Vector:
    """The largest subexpressions that follow t, an environment or a draw, and nothing else."""
    outer = {TIME, LUCK, *(own.symbol for own in model.environments)}
    inner = set(model.state) - outer

    def within(entry: sp.Expr) -> Iterator[sp.Expr]:
        if outer.isdisjoint(used := symbols_of(entry)):
            return
        if inner.isdisjoint(used):
            yield entry
            return
        free = [part for part in entry.args if inner.isdisjoint(symbols_of(part))]
        together = [entry.func(*free)] if entry.is_Add or entry.is_Mul else free
        for part in (*together, *(part for part in entry.args if part not in free)):
            yield from within(part)

    entries = (*model.drift, *model.noise_entries)
    return tuple(dict.fromkeys(part for entry in entries for part in within(entry)))


def cycles_in(model: Model) -> Vector:
    """The period of each part that has one by its form."""
    cycles, entries = [], (*model.drift, *model.noise_entries)
    kinds = (fn.Sin, fn.Cos, fn.Mod, fn.Floor, fn.Ceil)
    for part in sorted({p for f in entries for p in f.atoms(*kinds)}, key=sp.default_sort_key):
        inner = part.args[0]
        # The inner function's own period covers a part such as sin(mod(t, 365)).
        if any(TIME in symbols_of(nested) for nested in inner.atoms(*kinds)):
            continue
        turn = sp.Rational(repr(2 * math.pi)) if isinstance(part, fn.Sin | fn.Cos) else sp.S.One
        turn, speed = part.args[1] if isinstance(part, fn.Mod) else turn, derivative(inner, TIME)
        if speed != 0 and symbols_of(turn / speed).isdisjoint((TIME, *model.state)):
            cycles.append(turn / speed)
    return tuple(cycles)
