"""Long sums of constants times variables, such as the rows of an interaction matrix.

Taken one at a time, such sums wait on memory. Taken a few together, column by column, each
variable is read once for all of them. A sum's own order of terms is the same either way.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from ensembles.kernel.builder import Array, Function
from ensembles.kernel.values import LANES, Value

IsConstant = Callable[[sp.Expr], bool]

_FEWEST_COLUMNS, _FEWEST_IN_A_LOOP = 6, 12


@dataclass(frozen=True, eq=False)
class LinearForm:
    """The sum `whole`, as constant + Σ coefficients[x] · x + the rest."""

    whole: sp.Expr
    constant: sp.Expr
    coefficients: dict[sp.Symbol, sp.Expr]
    rest: tuple[sp.Expr, ...]

    def overlaps(self, other: "LinearForm") -> bool:
        """Whether at least half of its variables are the other's too."""
        shared = self.coefficients.keys() & other.coefficients.keys()
        return 2 * len(shared) >= len(self.coefficients)


def as_linear_form(whole: sp.Expr, is_constant: IsConstant) -> LinearForm | None:
    """None unless the expression is a sum with a long linear part."""
    if not whole.is_Add or len(whole.args) < _FEWEST_COLUMNS:
        return None
    coefficients: dict[sp.Symbol, sp.Expr] = {}
    constants, rest = [], []
    for term in whole.args:
        factors = sp.Mul.make_args(term)
        changing = [factor for factor in factors if not is_constant(factor)]
        if not changing:
            constants.append(term)
        elif len(changing) == 1 and (x := changing[0]).is_Symbol:
            coefficients[x] = coefficients.get(x, 0) + sp.Mul(*(f for f in factors if f != x))
        else:
            rest.append(term)
    if len(coefficients) < _FEWEST_COLUMNS:
        return None
    return LinearForm(whole, sp.Add(*constants), coefficients, tuple(rest))


def linear_forms_in(
    expressions: Sequence[sp.Expr], is_constant: IsConstant
) -> Iterator[LinearForm]:
    """Each form within the expressions, once, in the order of reading."""
    seen: set[sp.Expr] = set()
    waiting = list(reversed(expressions))
    while waiting:
        if (expression := waiting.pop()) in seen or is_constant(expression):
            continue
        seen.add(expression)
        if form := as_linear_form(expression, is_constant):
            yield form
        waiting += reversed(form.rest if form else expression.args)


def sum_together(
    forms: Iterable[LinearForm], value_of: Callable[[sp.Expr], Value]
) -> dict[LinearForm, Value]:
    """The constant and the linear part of each form."""
    totals = {form: value_of(form.constant) for form in forms}
    for x in sorted({x for form in totals for x in form.coefficients}, key=lambda x: x.name):
        value = value_of(x)
        for form in (form for form in totals if x in form.coefficients):
            totals[form] = value_of(form.coefficients[x]).fma(value, totals[form])
    return totals


def dense_columns(forms: Sequence[LinearForm], state: Sequence[sp.Symbol]) -> range | None:
    """The run of variables that each form has, and no other, if it is long enough for a loop."""
    own = sorted(forms[0].coefficients, key=lambda x: x.name)
    if len(own) < _FEWEST_IN_A_LOOP or own[0] not in state:
        return None
    first = state.index(own[0])
    is_dense = own == list(state[first : first + len(own)])
    is_shared = all(form.coefficients.keys() == set(own) for form in forms)
    return range(first, first + len(own)) if is_dense and is_shared else None


def sum_in_a_loop(
    code: Function, starts: Sequence[Value], table: Array, state: Array, columns: range
) -> list[Value]:
    """As `sum_together`, in code short enough for the CPU to keep decoded.

    `table` has the coefficients by (column, form).
    """
    totals = [code.variable(start) for start in starts]
    with code.count(0, len(columns)) as k:
        x = state.load((k + columns.start) * LANES, LANES)
        for i, total in enumerate(totals):
            total.set(table.load(k * len(totals) + i).spread(LANES).fma(x, total.get()))
    return [total.get() for total in totals]
