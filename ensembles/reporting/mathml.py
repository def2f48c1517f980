"""The equations as MathML, as the user wrote them. It needs no script and no network."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from markupsafe import Markup, escape

from ensembles.experiment.schema import Spec
from ensembles.experiment.surroundings import Environment
from ensembles.experiment.syntax import Node, tree_of
from ensembles.model.noise import Source
from ensembles.model.system import System
from ensembles.reporting.names import stem_and_index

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


def _is_tall(inner: str) -> bool:
    """The page's style draws the signs round such a part, since a font's may not stretch."""
    return "<mfrac>" in inner or "<mtable>" in inner


def _bracketed(inner: str) -> str:
    if _is_tall(inner):
        return f'<mrow class="round">{inner}</mrow>'
    return f'<mrow><mo stretchy="false">(</mo>{inner}<mo stretchy="false">)</mo></mrow>'


def _times(left: str, right: str) -> str:
    """Side by side, a number would run into its neighbour, and words into each other."""
    starts_so = re.match(r"(<mrow>|<msup>|<msub>)*(<mn>|<mi>[^<]{2})", right)
    is_mixed = left.endswith("</mn>") and re.match("(<mrow>)*<mfrac>", right)
    is_dotted = starts_so or is_mixed or re.search(r"[^>]{2}</mi>$", left)
    return left + (_DOT if is_dotted else _THIN) + right


class Typesetter:
    def __init__(self, system: System) -> None:
        self._sources = system.sources
        self._spec = spec = system.spec
        self._declared = {*spec.variables, *spec.parameters, *spec.sweep, *spec.let}

    def name(self, text: str) -> str:
        stem, index = stem_and_index(text, self._declared)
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
        parts = [self._operand(child, node.kind) for child in node.children]
        is_negative = re.compile("(<mrow>)*<mo>−").match
        return [
            sign + (_bracketed(part) if sign and node.kind == "sum" and is_negative(part) else part)
            for sign, part in zip(signs, parts, strict=True)
        ]

    def _call(self, node: Node) -> str:
        inside = "<mo>,</mo>".join(map(self.node, node.children))
        special = {
            "sqrt": f"<msqrt>{inside}</msqrt>",
            "floor": f"<mrow><mo>⌊</mo>{inside}<mo>⌋</mo></mrow>",
            "ceil": f"<mrow><mo>⌈</mo>{inside}<mo>⌉</mo></mrow>",
            "abs": f"<mrow><mo>|</mo>{inside}<mo>|</mo></mrow>",
        }
        if _is_tall(inside):
            special["sqrt"] = f'<mrow class="root" aria-label="square root">{inside}</mrow>'
            special["abs"] = f'<mrow class="bars">{inside}</mrow>'
            del special["floor"], special["ceil"]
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
                text = _times(text, self._operand(factor, "product"))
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

    def models(self, has_diffusion: bool, has_events: bool) -> list[tuple[str, list[list[Markup]]]]:
        """Under their headings: the whole equations for each kind of noise, and then the rest."""
        spec, blocks = self._spec, []
        kinds = [kind for kind in self._sources if has_diffusion or kind != "demographic"]
        for kind in kinds or [""]:
            lines = list(self._equations(self._sources.get(kind, ()), has_diffusion))
            calculus = "Itô" if spec.noise.calculus == "ito" else "Stratonovich"
            heading = f"With {kind} noise" + f" ({calculus})" * (not spec.map)
            if not self._sources.get(kind):
                heading = "Without noise" * (len(self._sources) > 1)
            blocks.append((heading, lines))
        lets = [_line(self.name(k) + _sign("="), self.terms(v)) for k, v in spec.let.items()]
        return [
            *blocks,
            ("Where", lets),
            ("Events", list(self.events()) if has_events else []),
            ("Environment", list(self.environments())),
            ("Jumps", list(self.jumps())),
        ]

    def _equations(self, sources: Sequence[Source], with_events: bool) -> Iterator[list[Markup]]:
        """A line for each variable, then one for each parameter that has noise."""
        spec, dt = self._spec, f"{_THIN}{_D}<mi>t</mi>"
        added: dict[str, list[str]] = {}
        for k, source in enumerate(sources):
            for name, term in source.written.items():
                added.setdefault(name, []).append(self._signed(term) + _shock(k, bool(spec.map)))
        is_differential = not spec.map and not added.keys().isdisjoint(spec.variables)
        for name in (name for name in spec.variables if name not in spec.environment):
            x, pieces, noise = self.name(name), self._drift(name, with_events), added.pop(name, [])
            if not (pieces or noise):
                continue
            # Or the d would run into a word.
            changing = _bracketed(x) if re.search("<mi>[^<]{2}", x) else x
            if not is_differential:
                over = "∂" if spec.space else "d"
                d = f'<mi mathvariant="normal">{over}</mi>'
                rate = f"<mfrac><mrow>{d}{changing}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"
                left = f"<msup>{x}<mtext>next</mtext></msup>" if spec.map else rate
                yield _line(left + _sign("="), [*pieces, *noise])
            elif len(pieces) > 1:
                opening, closing = (
                    Markup(f'<span class="{s}"></span>') for s in ("opening", "closing")
                )
                left, *inner = _line(_D + changing + _sign("="), pieces)
                yield [left, opening, *inner, closing, *_line(dt, noise)]
            else:
                yield _line(_D + changing + _sign("="), [*(piece + dt for piece in pieces), *noise])
        for name, noise in added.items():
            plain = self.name(name) + dt * (not spec.map)
            yield _line(plain + _sign("→"), [plain, *noise])

    def _drift(self, name: str, with_events: bool) -> list[str]:
        spec = self._spec
        written = (spec.map | spec.drift | spec.auxiliary).get(name)
        is_silent = written == 0 and _is_changed(spec, name)
        pieces = [] if written is None or is_silent else self.terms(written)
        for event in spec.events.values() if with_events else ():
            if (change := event.change.get(name)) is not None:
                falls = isinstance(change, float) and change < 0
                size = abs(change) if isinstance(change, float) else change
                sign = _sign("-" if falls else "+", bool(pieces)) if falls or pieces else ""
                rate = self._factor(event.rate)
                pieces.append(sign + (rate if size == 1 else _times(self._factor(size), rate)))
        if spec.space and name in spec.space.diffusion:
            mobility = spec.space.diffusion[name]
            rate = "" if mobility == 1 else self._factor(mobility) + _THIN
            pieces.append(f'{_sign("+")}{rate}<mi mathvariant="normal">Δ</mi>{self.name(name)}')
        return pieces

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
                pull = f"{rate}{_THIN}{gap}" if own.mean else _sign("-", False) + _times(rate, x)
                pull += f"{_THIN}{_D}<mi>t</mi>"
                twice = _times("<mn>2</mn>", rate)
                twice = self._factor(2 * own.rate) if isinstance(own.rate, float) else twice
                root = f"<msqrt>{twice}</msqrt>"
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

    def _signed(self, term: Node) -> str:
        if term.kind == "negate":
            return _sign("-") + self._operand(term.children[0], "product")
        if term.kind == "product" and term.children[0].kind == "negate":
            first, *rest = term.children
            return _sign("-") + self.node(replace(term, children=(first.children[0], *rest)))
        return _sign("+") + self._operand(term, "product")


def _is_changed(spec: Spec, name: str) -> bool:
    return any(name in event.change for event in spec.events.values())


def _shock(index: int, in_a_map: bool) -> str:
    opening = "<msub><mi>Z</mi>" if in_a_map else f"{_D}<msub><mi>W</mi>"
    return f"{_THIN}{opening}<mn>{index + 1}</mn></msub>"


def _line(left: str, pieces: list[str]) -> list[Markup]:
    return [
        Markup(f'<math displaystyle="true"><mrow>{piece}</mrow></math>')
        for piece in (left, *pieces)
    ]
