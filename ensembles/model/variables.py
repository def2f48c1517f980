"""The variables of a model, and what kind of thing each is."""

from dataclasses import dataclass
from enum import StrEnum

import sympy as sp


class Kind(StrEnum):
    POPULATION = "population"
    # Any sign, never clipped and never extinct: a temperature, a growth rate, a running total.
    AUXILIARY = "auxiliary"
    # The same, and a known process that nothing in the model can change.
    ENVIRONMENT = "environment"


class AtZero(StrEnum):
    """What becomes of a variable that steps below zero."""

    AUTO = "auto"
    ABSORB = "absorb"
    CLIP = "clip"
    ALLOW = "allow"


@dataclass(frozen=True)
class Variable:
    """`equilibrium` stands for eq(x). `threshold` is an expression of constants, or None."""

    name: str
    symbol: sp.Symbol
    equilibrium: sp.Symbol
    kind: Kind
    at_zero: AtZero
    threshold: sp.Expr | None = None
    # An auxiliary variable that only adds up what others do, such as cumulative cases.
    is_running_total: bool = False

    @property
    def is_population(self) -> bool:
        return self.kind is Kind.POPULATION

    @property
    def may_be_negative(self) -> bool:
        return self.at_zero is AtZero.ALLOW
