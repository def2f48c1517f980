"""The totals that a model's events keep, such as S + I + R, found exactly from the equations."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ensembles.model.equations import Model, Vector


@dataclass(frozen=True)
class Total:
    # By variable.
    weights: tuple[float, ...]
    words: str

    @property
    def first(self) -> int:
        """Its first species, which is in no other total."""
        return next(i for i, weight in enumerate(self.weights) if weight)


@lru_cache(maxsize=64)
def totals_of(model: Model) -> tuple[Total, ...]:
    """Those that the drift, the noise and the jumps keep too, whatever the parameters."""
    moved = [i for i in model.populations if any(e.change[i] != 0 for e in model.events)]
    if len(moved) < 2:
        return ()
    columns = (*(event.change for event in model.events), model.own_drift, *model.jump_changes)
    columns += model.counted.diffusion
    rows = [row for column in columns for row in _by_term(tuple(column[i] for i in moved))]
    kept = DomainMatrix.from_Matrix(sp.Matrix(rows)).to_field().nullspace()
    if not kept.shape[0]:
        return ()
    totals = []
    for row in kept.rref()[0].to_Matrix().tolist():
        scale = sp.ilcm(*(weight.q for weight in row))
        weights = {i: weight * scale for i, weight in zip(moved, row, strict=True) if weight}
        by_variable = tuple(float(weights.get(i, 0)) for i in range(len(model.state)))
        totals.append(Total(by_variable, _in_words(model, weights)))
    return tuple(totals)


def _by_term(column: Vector) -> list[list[sp.Expr]]:
    """The coefficients of each distinct term, which must cancel by themselves."""
    rows = defaultdict[sp.Expr, list[sp.Expr]](lambda: [sp.S.Zero] * len(column))
    for i, entry in enumerate(column):
        for term, coefficient in entry.as_coefficients_dict().items():
            rows[term][i] = sp.Rational(coefficient)
    return list(rows.values())


def _in_words(model: Model, weights: dict[int, sp.Expr]) -> str:
    terms = (
        f"{'+' if weight > 0 else '−'} {f'{abs(weight)} ' * (abs(weight) != 1)}{model.names[i]}"
        for i, weight in weights.items()
    )
    return " ".join(terms).removeprefix("+ ")
