"""Whether two experiments would give the same numbers."""

from collections.abc import Iterator
from typing import Any

from ensembles.errors import ExperimentError
from ensembles.experiment.schema import Spec
from ensembles.experiment.syntax import parse

_NO_EFFECT_ON_PATHS = ("title", "description", "reference", "analysis", "precision")
# Here the order of the keys is the order of the species or of the Wiener processes.
_ORDERED = ("drift", "map", "auxiliary", "environment", "events", "jumps", "noise.sources")


def differences(stored: Spec, new: Spec) -> list[str]:
    """The keys that differ. Titles, spacing, [analysis] and a rise in run.paths do not count."""
    keys = list(_differing(_essentials(stored), _essentials(new), ""))
    if new.run.paths > stored.run.paths:
        keys.remove("run.paths")
    if not keys and stored.species != new.species:
        keys.append("events (the order of the species)")
    if not keys and _parameter_sources(stored) != _parameter_sources(new):
        keys.append("noise.intensity (its order)")
    if not keys and stored.drawn != new.drawn:
        keys.append("parameters (the order of those that are drawn)")
    return keys


def _essentials(spec: Spec) -> dict[str, Any]:
    tables = {k: v for k, v in spec.tables().items() if k not in _NO_EFFECT_ON_PATHS}
    tables["parameters"] = {k: v for k, v in spec.parameters.items() if k not in spec.sweep}
    for table in (*tables.get("environment", {}).values(), tables.get("draws", {})):
        # What counts is the numbers that a file gave, not its name.
        if (data := table.pop("data", None)) is not None:
            for key in ("time", "column", "origin", "unit"):
                table.pop(key, None)
            table["file"] = sorted((name, tuple(column)) for name, column in data.items())
    return tables


def _parameter_sources(spec: Spec) -> list[str]:
    given = spec.noise.intensity
    return [name for name in given if name not in spec.variables] if isinstance(given, dict) else []


def _differing(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        if key in _ORDERED and old.keys() == new.keys() and list(old) != list(new):
            yield f"{key} (its order)"
        for name in {**old, **new}:
            yield from _differing(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif _meaning(old) != _meaning(new):
        yield key


def _meaning(value: Any) -> Any:
    if isinstance(value, list):
        return [_meaning(entry) for entry in value]
    try:
        return parse(value) if isinstance(value, str) else value
    except ExperimentError:
        return value
