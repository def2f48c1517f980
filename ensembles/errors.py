"""The one exception for bad input, and help with wording it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class ExperimentError(ValueError):
    """Bad input. The message names the file, the key and the cause."""

    def __init__(self, cause: str, key: str = "", source: str = "") -> None:
        super().__init__(cause, key, source)
        self.cause = cause
        self.key = key
        self.source = source

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.key, self.cause) if part)


@contextmanager
def located(*, key: str = "", source: str = "") -> Iterator[None]:
    """Give a key and a file to the errors raised inside that lack them."""
    try:
        yield
    except ExperimentError as error:
        error.key = error.key or key
        error.source = error.source or source
        error.args = (error.cause, error.key, error.source)
        raise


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
