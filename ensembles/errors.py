"""The one exception for bad input, and help with wording it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import NamedTuple, Self

MOST_ERRORS = 10

# The keys, and the indices in lists, that lead to a value.
KeyPath = tuple[str | int, ...]


class Line(NamedTuple):
    """`file` is empty unless it is another than the error's source."""

    number: int
    text: str
    file: str = ""

    def __str__(self) -> str:
        return f"line {self.number}{f' of {self.file}' if self.file else ''}: {self.text}"


class NamedText(str):
    """A source that can find an error's line. It is a name, so it goes wherever one does."""

    def line_of(self, error: "ExperimentError") -> Line | None:
        raise NotImplementedError


class ExperimentError(ValueError):
    """Bad input. The message names the file, the key and the cause of the first error.

    `line` is its place in the file, if it has one, and `others` are the errors found with it.
    `report()` words them all.
    """

    line: Line | None = None
    others: tuple["ExperimentError", ...] = ()
    # For finding the line: a finer place than the key, and an expression with a position in it.
    path: KeyPath = ()
    mark: tuple[str, int] | None = None
    _note = ""

    def __init__(self, cause: str, key: str = "", source: str = "") -> None:
        super().__init__(cause, key, source)
        self.cause = cause
        self.key = key
        self.source = ""
        self._locate(key, source)

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.key, self.cause) if part)

    def at(self, *path: str | int) -> Self:
        self.path = path
        return self

    def on(self, line: Line | None) -> Self:
        self.line = line
        return self

    def report(self) -> str:
        """Every error with its line, as the command line prints them."""
        errors = (self, *self.others)
        parts = [f"error: {error}{error._excerpt()}" for error in errors[:MOST_ERRORS]]
        if len(errors) > MOST_ERRORS:
            parts.append(f"There are more errors; these are the first {MOST_ERRORS}.")
        return "\n".join(parts)

    def _excerpt(self) -> str:
        # The cause of a syntax error quotes its line already.
        is_new = self.line and f"at line {self.line.number}," not in self.cause
        return f"\n  {self.line}" if is_new else ""

    def _locate(self, key: str, source: str) -> None:
        for error in (self, *self.others):
            error.key = error.key or key
            if source and not error.source:
                # A plain copy, so that the error does not carry the whole file about.
                error.source = str(source)
                if isinstance(source, NamedText):
                    error.line = error.line or source.line_of(error)
            error.args = (error.cause, error.key, error.source)
        self.others = tuple(sorted(self.others, key=lambda e: e.line.number if e.line else 0))
        # A traceback shows notes, so the message itself can stay as programs match it.
        notes = [note for note in getattr(self, "__notes__", ()) if note != self._note]
        self._note = self.report().removeprefix(f"error: {self}").removeprefix("\n")
        if self._note or hasattr(self, "__notes__"):
            self.__notes__ = [*notes, self._note] if self._note else notes


@contextmanager
def located(*, key: str = "", source: str = "") -> Iterator[None]:
    """Give a key and a file to the errors raised inside that lack them."""
    try:
        yield
    except ExperimentError as error:
        error._locate(key, source)
        raise


@contextmanager
def gathered(errors: list[ExperimentError]) -> Iterator[None]:
    """Add what is raised inside to `errors`, and go on."""
    try:
        yield
    except ExperimentError as error:
        errors += [error, *error.others]
        error.others = ()


def together(errors: Sequence[ExperimentError]) -> ExperimentError:
    """The first, with enough of the others to fill a report."""
    errors[0].others = tuple(errors[1 : MOST_ERRORS + 1])
    return errors[0]


def raise_together(errors: Sequence[ExperimentError]) -> None:
    if errors:
        raise together(errors) from None


def printable(text: str) -> str:
    """Text from a file, without what a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The cause for a name that is not among `known`, with the likeliest correction."""
    choices = list(known)
    cause = f"unknown {what} {name[:60]!r}"
    if guess := closest(name, choices):
        return f"{cause}; did you mean {guess!r}?"
    listed = ", ".join(choices[:16]) + (", …" if len(choices) > 16 else "")
    return f"{cause}; choose from {listed}" if choices else cause


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a slip for."""
    by_lowercase = {choice.lower(): choice for choice in known}
    matches = get_close_matches(name[:60].lower(), by_lowercase, n=1)
    return by_lowercase[matches[0]] if matches else None


def needs_extra(extra: str, key: str) -> ExperimentError:
    return ExperimentError(f"this needs the {extra} extra: pip install '.[{extra}]'", key)
