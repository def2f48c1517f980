"""The commented files that `ensembles new` writes."""

import json
from pathlib import Path

from ensembles.errors import ExperimentError, unknown
from ensembles.experiment.loading import built_in_models, read_experiment
from ensembles.experiment.syntax import names_in, parse

_OWN_MODEL = """\
# Run this with:  ensembles run {file}
title = {title}

# One equation for each species: its rate of change.
[drift]
prey = "r*prey*(1 - prey/K) - a*prey*predator"
predator = "b*a*prey*predator - m*predator"

[parameters]
r = 1.0
K = 100
a = 0.02
b = 0.5
m = 0.4

# Each species' growth rate gets white noise of this intensity.
# Other kinds: none, equilibrium, additive, demographic, parameter, custom.
[noise]
kind = "multiplicative"
intensity = {{ prey = 0.1, predator = "sigma" }}

# A number, an expression such as "1.1 * eq(prey)", or a distribution.
[initial]
prey = 50
predator = {{ uniform = [10, 30] }}

# Every combination is run. A swept name needs no other value.
[sweep]
sigma = {{ from = 0.0, to = 1.4, points = 8 }}

[run]
paths = 1000
t_end = 100        # the step, dt, is chosen for you
burn_in = 50       # time averages start here
keep_paths = 100   # trajectories stored; statistics use every path
seed = 1

# A species counts as extinct once it falls to this level.
[persistence]
threshold = 0.01
"""

_BUILT_IN = """\
# Run this with:  ensembles run {file}
title = {title}

# The model's tables are the defaults; any key set here replaces its own.
# `ensembles models` shows the equations.
model = {model}

[parameters]
{parameters}

# A number, an expression, or a distribution such as {{ uniform = [1, 2] }}.
[initial]
{initial}

# Every combination is run.
# [sweep]
# {first} = {{ from = {low:g}, to = {high:g}, points = 5 }}

[run]
paths = {paths}
keep_paths = 100   # trajectories stored; statistics use every path
seed = 1
"""


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def new_file_text(path: Path, model: str | None) -> str:
    """A file that runs as it is: a model to edit, or an experiment on a built-in one."""
    words = {"file": "".join(filter(str.isprintable, str(path))), "title": _toml(path.stem)}
    if model is None:
        return _OWN_MODEL.format(**words)
    if model not in (catalog := built_in_models()):
        raise ExperimentError(unknown("model", model, catalog), "--model")
    spec = read_experiment(catalog[model]).spec
    written = [
        *spec.drift.values(),
        *spec.map.values(),
        *spec.let.values(),
        *(spec.noise.intensity or {}).values(),
    ]
    used = {name for text in written for name in names_in(parse(str(text)))}
    numbers = {name: float(value) for name, value in spec.parameters.items() if name in used}
    first, value = next(iter(numbers.items()), ("name", 1.0))
    return _BUILT_IN.format(
        **words,
        model=_toml(model),
        parameters="\n".join(f"{name} = {_toml(v)}" for name, v in numbers.items()),
        initial="\n".join(f"{name} = {_toml(v)}" for name, v in spec.initial.items()),
        first=first,
        low=value / 2,
        high=value * 1.5,
        paths=spec.run.paths,
    )
