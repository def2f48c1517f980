"""What the names of an experiment mean: from the text of an expression to SymPy."""

import functools
import math
from collections.abc import Callable, Iterable

import sympy as sp

from ensembles.errors import ExperimentError, located, unknown
from ensembles.experiment import limits
from ensembles.experiment.schema import Spec
from ensembles.experiment.sweep import Sweep
from ensembles.experiment.syntax import Node, canonical, is_name, parse, point_at
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.numeric import as_float

TIME = sp.Symbol("t")
COORDINATES = (sp.Symbol("s1"), sp.Symbol("s2"))

_UNARY = {
    "exp": fn.Exp,
    "log": fn.Log,
    "ln": fn.Log,
    "expm1": fn.Expm1,
    "log1p": fn.Log1p,
    "log10": fn.Log10,
    "sqrt": fn.Sqrt,
    "sin": fn.Sin,
    "cos": fn.Cos,
    "tanh": fn.Tanh,
    "abs": fn.Abs,
    "floor": fn.Floor,
    "ceil": fn.Ceil,
    "sign": fn.Sign,
}
_FUNCTIONS = (*_UNARY, "min", "max", "mod", "where", "eq")
_TAKES = {
    "mod": "a value and a divisor",
    "where": "a condition and two values",
    "eq": "the name of one species",
}
_COMPARE: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "<": fn.Less,
    "<=": fn.AtMost,
    ">": lambda a, b: fn.Less(b, a),
    ">=": lambda a, b: fn.AtMost(b, a),
    "==": fn.Equal,
    "!=": lambda a, b: fn.Not(fn.Equal(a, b)),
}


def numbered(prefix: str, count: int) -> tuple[sp.Symbol, ...]:
    """Symbols named by position.

    SymPy orders sums by name, and order changes rounding; so no symbol carries a user's name.
    """
    return tuple(sp.Symbol(f"{prefix}{i:05d}") for i in range(count))


def check_names(names: Iterable[str], known: Iterable[str], what: str, key: str) -> None:
    """Refuse a key of a table that is not one of the known names."""
    choices = dict.fromkeys(known)
    for name in names:
        if name not in choices:
            raise ExperimentError(unknown(what, name, choices), f"{key}.{name}")


