"""The keys of [environment], [jumps] and [draws]."""

from datetime import date
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from ensembles.experiment import fields, limits
from ensembles.experiment.fields import Expression, Listed
from ensembles.experiment.validation import Table

DAYS_IN = {"day": 1.0, "week": 7.0, "year": 365.25}
_FILE_KEYS = ("file", "time", "column", "origin", "unit", "data")
# For each kind: the keys that it needs, and those that it may have.
_KEYS = {
    "ou": (("sd", "rate"), ("mean",)),
    "switching": (("values", "rates"), ()),
    "table": ((), ("times", "values", "between", "repeat", *_FILE_KEYS)),
}
_kind = fields.choice("environment kind", tuple(_KEYS), ornstein_uhlenbeck="ou")


def _date(value: object) -> str:
    try:
        return date.fromisoformat(str(value).strip()).isoformat()
    except ValueError:
        raise ValueError(f'expected a date such as "2020-03-01", not {value!r:.60}') from None


class Environment(Table):
    """`data` holds the times and values that were read from `file`."""

    kind: Annotated[str, PlainValidator(_kind)]
    mean: Expression | None = None
    sd: Expression | None = None
    rate: Expression | None = None
    values: list[Expression] | None = None
    rates: list[list[Expression]] | None = None
    times: list[Expression] | None = None
    between: Annotated[str, PlainValidator(fields.choice("rule", ("linear", "step")))] | None = None
    repeat: Expression | None = None
    file: str | None = None
    time: str | None = None
    column: str | None = None
    origin: Annotated[str, BeforeValidator(_date)] | None = None
    unit: Annotated[str, PlainValidator(fields.choice("unit", tuple(DAYS_IN)))] | None = None
    data: dict[str, list[float]] | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed, optional = _KEYS[self.kind]
        if self.kind == "table":
            needed = ("file", "time", "column") if self.file else ("times", "values")
            barred = ("times", "values") if self.file else _FILE_KEYS
            optional = tuple(key for key in optional if key not in barred)
        given = [key for key, value in self if value is not None and key != "kind"]
        what = f'kind = "{self.kind}"' + " with a file" * bool(self.file and self.kind == "table")
        for key in (key for key in given if key not in (*needed, *optional)):
            raise ValueError(f"{what} takes no key {key!r}")
        for key in (key for key in needed if key not in given):
            raise ValueError(f"{what} needs the key {key!r}")
        if self.values is not None:
            self._check_lengths(len(self.values))
        return self

    def _check_lengths(self, count: int) -> None:
        if not count:
            raise ValueError("values is empty")
        if self.times is not None and len(self.times) != count:
            raise ValueError(f"there are {len(self.times)} times, but {count} values")
        if self.rates is None:
            return
        if count > limits.REGIMES:
            raise ValueError(f"{count} regimes are over the limit of {limits.REGIMES}")
        if {len(self.rates), *map(len, self.rates)} != {count}:
            raise ValueError(f"rates needs {count} rows of {count}, one for each of the values")

    @property
    def rows(self) -> tuple[list[float | str], list[float | str]]:
        """A table's times and values, wherever they came from."""
        if self.data:
            return list(self.data.get("times", ())), list(self.data.get("values", ()))
        return self.times or [], self.values or []


class Jump(Table):
    rate: Expression | None = None
    every: Expression | None = None
    first: Expression | None = None
    at: Annotated[list[Expression], Listed] | None = None
    when: str | None = None
    set: dict[str, Expression] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_trigger(self) -> Self:
        if sum(key is not None for key in (self.rate, self.every, self.at, self.when)) != 1:
            raise ValueError("say when it happens, with exactly one of rate, every, at and when")
        if self.first is not None and self.every is None:
            raise ValueError("first goes with every")
        if self.at == []:
            raise ValueError("at is empty")
        return self


class Draws(Table):
    """`data` holds the values of each parameter, as read from `file`."""

    file: str | None = None
    data: dict[str, list[fields.Number]] | None = None

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if not (self.file or self.data):
            raise ValueError('name a CSV file, as in file = "posterior.csv"')
        lengths = set(map(len, self.data.values())) if self.data else {1}
        if len(lengths) > 1 or 0 in lengths:
            raise ValueError("every column of data needs the same number of rows, and some")
        return self
