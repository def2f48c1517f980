"""From the text of a file, as people type and paste it, to TOML tables."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from ensembles.errors import MOST_ERRORS, ExperimentError, Line, printable, raise_together
from ensembles.experiment import limits
from ensembles.experiment.decoding import LOST, Decoded, decode, plain_line_ends, read_bytes
from ensembles.experiment.outline import STRING, statement_start

# Strings and comments come first, so that only what lies outside them is mended.
_PIECES = re.compile(
    rf"(?P<kept>{STRING}|\#[^\n]*)"
    r"""
      | (?P<fence>(?:```(?<!````)`*+|~~~(?<!~~~~)~*+)
          [ \t]*+(?:\{?\.?[A-Za-z]+\}?(?:[ ]\w+="[^"\n]*")*)?(?=[^\S\n]*(?:\n|\Z)))
      | [“„](?P<curly>[^“”"\n]*)[”“"] | ‘(?P<single>[^‘’\n]*)’
      | (?P<word>[\w\u0300-\u036f]+)
      | (?P<minus>[−–])
      | (?P<invisible>[\u200b\ufeff\x1a])
      | (?P<space>[^\S\n])""",
    re.VERBOSE | re.DOTALL,
)
_PROSE_KEY = re.compile(r"\s*(title|description|reference)\s*=\s*")
_HINTS = [
    (r"=\s*[-+]?\d+,\d", "write a decimal point and no thousands separator, as in 0.5 or 10000"),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on both sides of its point: 0.5"),
    (r"\\", "in double quotes a backslash starts an escape; use single quotes or /"),
    (r"""^[^"']*=\s*[^\s"'\[{][^"']*$""", 'put words and expressions in quotes, as in x = "r*x"'),
]


@dataclass(frozen=True)
class Document:
    """A file as it was written, and as TOML with the same line numbers."""

    name: str
    text: str
    # The user can neither see nor change the files in the package.
    is_built_in: bool = False

    @cached_property
    def toml(self) -> str:
        return _PIECES.sub(_mend, self.text)

    def line(self, number: int, is_named: bool = False) -> Line | None:
        if self.is_built_in:
            return None
        return Line(number, _shown(self.text, number), self.name if is_named else "")


def read_tables(path: Path) -> tuple[dict[str, Any], Document, str]:
    """The tables of a TOML file, its text, and the note on what had to be assumed, if any."""
    decoded = decode(read_bytes(path, limits.FILE_BYTES))
    document = Document(str(path), decoded.text)
    if decoded.refusal:
        lines = islice(_lines_with_losses(decoded), 1 if decoded.is_foreign else MOST_ERRORS + 1)
        raise_together([ExperimentError(decoded.refusal).on(document.line(k)) for k in lines])
    try:
        return _tables(document), document, decoded.note
    except ExperimentError as error:
        if decoded.note and not decoded.refusal:
            error.cause += f"\nThe file {decoded.note} Save it as UTF-8."
        raise


def parse_tables(text: str) -> dict[str, Any]:
    """TOML, also in a Markdown fence, with Greek keys, or with a word processor's signs."""
    return _tables(Document("", plain_line_ends(text)))


def _lines_with_losses(decoded: Decoded) -> Iterator[int]:
    """Those where it matters: not in a comment, nor a stray byte in a title."""

    def without_prose(piece: re.Match[str]) -> str:
        if not piece["kept"] or LOST not in piece[0]:
            return piece[0]
        before = piece.string[max(0, piece.start() - 80) : piece.start()].rpartition("\n")[2]
        is_prose = not decoded.is_foreign and _PROSE_KEY.fullmatch(before)
        return piece[0].replace(LOST, "") if is_prose or piece[0][0] == "#" else piece[0]

    lines = _PIECES.sub(without_prose, decoded.text).split("\n")
    return (number for number, line in enumerate(lines, 1) if LOST in line)


def _tables(document: Document) -> dict[str, Any]:
    lines, errors = document.toml.split("\n"), list[ExperimentError]()
    while len(errors) <= MOST_ERRORS:
        try:
            tables = tomllib.loads(toml := "\n".join(lines))
            break
        except tomllib.TOMLDecodeError as error:
            message = str(error)
        except (RecursionError, ValueError):
            cause = "not valid TOML: a value is too long or nested too deeply"
            errors.append(ExperimentError(cause))
            break
        place = re.search(r"\(at line (\d+), column \d+\)$", message)
        start = statement_start(toml, int(place[1]) if place else len(lines))
        number = int(place[1]) if place else start
        cause = _explain(message, document.text, number if place else None, start)
        errors.append(ExperimentError(cause).on(document.line(number)))
        # After a bad header or an open bracket, what follows would seem wrong too.
        if start != number or not _stands_alone(lines[number - 1]):
            break
        lines[number - 1] = ""
    raise_together(errors)
    return tables


def _stands_alone(line: str) -> bool:
    is_pair = re.match(r"[^\[=]+=\s*[^\s#]", line) and not re.search("\"{3}|'{3}", line)
    is_closed = all(line.count(a) == line.count(b) for a, b in ("[]", "{}"))
    return bool(is_pair) and is_closed and line.count('"') % 2 == 0


def _mend(piece: re.Match[str]) -> str:
    kind = piece.lastgroup
    if kind in ("curly", "single"):
        return f'"{piece[kind]}"'
    if kind == "word" and not piece[0].isascii():
        return f'"{piece[0]}"'
    return {"minus": "-", "fence": "", "invisible": "", "space": " "}.get(kind or "", piece[0])


def _explain(message: str, text: str, number: int | None, start: int) -> str:
    line = _shown(text, number or start)
    code = line.partition("#")[0]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), "")
    if "overwrite" in message or "twice" in message:
        hint = "this key or table is given twice"
    elif number and start < number:
        opening = f"in the value that begins at line {start}: {_shown(text, start)}"
        hint = opening if "=" in code or not hint else f"{hint}\n{opening}"
    shown = f"\n    {line}" if number and line else ""
    return f"syntax error, not valid TOML: {message}{shown}" + (f"\n{hint}" if hint else "")


def _shown(text: str, number: int) -> str:
    line = text.split("\n", number)[number - 1].strip()
    return printable(line[:200]) + "…" * (len(line) > 200)
