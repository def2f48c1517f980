"""The half-widths that [precision] asks for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from ensembles.experiment.schema import Spec
from ensembles.model import functions as fn
from ensembles.model.scope import Scope, check_names
from ensembles.model.subjects import Subject


@dataclass(frozen=True)
class Goal:
    """`columns` count the system as 0, and then the subjects."""

    statistic: str
    columns: tuple[int, ...]
    half_width: sp.Expr
    is_relative: bool


def read_goals(spec: Spec, scope: Scope, subjects: Sequence[Subject]) -> Iterator[Goal]:
    """One half-width holds for every species; of a risk or a time, for any loss too."""
    for statistic, given in spec.precision.named.items():
        key = f"precision.{statistic}"
        if "extinction" in statistic:
            known = {s.name: s.index + 1 for s in subjects if s.threshold is not None}
            usual = (0, *(s.index + 1 for s in subjects if s.counts_as_any))
        else:
            has_it = (s for s in subjects if s.variable or statistic == "time_average")
            known = {s.name: s.index + 1 for s in has_it}
            usual = tuple(known[name] for name in spec.species or spec.auxiliary)
        entries = [(usual, given, key)]
        if isinstance(given, dict):
            check_names(given, list(known), "subject", key)
            entries = [((known[name],), value, f"{key}.{name}") for name, value in given.items()]
        for columns, value, place in entries:
            is_relative = isinstance(value, str) and value.endswith("%")
            width = scope.expression(float(value[:-1]) / 100 if is_relative else value, place, "")
            scope.require(fn.Less(0, width), place, "a half-width must be positive")
            yield Goal(statistic, columns, width, is_relative)
