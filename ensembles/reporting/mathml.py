"""The equations as MathML, as the user wrote them. It needs no script and no network."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from markupsafe import Markup, escape

from ensembles.experiment.schema import Spec
from ensembles.experiment.surroundings import Environment
from ensembles.experiment.syntax import Node, tree_of
from ensembles.model.system import System

_LOOSEST_FIRST = ("or", "and", "not", "compare", "sum", "negate", "product", "power")
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_LONGEST_BRACKET, _LONGEST_LIST = 5, 8
_DOT = '<mo lspace="0.1em" rspace="0.1em">·</mo>'
_THIN = '<mspace width="0.17em"/>'
_D = '<mi mathvariant="normal">d</mi>'


def _sign(text: str, between: bool = True) -> str:
    spacing = ' form="infix" lspace="0.25em" rspace="0.25em"' if between else ""
    return f"<mo{spacing}>{escape(_SIGNS.get(text, text))}</mo>"


def _text(words: str) -> str:
    return f"<mtext>&#160;{escape(words)}&#160;</mtext>"


def _bracketed(inner: str) -> str:
    return f"<mrow><mo>(</mo>{inner}<mo>)</mo></mrow>"


class Typesetter:
    def __init__(self, system: System) -> None:
        self._sources = system.sources
        self._spec = spec = system.spec
        self._declared = {*spec.variables, *spec.parameters, *spec.sweep, *spec.let}

    def name(self, text: str) -> str:
        """beta2 as β₂, unless that would look like another name."""
        match = re.fullmatch(r"(\D+?)_?(\d+)", text)
        stem, index = match.groups() if match else (text, "")
        with suppress(KeyError):
            size = "CAPITAL" if stem[0].isupper() else "SMALL"
            letter = unicodedata.lookup(
                f"GREEK {size} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}"
            )
            stem = stem if letter + index in self._declared else letter
        base = f"<mi>{escape(stem)}</mi>"
        return f"<msub>{base}<mn>{escape(index)}</mn></msub>" if index else base

    def _starred(self, name: str) -> str:
        return f"<msup>{self.name(name)}<mo>∗</mo></msup>"

    def _operand(self, node: Node, within: str) -> str:
        loose = node.kind in _LOOSEST_FIRST[: _LOOSEST_FIRST.index(within) + (within != "product")]
        return _bracketed(self.node(node)) if loose else self.node(node)

    def node(self, node: Node) -> str:
        first = node.children[0] if node.children else node
        match node.kind:
            case "number":
                return f"<mn>{escape(node.text)}</mn>"
            case "name":
                return self.name(node.text)
            case "call":
                return self._call(node)
            case "power":
                base, exponent = self._operand(first, "power"), self.node(node.children[1])
                return f"<msup><mrow>{base}</mrow><mrow>{exponent}</mrow></msup>"
            case "negate" | "not":
                word = _sign("-", False) if node.kind == "negate" else f"<mtext>not</mtext>{_THIN}"
                return f"<mrow>{word}{self._operand(first, node.kind)}</mrow>"
            case "product":
                return self._product(node)
        return f"<mrow>{''.join(self._chain(node))}</mrow>"

    def _chain(self, node: Node) -> list[str]:
        signs = ["", *map(_sign, node.signs)]
        return [
            sign + self._operand(child, node.kind)
            for sign, child in zip(signs, node.children, strict=True)
        ]

    def _call(self, node: Node) -> str:
        inside = "<mo>,</mo>".join(map(self.node, node.children))
        special = {
            "sqrt": f"<msqrt>{inside}</msqrt>",
            "floor": f"<mrow><mo>⌊</mo>{inside}<mo>⌋</mo></mrow>",
            "ceil": f"<mrow><mo>⌈</mo>{inside}<mo>⌉</mo></mrow>",
            "abs": f"<mrow><mo>|</mo>{inside}<mo>|</mo></mrow>",
        }
        if node.text == "eq" and node.children[0].kind == "name":
            return self._starred(node.children[0].text)
        is_delayed = node.text in self._declared
        name = self.name(node.text) if is_delayed else f"<mi>{escape(node.text)}</mi>"
        return special.get(node.text, f"<mrow>{name}{_bracketed(inside)}</mrow>")

    def _product(self, node: Node) -> str:
        def side(sign: str) -> list[Node]:
            return [c for s, c in zip(("*", *node.signs), node.children, strict=True) if s == sign]

        def joined(factors: list[Node]) -> str:
            if len(factors) == 1:
                return self.node(factors[0])
            text = (
                self.node(factors[0])
                if factors[0].kind == "negate"
                else self._operand(factors[0], "product")
            )
            for factor in factors[1:]:
                piece = self._operand(factor, "product")
                # Side by side, a number would run into its neighbour, and words into each other.
                dotted = re.match(r"(<mrow>|<msup>|<msub>)*(<mn>|<mi>[^<]{2})", piece) or re.search(
                    r"[^>]{2}</mi>$", text
                )
                text += (_DOT if dotted else _THIN) + piece
            return text

        if below := side("/"):
            return f"<mfrac><mrow>{joined(side('*'))}</mrow><mrow>{joined(below)}</mrow></mfrac>"
        return f"<mrow>{joined(side('*'))}</mrow>"

    def terms(self, value: float | str) -> list[str]:
        """An expression in pieces, between which a line may break."""
        tree = tree_of(value)
        if tree.kind == "product" and "/" not in tree.signs and tree.children[-1].kind == "sum":
            *front, last = tree.children
            if len(last.children) > _LONGEST_BRACKET:
                factors = _THIN.join(self._operand(factor, "product") for factor in front)
                opening, closing = (f'<mo stretchy="false">{mark}</mo>' for mark in "()")
                return [factors + _THIN + opening, *self._chain(last), closing]
        return self._chain(tree) if tree.kind == "sum" else [self.node(tree)]

    def _factor(self, value: float | str) -> str:
        return self._operand(tree_of(value), "product")

    def equations(self, with_events: bool = True) -> Iterator[list[Markup]]:
        """The drift or the map, a line a species, then the [let] names."""
        spec = self._spec
        for species in (name for name in spec.variables if name not in spec.environment):
            x, written = self.name(species), (spec.map | spec.drift | spec.auxiliary).get(species)
            left = (
                f"<msup>{x}<mtext>next</mtext></msup>"
                if spec.map
                else f"<mfrac><mrow>{_D}{x}</mrow><mrow>{_D}<mi>t</mi></mrow></mfrac>"
            )
            pieces = (
                []
                if written is None or (written == 0 and _is_changed(spec, species))
                else self.terms(written)
            )
            for event in spec.events.values() if with_events else ():
                if (change := event.change.get(species)) is not None:
                    falls = isinstance(change, float) and change < 0
                    size = abs(change) if isinstance(change, float) else change
                    sign = _sign("-" if falls else "+", bool(pieces)) if falls or pieces else ""
                    pieces.append(
                        sign + (self._factor(size) + _THIN) * (size != 1) + self._factor(event.rate)
                    )
            if spec.space and species in spec.space.diffusion:
                rate = self._factor(spec.space.diffusion[species])
                pieces.append(f'{_sign("+")}{rate}{_THIN}<mi mathvariant="normal">Δ</mi>{x}')
            if pieces:
                yield _line(left + _sign("="), pieces)
        for name, value in spec.let.items():
            yield _line(self.name(name) + _sign("="), self.terms(value))

    def events(self) -> Iterator[list[Markup]]:
        for label, event in self._spec.events.items():
            pieces = [_text("at rate") + self.node(tree_of(event.rate)) + "<mo>,</mo>"]
            for k, (name, change) in enumerate(event.change.items()):
                x, falls = self.name(name), isinstance(change, float) and change < 0
                step = (
                    _sign("-") + self._factor(-float(change))
                    if falls
                    else self._signed(tree_of(change))
                )
                pieces.append(_text("and" * bool(k)) + x + _sign("←") + x + step)
            yield _line(_text(f"{label}:"), pieces)

    def environments(self) -> Iterator[list[Markup]]:
        for name, own in self._spec.environment.items():
            x = self.name(name)
            if own.kind == "ou":
                rate, sd = self._factor(own.rate or 0.0), self._factor(own.sd or 0.0)
                gap = _bracketed(self._factor(own.mean or 0.0) + _sign("-") + x)
                pull = f"{rate}{_THIN}{gap}{_THIN}{_D}<mi>t</mi>"
                root = f"<msqrt><mn>2</mn>{_DOT}{rate}</msqrt>"
                noise = f"{_sign('+')}{sd}{_THIN}{root}{_THIN}{_D}<msub><mi>B</mi>{x}</msub>"
                yield _line(_D + x + _sign("="), [pull, noise])
            elif own.kind == "switching":
                rates = [
                    [0.0 if i == j else rate for j, rate in enumerate(row)]
                    for i, row in enumerate(own.rates or ())
                ]
                words = _text("at these rates, from a row's value to a column's:")
                pieces = [self._some(own.values or []), words, self._matrix(rates)]
                yield _line(x + _text("switches between"), pieces)
            else:
                yield _line(x + _text("follows a table:"), self._table(own))

    def _table(self, own: Environment) -> list[str]:
        times, values = own.rows
        pieces = [self._some(values), _text("at times"), self._some(times)]
        pieces += [_text(f"({len(times):,} rows of {own.file})")] if own.file else []
        pieces.append(_text("held between them" if own.between == "step" else "joined by lines"))
        if own.repeat is not None:
            pieces.append(_text("and repeated every") + self._factor(own.repeat))
        return pieces

    def jumps(self) -> Iterator[list[Markup]]:
        for label, jump in self._spec.jumps.items():
            timing = {
                "at rate": jump.rate,
                "every": jump.every,
                "first at": jump.first,
                "when": jump.when,
            }
            pieces = [_text(w) + self.node(tree_of(v)) for w, v in timing.items() if v is not None]
            pieces += [_text("at times") + self._some(jump.at)] if jump.at else []
            pieces = [piece + "<mo>,</mo>" for piece in pieces]
            for k, (name, value) in enumerate(jump.set.items()):
                opening = _text("and" * bool(k)) + self.name(name) + _sign("←")
                first, *rest = self.terms(value)
                pieces += [opening + first, *rest]
            yield _line(_text(f"{label}:"), pieces)

    def _some(self, values: Sequence[float | str]) -> str:
        def entries(part: Sequence[float | str]) -> list[str]:
            return [self.node(tree_of(value)) for value in part]

        if len(values) <= _LONGEST_LIST:
            return "<mo>,</mo>".join(entries(values))
        return "<mo>,</mo>".join([*entries(values[:3]), "<mi>…</mi>", *entries(values[-1:])])

    def _matrix(self, rows: Sequence[Sequence[float | str]]) -> str:
        cells = ("".join(f"<mtd>{self.node(tree_of(v))}</mtd>" for v in row) for row in rows)
        return _bracketed(f"<mtable>{''.join(f'<mtr>{row}</mtr>' for row in cells)}</mtable>")

    def noise(self) -> Iterator[tuple[str, list[list[Markup]]]]:
        """Each kind of noise, with the terms that it adds to each variable or parameter."""
        for kind, sources in self._sources.items():
            added: dict[str, list[str]] = {name: [] for name in self._spec.variables}
            for k, source in enumerate(sources):
                for name, term in source.written.items():
                    added.setdefault(name, []).append(self._signed(term) + _wiener(k))
            lines = [self._noise_line(name, terms) for name, terms in added.items() if terms]
            if lines:
                yield kind, lines

    def _signed(self, term: Node) -> str:
        if term.kind == "negate":
            return _sign("-") + self._operand(term.children[0], "product")
        if term.kind == "product" and term.children[0].kind == "negate":
            first, *rest = term.children
            return _sign("-") + self.node(replace(term, children=(first.children[0], *rest)))
        return _sign("+") + self._operand(term, "product")

    def _noise_line(self, name: str, terms: list[str]) -> list[Markup]:
        if name in self._spec.variables:
            return _line(f"{_D}{self.name(name)}{_sign('=')}<mi>⋯</mi>", terms)
        plain = f"{self.name(name)}{_THIN}{_D}<mi>t</mi>"
        return _line(plain + _sign("→"), [plain, *terms])


def _is_changed(spec: Spec, name: str) -> bool:
    return any(name in event.change for event in spec.events.values())


def _wiener(index: int) -> str:
    return f"{_THIN}{_D}<msub><mi>W</mi><mn>{index + 1}</mn></msub>"


def _line(left: str, pieces: list[str]) -> list[Markup]:
    return [
        Markup(f'<math displaystyle="true"><mrow>{piece}</mrow></math>')
        for piece in (left, *pieces)
    ]
