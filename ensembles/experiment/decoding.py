"""From a file to its text. What cannot be read for certain is marked, and never guessed."""

import codecs
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ensembles.errors import ExperimentError, printable
from ensembles.experiment.code_pages import (
    CodePage,
    likely_code_pages,
    unlike_western,
    utf8_share,
)

LOST = "\ufffd"

_MARKS = [
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECLARATION = re.compile(rb"^[ \t]*#[ \t*-]*(?:en)?coding[:=][ \t]*([-\w]+)", re.MULTILINE)
_SAMPLE_LINES, _SAMPLE_BYTES = 300, 20_000


@dataclass(frozen=True)
class Decoded:
    """`refusal` is what to say if a LOST character matters, and is empty if none was lost."""

    text: str
    # What had to be assumed, worded to follow the file's name.
    note: str = ""
    refusal: str = ""
    # Whether all beyond ASCII is lost, as opposed to stray bytes.
    is_foreign: bool = False


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ExperimentError(f"cannot read the file: {reason}") from None
    if len(data) > most_bytes:
        raise ExperimentError(f"the file is larger than the limit of {most_bytes:,} bytes")
    return data


def decode(data: bytes) -> Decoded:
    """The text has plain line ends."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return _read_as(data, marked)
    if b"\0" in data[:2] and data.count(0) > 1:
        return _read_as(data, "utf-16-be" if data[0] == 0 else "utf-16-le")
    if not (as_utf8 := _read_as(data, "utf-8")).refusal:
        return as_utf8
    if declared := _declared(data):
        return _read_as(data, declared)
    lines = islice((line for line in data.splitlines() if not line.isascii()), _SAMPLE_LINES)
    sample = b"\n".join(lines)[:_SAMPLE_BYTES]
    share, (odd, in_all) = utf8_share(sample), unlike_western(sample)
    if share > 0.65:
        return as_utf8
    if odd > in_all / 5 and (pages := likely_code_pages(sample)):
        return _foreign(data, sample, pages)
    if share > 0.25 or (share and odd <= in_all / 2):
        return as_utf8
    if odd > max(3, in_all / 2):
        return _foreign(data, sample, [])
    return _western(data)


def plain_line_ends(text: str) -> str:
    """CR CR LF is one line end that was converted twice; CR CR alone is two."""
    return re.sub(r"\r+\n?", lambda end: "\n" * (end[0][-1] == "\n" or len(end[0])), text)


def _declared(data: bytes) -> str | None:
    """A comment that names no encoding, or one that the file cannot be in, is only a comment."""
    if found := _DECLARATION.search(b"\n".join(data[:1000].splitlines()[:3])):
        name = found[1].decode()
        try:
            if found[0].decode(name, "replace") == found[0].decode():
                return None if codecs.lookup(name).name.startswith(("utf", "ascii")) else name
        except (LookupError, UnicodeError):
            pass
    return None


def _read_as(data: bytes, codec: str) -> Decoded:
    try:
        return Decoded(plain_line_ends(data.decode(codec)))
    except UnicodeDecodeError:
        text = plain_line_ends(data.decode(codec, "replace"))
    name = codec.upper().removesuffix("-SIG")
    lines = [str(k) for k, line in enumerate(text.split("\n"), 1) if LOST in line]
    listed = f"line{'s' * (len(lines) > 1)} {', '.join(lines[:5])}{', …' * (len(lines) > 5)}"
    return Decoded(
        text,
        f"has bytes that are not {name} in {listed}; they were read as {LOST}.",
        f"a byte here is not {name}, and shows as {LOST}; delete it, or type the character again",
    )


def _western(data: bytes) -> Decoded:
    """A stray byte in plain ASCII looks the same, so the note shows what it was taken for."""
    text = plain_line_ends(data.decode("cp1252", "replace"))
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if not line.isascii()]
    lines.sort(key=lambda entry: entry[1].lstrip().startswith(("#", "title", "description")))
    shown = "; ".join(f"line {k} as {_around(line)!r}" for k, line in lines[:3])
    more = f"; and {len(lines) - 3:,} more" * (len(lines) > 3)
    refusal = f"a byte here is no character, and shows as {LOST}; delete it"
    note = f"is not UTF-8; it was read as Windows-1252: {shown}{more}."
    return Decoded(text, note, refusal * (LOST in text))


def _foreign(data: bytes, sample: bytes, pages: list[CodePage]) -> Decoded:
    # The second byte of a character may look like ASCII, so even its extent needs the code page.
    text = plain_line_ends(data.decode(pages[0].codec if pages else "ascii", "replace"))
    looks = f"looks like {' or '.join(page.name for page in pages)}" if pages else "is not UTF-8"
    longest = max(sample.splitlines(), key=lambda line: sum(byte > 0x7F for byte in line))
    choices = [
        f"\n    # coding: {page.codec:<8} if this is right: "
        + _around(longest.decode(page.codec, "replace"))
        for page in pages
    ]
    return Decoded(
        re.sub(r"[^\0-\x7f]", LOST, text),
        f"{looks}; only its ASCII text was needed, and the rest was not read.",
        f"the file {looks}; save it as UTF-8, or name its encoding in a new first line"
        + (":" + "".join(choices) if pages else ", as in # coding: cp1253"),
        is_foreign=True,
    )


def _around(line: str) -> str:
    """The part of a line where it first leaves ASCII."""
    first = next((k for k, character in enumerate(line) if not character.isascii()), 0)
    return printable(line[max(0, first - 30) : first + 30].strip())
