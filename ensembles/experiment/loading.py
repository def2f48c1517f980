"""From a file or a dict to a checked experiment, with its model and overrides merged in."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ensembles.errors import (
    MOST_ERRORS,
    ExperimentError,
    KeyPath,
    gathered,
    located,
    raise_together,
    unknown,
)
from ensembles.experiment import limits, sweep
from ensembles.experiment.choices import Choices
from ensembles.experiment.data_files import with_data
from ensembles.experiment.origins import Origin
from ensembles.experiment.reading import Document, parse_tables, read_tables
from ensembles.experiment.schema import Run, Spec
from ensembles.experiment.syntax import canonical
from ensembles.experiment.validation import validate

CATALOG = Path(__file__).parent.parent / "model" / "catalog"
_DEEPEST_VALUE = 8
_RUN_TO_A_PRECISION = {"paths": 10**7, "keep_paths": 1000}


@dataclass(frozen=True)
class Experiment:
    """A checked experiment. Get one from `ensembles.load`; its attributes are private."""

    spec: Spec
    source: str
    # The parameters that the user's own file sets, as opposed to its model's.
    own_parameters: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    choices: Choices = field(default_factory=Choices)

    @property
    def sweep(self) -> sweep.Sweep:
        return sweep.Sweep(self.spec.sweep)

    def __repr__(self) -> str:
        return f"<Experiment {self.spec.title or self.source!r}>"


@dataclass
class _Reading:
    """What is learnt on the way from an experiment's file through those of its models."""

    spellings: dict[str, str] = field(default_factory=dict)
    # By key, the folder of the file that names each data file.
    folders: dict[str, Path] = field(default_factory=dict)
    documents: list[Document] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def tables(self, path: Path, name: str, called: str) -> dict[str, Any]:
        with located(source=name):
            tables, document, note = read_tables(path)
        self.documents.append(replace(document, name=name, is_built_in=path.parent == CATALOG))
        self.notes += [f"{called} {note}"] if note else []
        with located(source=Origin(name, self.documents[-1:])):
            return dict(_respell(tables, self.spellings))


def built_in_models() -> dict[str, Path]:
    """The model files shipped in the package, by name."""
    return {path.stem: path for path in sorted(CATALOG.glob("*.toml"))}


