"""Tables with fixed keys, and their complaints as plain messages."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ensembles.errors import MOST_ERRORS, ExperimentError, closest, together, unknown

T = TypeVar("T", bound=BaseModel)

_CAUSES = {
    "missing": "this key is required",
    "dict_type": "expected a table",
    "model_type": "expected a table",
    "list_type": "expected a list",
    "string_type": "expected text in quotes",
    "bool_parsing": "expected true or false",
    "bool_type": "expected true or false",
}


class _Unknown(NamedTuple):
    """Stands for an unknown key's value, since pydantic's complaint omits the known keys."""

    known: list[str]


class Table(BaseModel):
    """A table whose keys are fixed."""

    model_config = ConfigDict(frozen=True, defer_build=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(table, dict) and cls.model_config.get("extra") != "allow":
            return {key: own if key in known else _Unknown(known) for key, own in table.items()}
        return table


def validate(table: type[T], data: Any, *prefix: str) -> T:
    """`data` as the given table; `prefix` is the table's own key."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        complaints = error.errors()
    # An unknown key comes before the other complaints of its table, which it may explain.
    strangers = [c for c in complaints if c["type"] == "extra_forbidden"]
    first = complaints[0]["loc"]
    above = [c for c in strangers if c["loc"][:-1] == first[: len(c["loc"]) - 1]]
    if above:
        complaints.remove(lead := min(above, key=lambda c: len(c["loc"])))
        complaints.insert(0, lead)
    meant = {
        (*c["loc"][:-1], closest(str(c["loc"][-1]), c["input"].known))
        for c in strangers[: MOST_ERRORS + 1]
    }
    own = [c for c in complaints if c["type"] != "missing" or c["loc"] not in meant]
    raise together([error for c in own[: MOST_ERRORS + 1] for error in _worded(c, prefix)])


def _worded(complaint: Mapping[str, Any], prefix: tuple[str, ...]) -> Iterator[ExperimentError]:
    path = (*prefix, *complaint["loc"])
    names = [part for part in path if isinstance(part, str)]
    if complaint["type"] == "extra_forbidden":
        cause = unknown("key", names.pop(), complaint["input"].known)
        yield ExperimentError(cause, ".".join(names)).at(*path)
    elif isinstance(inner := complaint.get("ctx", {}).get("error"), ExperimentError):
        for error in (inner, *inner.others):
            yield ExperimentError(error.cause, ".".join(names)).at(*path, *error.path)
    else:
        cause = _CAUSES.get(complaint["type"], complaint["msg"].removeprefix("Value error, "))
        yield ExperimentError(cause, ".".join(names)).at(*path)
