"""Once one expression is refused, find the other bad ones, so that one edit can mend them all."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ensembles.errors import MOST_ERRORS, ExperimentError, gathered, together
from ensembles.experiment.schema import Spec
from ensembles.model.scope import Scope, check_names

# What may stand where is left to the reader of each table.
_ANYTHING = "species t eq space past draws"
# Faults that show again wherever a name is used.
_SHARED = re.compile(r"unknown (?:name|species) ('.*?')|(circular definition|written out in full)")
# One missing name can fail every expression, and each failure takes a new scope.
_MOST_FAILURES = 100


@contextmanager
def with_other_errors(spec: Spec) -> Iterator[None]:
    """The search has scopes of its own, so it cannot change how a sound model is read."""
    errors: list[ExperimentError] = []
    with gathered(errors):
        yield
    if not errors:
        return
    # Where the names cannot be declared, nothing can be said of their uses.
    with suppress(ExperimentError):
        _search(spec, errors)
    raise together(_distinct(errors))


def _search(spec: Spec, errors: list[ExperimentError]) -> None:
    scope = Scope(spec)
    for key, names in (("initial", spec.initial), ("equilibrium.near", spec.equilibrium.near)):
        with gathered(errors):
            check_names(names, spec.variables, "species", key)
    for key, text in _expressions(spec):
        before = len(errors)
        with gathered(errors):
            scope.expression(text, key, _ANYTHING)
        if len(errors) > before:
            if len(errors) > _MOST_FAILURES or len(_distinct(errors)) > MOST_ERRORS:
                return
            scope = Scope(spec)


def _distinct(errors: list[ExperimentError]) -> list[ExperimentError]:
    found: dict[object, ExperimentError] = {}
    for error in errors:
        shared = _SHARED.match(error.cause)
        found.setdefault(shared[1] or shared[2] if shared else (error.key, error.cause), error)
    return list(found.values())


def _expressions(spec: Spec) -> Iterator[tuple[str, str]]:
    replaced = {*spec.sweep, *spec.draw_columns}
    parameters = {name: own for name, own in spec.parameters.items() if name not in replaced}
    tables: dict[str, Any] = {
        "drift": spec.drift,
        "map": spec.map,
        "events": {name: dict(event) for name, event in spec.events.items()},
        "auxiliary": spec.auxiliary,
        "let": spec.let,
        "observe": spec.observe,
        "jumps": {name: dict(jump) for name, jump in spec.jumps.items()},
        "persistence.threshold": spec.persistence.threshold,
        "space.diffusion": spec.space and spec.space.diffusion,
    }
    for key, table in (("parameters", parameters), ("initial", spec.initial)):
        # The arguments of a distribution go by the key of its name.
        tables[key] = {k: list(v.values()) if isinstance(v, dict) else v for k, v in table.items()}
    for name, own in spec.environment.items():
        keys = ("mean", "sd", "rate", "values", "rates", "times", "repeat")
        tables[f"environment.{name}"] = {key: getattr(own, key) for key in keys}
    if spec.noise.kind != "none":
        keys_of_noise = ("intensity", "correlation", "sources")
        tables["noise"] = {key: getattr(spec.noise, key) for key in keys_of_noise}
    for key, table in tables.items():
        yield from _texts(key, table)


def _texts(key: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, list):
        for entry in value:
            yield from _texts(key, entry)
    elif isinstance(value, dict):
        for name, entry in value.items():
            yield from _texts(f"{key}.{name}", entry)