def read_experiment(
    origin: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> Experiment:
    """Read a file or a dict. Each override is a `table.key=value` text."""
    name = "experiment" if isinstance(origin, Mapping) else os.fspath(origin)
    reading = _Reading()
    with located(source=name):
        if isinstance(origin, Mapping):
            own, folder = _respell(origin, reading.spellings), Path()
        else:
            own, folder = reading.tables(Path(name), name, "The file"), Path(name).parent
        settings = [_respell(_parse_override(text), reading.spellings) for text in overrides]
    # A dict has no lines, and may replace any line of its model's.
    documents = [] if isinstance(origin, Mapping) else reading.documents
    changes = [dict(setting) for setting in settings]
    with located(source=Origin(name, documents, changes)):
        for setting in settings:
            if "model" in setting:
                own["model"] = setting.pop("model")
        merged = _with_model(own, folder, reading)
        for setting in settings:
            reading.folders |= _data_folders(setting, folder)
            _override(merged, setting)
        spec, data_notes = with_data(_checked(merged), reading.folders)
    parameters = [name for layer in (own, *settings) for name in layer.get("parameters", {})]
    source = Origin(name, documents, [*changes, *_swept_settings(spec)])
    return Experiment(spec, source, tuple(dict.fromkeys(parameters)), (*reading.notes, *data_notes))


def _checked(merged: dict[str, Any]) -> Spec:
    errors = _unknown_keys(merged)
    tables = {key: value for key, value in merged.items() if key in Spec.model_fields}
    axes = tables.pop("sweep", {})
    with gathered(errors):
        tables["sweep"] = sweep.write_out(axes)
    if tables.get("precision") and isinstance(run := tables.get("run", {}), dict):
        tables["run"] = _RUN_TO_A_PRECISION | run
    with gathered(errors):
        if sum(len(text) for text in _texts(tables)) > limits.ALL_EXPRESSION_CHARACTERS:
            raise ExperimentError(
                f"the expressions are over the limit of {limits.ALL_EXPRESSION_CHARACTERS:,} "
                "characters in all"
            )
        spec = validate(Spec, tables)
    raise_together(errors)
    return spec


def _unknown_keys(tables: dict[str, Any]) -> list[ExperimentError]:
    known = ["model", *Spec.model_fields]
    keys = [key for key in tables if key not in known][: MOST_ERRORS + 1]
    return [ExperimentError(unknown("key", key, known)).at(key) for key in keys]


def _swept_settings(spec: Spec) -> list[dict[str, Any]]:
    """The values that a sweep replaces, so that their lines are to blame for nothing."""
    keys = {"scheme": ("run", "scheme"), "dt": ("run", "dt"), "noise": ("noise", "kind")}
    return [{table: {key: None}} for name, (table, key) in keys.items() if name in spec.sweep]


def _respell(value: Any, spellings: dict[str, str], path: KeyPath = ()) -> Any:
    """A plain copy in which keys that look alike are spelled as they first were."""
    if len(path) > _DEEPEST_VALUE:
        raise ExperimentError("a table or list is nested too deeply").at(*path)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list) and len(value) > 100 and set(map(type, value)) == {float}:
        return list(value)
    if isinstance(value, list | tuple | range):
        return [_respell(entry, spellings, (*path, k)) for k, entry in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, entry in value.items():
        name = spellings.setdefault(canonical(str(key)), str(key).strip())
        if name in table:
            cause = "this key is given twice, in spellings that look alike"
            raise ExperimentError(cause, name).at(*path, name)
        if entry is not None:
            table[name] = _respell(entry, spellings, (*path, name))
    return table


def _with_model(
    own: dict[str, Any], folder: Path, reading: _Reading, depth: int = 0
) -> dict[str, Any]:
    own = dict(own)
    for key, place in _data_folders(own, folder).items():
        reading.folders.setdefault(key, place)
    if "model" not in own:
        if depth:
            raise_together(_unknown_keys(own))
        return own
    if depth >= limits.MODEL_CHAIN:
        raise ExperimentError("the model files name each other in a circle", "model")
    path = _model_path(own.pop("model"), folder)
    tables = reading.tables(path, str(path), f"The model file {path.name}")
    with located(source=Origin(str(path), reading.documents[-1:])):
        merged = _with_model(tables, path.parent, reading, depth + 1)
    # A value set here is meant to hold, even where the model's file sweeps it.
    _override_sweep(merged, own)
    # So is a variable declared auxiliary here, even where the model's file has it as a species.
    moved = auxiliary if isinstance(auxiliary := own.get("auxiliary"), dict) else {}
    for name in ("drift", "map"):
        if isinstance(equations := merged.get(name), dict):
            merged[name] = {key: value for key, value in equations.items() if key not in moved}
    # And an environment, even where the model's file has it as a parameter.
    moved = environment if isinstance(environment := own.get("environment"), dict) else {}
    for name in ("parameters", "sweep"):
        if isinstance(values := merged.get(name), dict):
            merged[name] = {key: value for key, value in values.items() if key not in moved}
    for name, table in own.items():
        base = merged.get(name)
        mergeable = name != "noise" and isinstance(table, dict) and isinstance(base, dict)
        merged[name] = base | table if mergeable else table
    return merged


def _data_folders(tables: dict[str, Any], folder: Path) -> dict[str, Path]:
    environment = given if isinstance(given := tables.get("environment"), dict) else {}
    entries = {f"environment.{name}": entry for name, entry in environment.items()}
    entries["draws"] = tables.get("draws")
    return {key: folder for key, own in entries.items() if isinstance(own, dict) and "file" in own}


def _model_path(name: object, folder: Path) -> Path:
    if not isinstance(name, str):
        raise ExperimentError("expected a built-in name or a path, in quotes", "model")
    catalog = built_in_models()
    if built_in := catalog.get(canonical(name).lower().replace("-", "_")):
        return built_in
    path = folder / name.strip().replace("\\", "/")
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an over-long name)
        return path
    if path.suffix or "/" in name:
        raise ExperimentError(f"there is no model file {path}", "model")
    raise ExperimentError(unknown("model", name, catalog), "model")


def _parse_override(text: str) -> dict[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ExperimentError("expected table.key=value, such as run.paths=500", f"--set {text}")
    if "." not in key and key.strip() not in ("model", *Spec.model_fields):
        table = "run" if key.strip() in Run.model_fields else "parameters"
        raise ExperimentError(f"name the table too; did you mean {table}.{key}?", f"--set {text}")
    try:
        setting = parse_tables(f"value = {value}")["value"]
    except ExperimentError:
        setting = value.strip()
    for part in reversed(key.split(".")):
        setting = {part.strip(): setting}
    return dict(setting)


def _override(tables: dict[str, Any], setting: dict[str, Any], depth: int = 0) -> None:
    if depth == 0:
        _override_sweep(tables, setting)
    for key, value in setting.items():
        current = tables.get(key)
        # One distribution replaces another; other tables are changed key by key.
        replaces = isinstance(value, dict) and any(isinstance(v, list) for v in value.values())
        replaces &= not (isinstance(current, dict) and current.keys() & {"kind", "set"})
        if isinstance(value, dict) and isinstance(current, dict) and not (depth and replaces):
            tables[key] = dict(current)
            _override(tables[key], value, depth + 1)
        else:
            tables[key] = value


def _override_sweep(tables: dict[str, Any], layer: dict[str, Any]) -> None:
    """Stop sweeping the names to which a later layer gives one value."""
    parameters, run, noise = (
        table if isinstance(table := layer.get(name), dict) else {}
        for name in ("parameters", "run", "noise")
    )
    fixed = {*parameters, *({"scheme", "dt"} & run.keys()), *(["noise"] if "kind" in noise else [])}
    if isinstance(swept := tables.get("sweep"), dict):
        tables["sweep"] = {name: axis for name, axis in swept.items() if name not in fixed}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry)
