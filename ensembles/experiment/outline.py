"""Where each key and value stands in a TOML text, which tomllib does not tell."""

import re
import tomllib
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ensembles.errors import KeyPath
from ensembles.experiment.syntax import canonical

STRING = r""""{3}(?:[^\\]|\\.)*?"{3,5}|'{3}.*?'{3,5}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_TOKEN = re.compile(rf"""\#[^\n]*|{STRING}|[^\s"'\#\[\]{{}}=,.]+|[^ \t]""", re.DOTALL)


@dataclass(frozen=True)
class Entry:
    """The line of a key or of a list's entry; a string comes as written, with its quotes."""

    line: int
    string: str = ""

    def line_in(self, text: str, position: int) -> int | None:
        """The line of one character of the value, if the value is `text`."""
        if not self.string or _unquoted(self.string) != text:
            return None
        position = min(position, len(text.rstrip()) - 1)
        ends = [end.end() for end in re.finditer("\n", self.string)]
        return self.line + bisect_right(
            ends, position, key=lambda end: len(_unquoted(self.string[:end] + self.string[:3]))
        )


def outline(text: str) -> dict[KeyPath, Entry]:
    """Of valid TOML. A table stands at its header, or else where it is first named."""
    return _Walk(text).entries


def statement_start(text: str, line: int) -> int:
    """The first line of the statement that takes in `line`. The text is valid up to there."""
    start, depth = 1, 0
    for token, at in _tokens(text):
        if at >= line:
            break
        if token == "\n" and not depth:
            start = at + 1
        depth += (token in "[{") - (token in "]}")
        # A multi-line string that is never closed reads as an empty one and a third quote.
        depth += token in ('"""', "'''")
    return start


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    breaks = [found.start() for found in re.finditer("\n", text)]
    for token in _TOKEN.finditer(text):
        if token[0][0] != "#":
            is_open = token[0] in ('""', "''") and text.startswith(token[0][0], token.end())
            yield token[0][0] * 3 if is_open else token[0], bisect_left(breaks, token.start()) + 1


def _unquoted(string: str) -> str:
    return str(tomllib.loads(f"value = {string}")["value"])


class _Walk:
    def __init__(self, text: str) -> None:
        self.entries: dict[KeyPath, Entry] = {}
        self._tokens = _tokens(text)
        self._advance()
        table: KeyPath = ()
        repeats: Counter[KeyPath] = Counter()
        while self._skip("\n"):
            if self._token != "[":
                self._pair(table)
                continue
            line = self._line
            self._advance()
            is_listed = self._token == "["
            self._skip("[")
            table = self._key(())
            self._skip("]")
            self.entries[table] = Entry(line)
            if is_listed:
                repeats[table] += 1
                table = (*table, repeats[table] - 1)
                self.entries[table] = Entry(line)

    def _advance(self) -> None:
        self._token, self._line = next(self._tokens, ("", 0))

    def _skip(self, *tokens: str) -> str:
        while self._token in tokens:
            self._advance()
        return self._token

    def _key(self, path: KeyPath) -> KeyPath:
        while (token := self._skip(".")) not in ("=", "]", ""):
            path = (*path, canonical(_unquoted(token) if token[0] in "\"'" else token))
            self.entries.setdefault(path, Entry(self._line))
            self._advance()
        return path

    def _pair(self, table: KeyPath) -> None:
        path = self._key(table)
        self._advance()
        self._value(path)

    def _value(self, path: KeyPath) -> None:
        first = self._token
        self.entries[path] = Entry(self._line, first if first.startswith(("'", '"')) else "")
        if first not in ("[", "{"):
            while self._token not in (",", "]", "}", "\n", ""):
                self._advance()
            return
        self._advance()
        index = 0
        while self._skip(",", "\n") not in ("]", "}", ""):
            if first == "{":
                self._pair(path)
            else:
                self._value((*path, index))
                index += 1
        self._advance()
