"""The grammar of expressions: text in, a small tree out. Nothing is evaluated."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, NoReturn

from ensembles.errors import ExperimentError
from ensembles.experiment import limits

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KEYWORDS = ("and", "or", "not")

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWER = str.maketrans(_RAISED + "⁻", "0123456789-")
_SIGNS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/", "∕": "/"}
_SIGNS |= dict.fromkeys("−–‐‑", "-") | dict.fromkeys("×·⋅∗∙", "*")
_NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\ufeff]+)
       | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
       | (?P<raised>⁻?[{_RAISED}]+)
       | (?P<name>{_NAME})
       | (?P<sign>\*\*|[<>=!]=|.)""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Node:
    """One construct of an expression. Trees compare equal whatever their spacing.

    `kind` is number, name, call, sum, product, power, negate, compare, and, or, or not.
    `text` is the number or the name; `signs` stand between the children of a chain.
    """

    kind: str
    text: str = ""
    children: tuple["Node", ...] = ()
    signs: tuple[str, ...] = ()
    position: int = field(default=0, compare=False)


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the two code points for μ."""
    return unicodedata.normalize("NFKC", name).strip()


def is_name(text: str) -> bool:
    """Whether an expression could refer to `text`."""
    return re.fullmatch(_NAME, text) is not None and text not in KEYWORDS


def point_at(text: str, position: int, cause: str) -> ExperimentError:
    """An error that shows the expression with a mark under the place."""
    start = max(0, position - 50)
    shown = "".join(c if c.isprintable() else " " for c in text[start : position + 30])
    error = ExperimentError(f"{cause}\n    {shown}\n    {' ' * (position - start)}^")
    error.mark = (text, position)
    return error


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """The tree of an expression, or an error that points at the fault."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ExperimentError(
            f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} "
            "characters; name its parts in [let]"
        )
    return _Parser(text).whole()


def tree_of(value: float | str) -> Node:
    """The tree of a value of the file, which may be a plain number."""
    return parse(value if isinstance(value, str) else repr(value).removesuffix(".0"))


def names_in(node: Node) -> Iterator[str]:
    """The names that an expression refers to, in reading order."""
    if node.kind == "name":
        yield node.text
    for child in node.children:
        yield from names_in(child)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        word, position = match[0], match.start()
        if match.lastgroup == "raised":
            yield _Token("sign", "^", position)
            if word[0] == "⁻":
                yield _Token("sign", "-", position)
            yield _Token("number", word.translate(_LOWER).lstrip("-"), position)
        elif match.lastgroup == "number":
            yield _Token("number", word.replace("−", "-"), position)
        elif match.lastgroup == "name" and word not in KEYWORDS:
            yield _Token("name", canonical(word), position)
        elif match.lastgroup != "space":
            yield _Token("sign", _SIGNS.get(word, word), position)
    yield _Token("end", "", len(text))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_tokens(text))
        self.index = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self, *signs: str) -> str:
        token = self.next
        if token.kind != "sign" or token.text not in signs:
            return ""
        self.index += 1
        return token.text

    def whole(self) -> Node:
        node = self.disjunction()
        if self.next.kind != "end":
            self.reject(after_value=True)
        return node

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            cause = f"the expression nests deeper than the limit of {limits.EXPRESSION_DEPTH}"
            raise point_at(self.text, self.next.position, cause)
        node = rule()
        self.depth -= 1
        return node

    def chain(
        self,
        kind: str,
        signs: tuple[str, ...],
        operand: Callable[[], Node],
        first: Node | None = None,
    ) -> Node:
        children, between = [first or operand()], []
        while sign := self.take(*signs):
            between.append(sign)
            children.append(operand())
        if not between:
            return children[0]
        return Node(kind, "", tuple(children), tuple(between), children[0].position)

    def disjunction(self) -> Node:
        return self.chain("or", ("or",), lambda: self.chain("and", ("and",), self.negation))

    def negation(self) -> Node:
        position = self.next.position
        if self.take("not"):
            return Node("not", "", (self.nested(self.negation),), position=position)
        return self.chain("compare", COMPARISONS, self.sum)

    def sum(self) -> Node:
        return self.chain("sum", ("+", "-"), self.product)

    def product(self) -> Node:
        """% binds as * does: a*b % c/d is mod(a*b, c)/d."""
        node, depth = self.chain("product", ("*", "/"), self.signed), self.depth
        while self.take("%"):
            self.depth += 1
            remainder = Node(
                "call", "mod", (node, self.nested(self.signed)), position=node.position
            )
            node = self.chain("product", ("*", "/"), self.signed, remainder)
        self.depth = depth
        return node

    def signed(self) -> Node:
        position = self.next.position
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if sign == "+" else Node("negate", "", (operand,), position=position)
        base = self.atom()
        if self.take("^"):
            return Node("power", "", (base, self.nested(self.signed)), position=position)
        return base

    def atom(self) -> Node:
        token = self.next
        if self.take("("):
            node = self.nested(self.disjunction)
            self.close()
            return node
        if token.kind not in ("number", "name"):
            self.reject(after_value=False)
        self.index += 1
        if token.kind == "name" and self.take("("):
            arguments = [self.nested(self.disjunction)]
            while self.take(","):
                arguments.append(self.nested(self.disjunction))
            self.close()
            return Node("call", token.text, tuple(arguments), position=token.position)
        return Node(token.kind, token.text, position=token.position)

    def close(self) -> None:
        if not self.take(")"):
            self.reject(after_value=True)

    def reject(self, *, after_value: bool) -> NoReturn:
        token, before = self.next, self.tokens[max(self.index - 1, 0)]
        after = self.tokens[min(self.index + 1, len(self.tokens) - 1)]
        if before.text == "%" and not after_value:
            cause = "% is the remainder; for a percentage write a fraction, such as 0.05"
        elif token.kind == "end":
            cause = "a ')' is missing" if after_value else "the expression ends too soon"
        elif token.text == "," and before.kind == after.kind == "number":
            cause = f"write a decimal point, not a comma: {before.text}.{after.text}"
            cause += f" (or, for thousands, {before.text}{after.text})" * (len(after.text) == 3)
        elif after_value and (token.kind != "sign" or token.text == "("):
            cause = f"an operator is missing; for a product write {before.text}*{token.text}"
        elif token.text == "=":
            cause = "give only the right-hand side; to compare, write =="
        else:
            cause = f"unexpected {token.text!r}"
        raise point_at(self.text, token.position, f"syntax error: {cause}")