class Scope:
    """The declared names of one experiment. Parameters are numbered as they are first used."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.state = numbered("x", len(spec.variables))
        self.equilibrium = numbered("q", len(spec.variables))
        self.parameters: dict[str, sp.Symbol] = {}
        self._declared: dict[str, tuple[str, str]] = {}
        self._lets: dict[str, sp.Expr] = {}
        self._opened: list[str] = []
        self._sizes: dict[sp.Expr, tuple[int, int]] = {}
        self._nesting = 0
        swept = [name for name in Sweep(spec.sweep).parameters if name not in spec.parameters]
        for table, names in [
            ("map" if spec.map else "drift", spec.species),
            ("auxiliary", spec.auxiliary),
            ("parameters", spec.parameters),
            ("sweep", swept),
            ("let", spec.let),
        ]:
            for name in names:
                self._declare(table, name)

    def expression(self, value: float | str, key: str, allow: str) -> sp.Expr:
        """One value of the file. Beside parameters it may use what `allow` lists of:
        species, t, eq, space.
        """
        with located(key=key):
            result = self._read(value)
            for kind, symbols, words in [
                (
                    "species",
                    self.state,
                    "a species or other variable" if self._spec.auxiliary else "a species",
                ),
                ("t", [TIME], "the time t"),
                ("eq", self.equilibrium, "eq()"),
                ("space", COORDINATES, "the coordinates s1 and s2"),
            ]:
                if kind not in allow.split() and not symbols_of(result).isdisjoint(symbols):
                    raise ExperimentError(f"{words} cannot be used here")
        return result

    def parameter(self, name: str) -> sp.Symbol:
        """The symbol of a declared parameter."""
        return self.parameters.setdefault(name, sp.Symbol(f"p{len(self.parameters):05d}"))

    def _declare(self, table: str, name: str) -> None:
        if not is_name(name):
            cause = "not a usable name; start with a letter, then use letters, digits and _"
            raise ExperimentError(cause, f"{table}.{name}")
        if earlier := self._declared.get(canonical(name)):
            cause = f"this name is already declared in [{earlier[0]}]"
            raise ExperimentError(cause, f"{table}.{name}")
        self._declared[canonical(name)] = (table, name)

    def _read(self, value: float | str) -> sp.Expr:
        if not isinstance(value, str):
            return sp.Rational(repr(value))
        return self._convert(parse(value), value)

    def _convert(self, node: Node, text: str) -> sp.Expr:
        self._nesting += 1
        if self._nesting > 2 * limits.EXPANDED_DEPTH:
            raise _too_large()
        result = self._build(node, text)
        self._nesting -= 1
        terms, depth = self._size(result)
        if terms > limits.EXPANDED_TERMS or depth > limits.EXPANDED_DEPTH:
            raise _too_large()
        for term in sp.Add.make_args(result):
            factor = sp.Mul.make_args(term)[0]
            if factor.is_Atom and not factor.is_Symbol and not _is_usable(factor):
                cause = "this is not a finite real number that a float can hold"
                raise point_at(text, node.position, cause)
        return result

    def _size(self, expression: sp.Expr) -> tuple[int, int]:
        if expression not in self._sizes:
            parts = [self._size(argument) for argument in expression.args] or [(0, 0)]
            self._sizes[expression] = (1 + sum(p[0] for p in parts), 1 + max(p[1] for p in parts))
        return self._sizes[expression]

    def _build(self, node: Node, text: str) -> sp.Expr:
        if node.kind == "number":
            value = float(node.text)
            return sp.Rational(repr(value)) if math.isfinite(value) else sp.nan
        if node.kind == "name":
            return self._name(node, text)
        if node.kind == "call":
            return self._call(node, text)
        first, *rest = parts = [self._convert(child, text) for child in node.children]
        signed = list(zip(node.signs, rest, strict=False))
        match node.kind:
            case "sum":
                return sp.Add(first, *(term if sign == "+" else -term for sign, term in signed))
            case "product":
                return sp.Mul(first, *(part if sign == "*" else 1 / part for sign, part in signed))
            case "power":
                return fn.power(*parts)
            case "negate":
                return -first
            case "not":
                return fn.Not(first)
            case "compare":
                pairs = zip(node.signs, parts, rest, strict=False)
                return _fold(fn.And, [_COMPARE[sign](a, b) for sign, a, b in pairs])
        return _fold(fn.And if node.kind == "and" else fn.Or, parts)

    def _name(self, node: Node, text: str) -> sp.Expr:
        table, name = self._declared.get(node.text, ("", ""))
        if table in ("parameters", "sweep"):
            return self.parameter(name)
        if table == "let":
            return self._let(name)
        if table:
            return self.state[self._spec.variables.index(name)]
        built_in = {"t": TIME} | dict.fromkeys(["pi", "π"], sp.Rational(repr(math.pi)))
        dimensions = len(self._spec.space.size) if self._spec.space else 0
        built_in |= {symbol.name: symbol for symbol in COORDINATES[:dimensions]}
        if node.text in built_in:
            return built_in[node.text]
        cause = unknown("name", node.text, [*self._declared, *built_in])
        if len(node.text) > 1 and all(letter in self._declared for letter in node.text):
            cause = f"{cause} (for a product, write {'*'.join(node.text)})"
        raise point_at(text, node.position, cause)

    def _let(self, name: str) -> sp.Expr:
        if name in self._opened:
            circle = " → ".join([*self._opened[self._opened.index(name) :], name])
            raise ExperimentError(f"circular definition: {circle}", f"let.{name}")
        if name not in self._lets:
            self._opened.append(name)
            with located(key=f"let.{name}"):
                self._lets[name] = self._read(self._spec.let[name])
            self._opened.pop()
        return self._lets[name]

    def _call(self, node: Node, text: str) -> sp.Expr:
        name, count = node.text, len(node.children)
        if name not in _FUNCTIONS:
            cause = unknown("function", name, _FUNCTIONS)
            if name in self._declared or name in ("t", "pi"):
                cause = f"{name} is not a function; for a product write {name}*(…)"
            raise point_at(text, node.position, cause)
        arguments = [self._convert(child, text) for child in node.children]
        if name in ("min", "max") and count >= 2:
            return _fold(fn.Min if name == "min" else fn.Max, arguments)
        if name == "mod" and count == 2:
            return fn.Mod(*arguments)
        if name == "where" and count == 3:
            return fn.Where(*arguments)
        if name == "eq" and count == 1 and arguments[0] in self.state:
            return self.equilibrium[self.state.index(arguments[0])]
        if name in _UNARY and count == 1:
            return _UNARY[name](*arguments)
        takes = _TAKES.get(
            name, "one value (is there a decimal comma?)" if name in _UNARY else "two or more"
        )
        raise point_at(text, node.position, f"{name}() takes {takes}")


def _fold(function: type[fn.Elementary], parts: list[sp.Expr]) -> sp.Expr:
    """Pair up the parts as a balanced tree, so that a long chain is not deep."""
    if len(parts) <= 2:
        return functools.reduce(function, parts)
    half = len(parts) // 2
    return function(_fold(function, parts[:half]), _fold(function, parts[half:]))


def _is_usable(number: sp.Expr) -> bool:
    return math.isfinite(as_float(number)) and int(number.q).bit_length() < 4000


def _too_large() -> ExperimentError:
    return ExperimentError(
        f"written out in full, the expression is over the limit of {limits.EXPANDED_TERMS:,} "
        f"terms or {limits.EXPANDED_DEPTH} levels"
    )
