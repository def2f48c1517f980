"""The kinds of value that a key can hold, each lenient where the meaning is plain."""

import math
import numbers
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, cast

from pydantic import BeforeValidator, PlainValidator

from ensembles.errors import ExperimentError, raise_together, unknown
from ensembles.experiment.syntax import canonical

_DECIMAL = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"


def _plain(text: str) -> str:
    return text.strip().replace("−", "-").replace("–", "-")


def number(value: object) -> float:
    """A finite number, also in quotes or as a ratio such as "1/3"."""
    if isinstance(value, str):
        text = _plain(value)
        if re.fullmatch(r"[-+]?[0-9.]+(,[0-9.]+)+", text):
            raise ValueError(
                f"{value!r} has a comma; write a decimal point and no thousands separator, "
                "as in 0.5 or 10000; a list goes in brackets"
            )
        parts = re.fullmatch(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", text)
        if parts and float(parts[2] or 1) != 0:
            value = float(parts[1]) / float(parts[2] or 1)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"expected a number, not {value!r:.60}")
    if not abs(cast(float, value)) <= 1.7e308:
        raise ValueError("expected a finite number")
    return float(value)


def whole(value: object) -> int:
    """A whole number, also as 1e4 or in quotes."""
    rounded = number(value)
    if rounded != math.floor(rounded):
        raise ValueError(f"expected a whole number, not {value!r}")
    if isinstance(value, str) and "/" not in value:
        return int(Decimal(_plain(value)))
    return int(value) if isinstance(value, numbers.Integral) else int(rounded)


def expression(value: object) -> float | str:
    """A number, or the text of an expression."""
    if isinstance(value, str) and not re.fullmatch(_DECIMAL, _plain(value)):
        return value
    if not isinstance(value, str | numbers.Real):
        raise ValueError(f"expected a number or an expression in quotes, not {value!r:.60}")
    return number(value)


def positive(value: object) -> float:
    """A number above zero."""
    if (result := number(value)) <= 0:
        raise ValueError(f"must be positive, not {result:g}")
    return result


def not_negative(value: object) -> float:
    """A number that is zero or more."""
    if (result := number(value)) < 0:
        raise ValueError(f"must not be negative, but is {result:g}")
    return result


def counting(least: int, most: int) -> Callable[[object], int]:
    """A check for whole numbers in a range."""

    def check(value: object) -> int:
        if (result := whole(value)) < least:
            raise ValueError(f"must be at least {least}, not {result}")
        if result > most:
            raise ValueError(f"{result:.12g} is over the limit of {most:,}")
        return result

    return check


def choice(what: str, names: tuple[str, ...], **aliases: str) -> Callable[[object], str]:
    """A check for one of `names`, in any case and with hyphens or spaces for underscores."""

    def check(value: object) -> str:
        word = re.sub(r"[-\s–—−]+", "_", canonical(str(value)).lower()).replace("ô", "o")
        word = aliases.get(word, word)
        if word not in names:
            raise ValueError(unknown(what, str(value), names))
        return word

    return check


def one_or_table(check: Callable[[object], Any]) -> Callable[[object], Any]:
    """A check for one value, or a table of such values by name."""

    def check_each(value: object) -> Any:
        if not isinstance(value, dict):
            return check(value)
        table, errors = {}, []
        for name, entry in value.items():
            try:
                table[name] = check(entry)
            except ValueError as error:
                errors.append(ExperimentError(f"{name}: {error}").at(name))
        raise_together(errors)
        return table

    return check_each


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Number = Annotated[float, PlainValidator(number)]
Positive = Annotated[float, PlainValidator(positive)]
NotNegative = Annotated[float, PlainValidator(not_negative)]
Expression = Annotated[float | str, PlainValidator(expression)]
Listed = BeforeValidator(_listed)
