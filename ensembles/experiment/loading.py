"""From a file or a dict to a checked experiment, with its model and overrides merged in."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ensembles.errors import ExperimentError, located, unknown
from ensembles.experiment import limits, sweep
from ensembles.experiment.choices import Choices
from ensembles.experiment.data_files import with_data
from ensembles.experiment.reading import parse_tables, read_tables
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


def built_in_models() -> dict[str, Path]:
    """The model files shipped in the package, by name."""
    return {path.stem: path for path in sorted(CATALOG.glob("*.toml"))}


def read_experiment(
    origin: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> Experiment:
    """Read a file or a dict. Each override is a `table.key=value` text."""
    source = "experiment" if isinstance(origin, Mapping) else os.fspath(origin)
    with located(source=source):
        if isinstance(origin, Mapping):
            tables, notes, folder = dict(origin), list[str](), Path()
        else:
            (tables, notes), folder = read_tables(Path(source)), Path(source).parent
        spellings: dict[str, str] = {}
        own = _respell(tables, spellings)
        settings = [_respell(_parse_override(text), spellings) for text in overrides]
        for setting in settings:
            if "model" in setting:
                own["model"] = setting.pop("model")
        folders: dict[str, Path] = {}
        merged = _with_model(own, folder, spellings, folders)
        for setting in settings:
            folders |= _data_folders(setting, folder)
            _override(merged, setting)
        merged["sweep"] = sweep.write_out(merged.get("sweep", {}))
        if merged.get("precision") and isinstance(run := merged.get("run", {}), dict):
            merged["run"] = _RUN_TO_A_PRECISION | run
        if sum(len(text) for text in _texts(merged)) > limits.ALL_EXPRESSION_CHARACTERS:
            raise ExperimentError(
                f"the expressions are over the limit of {limits.ALL_EXPRESSION_CHARACTERS:,} "
                "characters in all"
            )
        spec, unused_columns = with_data(validate(Spec, merged), folders)
    parameters = [name for layer in (own, *settings) for name in layer.get("parameters", {})]
    return Experiment(spec, source, tuple(dict.fromkeys(parameters)), (*notes, *unused_columns))


def _respell(value: Any, spellings: dict[str, str], depth: int = 0) -> Any:
    """A plain copy in which keys that look alike are spelled as they first were."""
    if depth > _DEEPEST_VALUE:
        raise ExperimentError("a table or list is nested too deeply")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list) and len(value) > 100 and set(map(type, value)) == {float}:
        return list(value)
    if isinstance(value, list | tuple | range):
        return [_respell(entry, spellings, depth + 1) for entry in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, entry in value.items():
        name = spellings.setdefault(canonical(str(key)), str(key).strip())
        if name in table:
            raise ExperimentError("this key is given twice, in spellings that look alike", name)
        if entry is not None:
            table[name] = _respell(entry, spellings, depth + 1)
    return table


def _with_model(
    own: dict[str, Any],
    folder: Path,
    spellings: dict[str, str],
    folders: dict[str, Path],
    depth: int = 0,
) -> dict[str, Any]:
    """`folders` gains, by key, the folder of the file that names each data file."""
    own = dict(own)
    for key, place in _data_folders(own, folder).items():
        folders.setdefault(key, place)
    if "model" not in own:
        for key in own.keys() - Spec.model_fields.keys():
            raise ExperimentError(unknown("key", key, ["model", *Spec.model_fields]))
        return own
    if depth >= limits.MODEL_CHAIN:
        raise ExperimentError("the model files name each other in a circle", "model")
    path = _model_path(own.pop("model"), folder)
    with located(source=str(path)):
        tables = _respell(read_tables(path)[0], spellings)
        merged = _with_model(tables, path.parent, spellings, folders, depth + 1)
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
