"""Run a pydantic table, and turn its complaint into one plain message."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ensembles.errors import ExperimentError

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


def validate(table: type[T], data: Any, *prefix: str) -> T:
    """`data` as the given table; `prefix` is the table's own key."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join([*prefix, *(part for part in first["loc"] if isinstance(part, str))])
        cause = _CAUSES.get(first["type"], first["msg"].removeprefix("Value error, "))
        raise ExperimentError(cause, key) from None
