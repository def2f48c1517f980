"""How constants reach compiled code: shared ones as scalars, swept ones as a value a lane."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.kernel.builder import Function
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.values import Value
from ensembles.model.numeric import Values


@dataclass(frozen=True)
class ConstantTable:
    """The order in which constants are passed."""

    shared: tuple[sp.Symbol, ...]
    varying: tuple[sp.Symbol, ...]

    @classmethod
    def of(cls, symbols: Iterable[sp.Symbol], varying: frozenset[sp.Symbol]) -> "ConstantTable":
        ordered = sorted(set(symbols), key=lambda symbol: symbol.name)
        return cls(
            tuple(s for s in ordered if s not in varying), tuple(s for s in ordered if s in varying)
        )

    def entry_level(self, code: Function) -> Lowering:
        """Declare the `shared` argument, and give the level that reads it."""
        shared = code.array_argument("shared")
        loads: dict[sp.Symbol, Callable[[], Value]] = {
            symbol: partial(shared.load, i) for i, symbol in enumerate(self.shared)
        }
        return Lowering(code, 0, loads, None, code.mark())

    def pack_shared(self, values: Values) -> Floats:
        return np.array([values[symbol] for symbol in self.shared], dtype=float)
