"""Tables with fixed keys, and their complaints as one plain message."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ensembles.errors import ExperimentError, unknown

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


class Table(BaseModel):
    """A table whose keys are fixed."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(table, dict) and cls.model_config.get("extra") != "allow":
            for key in table:
                if key not in known:
                    raise ValueError(unknown("key", str(key), known))
        return table


def validate(table: type[T], data: Any, *prefix: str) -> T:
    """`data` as the given table; `prefix` is the table's own key."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join([*prefix, *(part for part in first["loc"] if isinstance(part, str))])
        cause = _CAUSES.get(first["type"], first["msg"].removeprefix("Value error, "))
        raise ExperimentError(cause, key) from None
