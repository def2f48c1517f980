"""From the bytes of a file, as editors save them, to TOML tables."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ensembles.errors import ExperimentError
from ensembles.experiment import limits

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Strings and comments come first, so that only what lies outside them is mended.
_PIECES = re.compile(
    r"""(?P<kept>"{3}.*?"{3}|'{3}.*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*)
      | [“„](?P<curly>[^“”"\n]*)[”“"] | ‘(?P<single>[^‘’\n]*)’
      | (?P<word>[\w\u0300-\u036f]+)
      | (?P<minus>[−–])
      | (?P<invisible>[\u200b\ufeff\x1a])
      | (?P<space>[^\S\n])""",
    re.VERBOSE | re.DOTALL,
)
_HINTS = [
    (r"=\s*[-+]?\d+,\d", "write a decimal point and no thousands separator, as in 0.5 or 10000"),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on both sides of its point: 0.5"),
    (r"\\", "in double quotes a backslash starts an escape; use single quotes or /"),
    (r"""^[^"']*=\s*[^\s"'\[{][^"']*$""", 'put words and expressions in quotes, as in x = "r*x"'),
]


def read_tables(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The tables of a TOML file, and notes on anything that had to be assumed."""
    text, notes = read_text(path, limits.FILE_BYTES)
    try:
        return parse_tables(text), notes
    except ExperimentError as error:
        advice = [f"{note} Save it as UTF-8." for note in notes]
        raise ExperimentError("\n".join([error.cause, *advice])) from None


def read_text(path: Path, most_bytes: int) -> tuple[str, list[str]]:
    """With notes on anything that had to be assumed."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ExperimentError(f"cannot read the file: {reason}") from None
    if len(data) > most_bytes:
        raise ExperimentError(f"the file is larger than the limit of {most_bytes:,} bytes")
    return _decode(data)


def parse_tables(text: str) -> dict[str, Any]:
    """TOML, also with Greek keys and the quotes, spaces and signs of a word processor."""
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        return tomllib.loads(_PIECES.sub(_mend, text))
    except tomllib.TOMLDecodeError as error:
        raise ExperimentError(_explain(str(error), text)) from None
    except (RecursionError, ValueError):
        raise ExperimentError("not valid TOML: a value is too long or nested too deeply") from None


def _decode(data: bytes) -> tuple[str, list[str]]:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding), []
    except UnicodeDecodeError:
        pass
    try:
        return data.decode("cp1252"), ["The file is not UTF-8; it was read as Windows-1252."]
    except UnicodeDecodeError:
        raise ExperimentError(
            "the file is not text in a known encoding; save it as UTF-8"
        ) from None


def _mend(piece: re.Match[str]) -> str:
    kind = piece.lastgroup
    if kind in ("curly", "single"):
        return f'"{piece[kind]}"'
    if kind == "word" and not piece[0].isascii():
        return f'"{piece[0]}"'
    return {"minus": "-", "invisible": "", "space": " "}.get(kind or "", piece[0])


def _explain(message: str, text: str) -> str:
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", message)
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:200]
    code = line.partition("#")[0]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), "")
    if "overwrite" in message or "twice" in message:
        hint = "this key or table is given twice"
    shown = f"\n    {line}" if line.isprintable() and line else ""
    return f"syntax error, not valid TOML: {message}{shown}" + (f"\n{hint}" if hint else "")
