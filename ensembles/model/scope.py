"""What the names of an experiment mean: from the text of an expression to SymPy."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import sympy as sp

from ensembles.errors import (
    MOST_ERRORS,
    ExperimentError,
    gathered,
    located,
    raise_together,
    unknown,
)
from ensembles.experiment import limits
from ensembles.experiment.schema import Spec
from ensembles.experiment.sweep import Sweep
from ensembles.experiment.syntax import Node, canonical, is_name, parse, point_at
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.draws import LAWS, LUCK, Spawn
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
_FUNCTIONS = (*_UNARY, "min", "max", "mod", "where", "eq", *LAWS)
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
    strangers = [name for name in names if name not in choices][: MOST_ERRORS + 1]
    raise_together(
        [ExperimentError(unknown(what, name, choices), f"{key}.{name}") for name in strangers]
    )


@dataclass(frozen=True)
class Requirement:
    """A condition on constants, and what to say where it fails."""

    holds: sp.Expr
    key: str
    cause: str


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
        self._nesting, self._draws, self._key = 0, 0, ""
        self.requirements: list[Requirement] = []
        # Each delay, with a key at which it is used.
        self.lags: dict[sp.Expr, str] = {}
        swept = [name for name in Sweep(spec.sweep).parameters if name not in spec.parameters]
        errors: list[ExperimentError] = []
        for table, names in [
            ("map" if spec.map else "drift", spec.species),
            ("auxiliary", spec.auxiliary),
            ("environment", spec.environment),
            ("parameters", {**spec.parameters, **spec.draw_columns}),
            ("sweep", swept),
            ("let", spec.let),
        ]:
            for name in names:
                with gathered(errors):
                    self._declare(table, name)
        raise_together(errors)

    def expression(self, value: float | str, key: str, allow: str) -> sp.Expr:
        """One value of the file. Beside parameters it may use what `allow` lists of:
        species, t, eq, space, past, draws.
        """
        with located(key=key):
            self._key = key
            result = self._read(value)
            if "draws" not in allow.split() and LUCK in symbols_of(result):
                raise ExperimentError(
                    "a random draw can stand only in a [map] or in a jump's set. For noise at "
                    "every instant use [noise] or [environment]; for one draw a path, give a "
                    "parameter a distribution, as in r = { normal = [0.5, 0.1] }"
                )
            if "past" not in allow.split() and self.lags and result.has(fn.Past):
                raise ExperimentError("an earlier value cannot be used here")
            for kind, symbols, words in [
                (
                    "species",
                    self.state,
                    "a species or other variable"
                    if self._spec.variables != self._spec.species
                    else "a species",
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

    def require(self, holds: sp.Expr, key: str, cause: str) -> None:
        """It is checked once the constants are known, unless it changes along a path."""
        if holds != 1 and symbols_of(holds) <= set(self.parameters.values()):
            self.requirements.append(Requirement(holds, key, cause))

    def seed(self) -> sp.Expr:
        """For a draw that no other shares."""
        self._draws += 1
        return Spawn(LUCK, self._draws)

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
        table = self._declared.get(name, ("", ""))[0]
        has_a_past = table not in ("", "parameters", "sweep") and name not in _FUNCTIONS
        if has_a_past and (earlier := self._earlier(node, text)) is not None:
            return earlier
        if name not in _FUNCTIONS:
            cause = unknown("function", name, _FUNCTIONS)
            if name in self._declared or name in ("t", "pi"):
                cause = f"{name} is not a function; for a product write {name}*(…)"
                cause += f", and for an earlier value {name}(t - tau), tau constant" * has_a_past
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
        if name in LAWS:
            return self._draw(name, arguments, node, text)
        takes = _TAKES.get(
            name, "one value (is there a decimal comma?)" if name in _UNARY else "two or more"
        )
        raise point_at(text, node.position, f"{name}() takes {takes}")

    def _earlier(self, node: Node, text: str) -> sp.Expr | None:
        """None unless the call's argument is t less a constant."""
        if len(node.children) != 1:
            return None
        present = self._name(node, text)
        lag = TIME - self._convert(node.children[0], text)
        if not symbols_of(lag) <= set(self.parameters.values()):
            return None
        if LUCK in symbols_of(present):
            raise point_at(text, node.position, "a random draw has no earlier value")
        if lag == 0:
            return present
        moved = {
            past: fn.Past(*past.args[:2], past.args[2] + lag) for past in present.atoms(fn.Past)
        }
        moved |= {x: fn.Past(i, TIME, lag) for i, x in enumerate(self.state)} | {TIME: TIME - lag}
        result = present.xreplace(moved)
        for own in (lag, *(past.args[2] for past in result.atoms(fn.Past))):
            self.lags.setdefault(own, self._key)
        return result

    def _draw(self, law: str, arguments: list[sp.Expr], node: Node, text: str) -> sp.Expr:
        names, draw = LAWS[law]
        if len(arguments) != len(names):
            raise point_at(text, node.position, f"expected {law}({', '.join(names)})")
        given, written = dict(zip(names, arguments, strict=True)), f"in {law}({', '.join(names)}), "
        for name, value in given.items():
            if name not in ("mu", "low", "high") and (law, name) != ("normal", "mean"):
                self.require(fn.AtMost(0, value), self._key, f"{written}{name} is negative")
        if "p" in given:
            self.require(fn.AtMost(given["p"], 1), self._key, f"{written}p is above 1")
        if law == "uniform":
            self.require(fn.AtMost(*arguments), self._key, f"{written}low is above high")
        return draw(*arguments, self.seed())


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
