"""Lists of numbers or expressions, read by an index that is itself an expression."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model import functions as fn


class OfData(fn.Discontinuous):
    data: ClassVar[Floats]


class Entry(OfData):
    """The entry at an index, or at the nearer end."""


class Rank(OfData):
    """How many of the entries, which rise, are at most the argument."""


@dataclass(frozen=True)
class Column:
    entries: tuple[float | sp.Expr, ...]

    def __len__(self) -> int:
        return len(self.entries)

    def at(self, index: sp.Expr | int) -> sp.Expr:
        if self._is_plain:
            return _reading(Entry, self.entries)(index)
        return pick(sp.S(index), list(map(exact, self.entries)))

    def rank_of(self, value: sp.Expr) -> sp.Expr:
        if self._is_plain:
            return _reading(Rank, self.entries)(value)
        return sp.Add(*(fn.AtMost(exact(entry), value) for entry in self.entries))

    @property
    def _is_plain(self) -> bool:
        return all(isinstance(entry, float) for entry in self.entries)


def pick(index: sp.Expr, choices: Sequence[sp.Expr], first: int = 0) -> sp.Expr:
    """The choice with that index, or the nearer end."""
    if len(choices) == 1:
        return choices[0]
    half = len(choices) // 2
    sides = pick(index, choices[:half], first), pick(index, choices[half:], first + half)
    return fn.Where(fn.Less(index, first + half), *sides)


def exact(entry: float | sp.Expr) -> sp.Expr:
    return sp.Rational(repr(entry)) if isinstance(entry, float) else entry


@lru_cache(maxsize=256)
def _reading(kind: type[OfData], entries: tuple[float, ...]) -> Any:
    """A function of its own for each list. Its name orders sums, so it follows from the data."""
    data = np.array(entries)

    def read(x: Any) -> Any:
        if kind is Rank:
            return 1.0 * np.searchsorted(data, x, side="right")
        return data[np.clip(np.nan_to_num(x), 0, len(data) - 1).astype(int)]

    name = kind.__name__ + hashlib.sha256(data.tobytes()).hexdigest()[:16]
    return type(name, (kind,), {"data": data, "numpy": staticmethod(read)})
