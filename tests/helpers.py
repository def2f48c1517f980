"""What the tests share."""

import copy
import subprocess
import sys
from pathlib import Path

import numpy as np

import ensembles
from ensembles.experiment.loading import read_experiment
from ensembles.kernel.normals import Randomness, draw_normals
from ensembles.model.system import build_system

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "ensembles"]
NO_STUDIES = dict.fromkeys(
    ("step_check", "stability", "invasion", "attractors", "sensitivity"), False
)
EXAMPLE_1 = {"r": 0.8, "k": 50, "e": 0.628, "theta": 10, "L": 5, "d": 0.06, "gamma": 0.225}
EXAMPLE_4 = {"r": 0.5, "k": 500, "beta": 0.314, "theta": 0.02, "L": 50, "gamma": 0.2}
SMALL = {
    "model": "crowding",
    "initial": {"y": {"uniform": [5, 15]}},
    "sweep": {"sigma2": [0.1, 0.4]},
    "run": {"paths": 100, "t_end": 10, "dt": 0.1, "save_every": 1, "seed": 3},
}
SMALL_FILE = """\
model = "crowding"
[initial]
y = { uniform = [5, 15] }
[sweep]
sigma2 = [0.1, 0.4]
[run]
paths = 100
t_end = 10
dt = 0.1
save_every = 1
seed = 3
"""


def changed(base, **tables):
    """A copy of an experiment with keys of its tables replaced."""
    result = copy.deepcopy(base)
    for name, table in tables.items():
        result[name] = result.get(name, {}) | table if isinstance(table, dict) else table
    return result


def run_bare(experiment, *studies, **options):
    """Run with only the named studies."""
    return ensembles.run(
        experiment | {"analysis": NO_STUDIES | dict.fromkeys(studies, True)}, **options
    )


def gbm(rate, sigma, **run):
    return {
        "drift": {"x": f"{rate}*x"},
        "noise": {"kind": "multiplicative", "intensity": sigma},
        "initial": {"x": 1},
        "run": run,
    }


def events(initial, **rates_and_changes):
    table = {name: {"rate": rate, "change": c} for name, (rate, c) in rates_and_changes.items()}
    return {"events": table, "initial": initial}


SIR = events(
    {"S": "N - 1", "I": 1, "R": 0},
    infect=("0.5*S*I/N", {"S": -1, "I": 1}),
    recover=("0.25*I", {"I": -1, "R": 1}),
) | {"parameters": {"N": 100}}


def competition(n):
    return np.random.default_rng(0).uniform(0, 0.3, (n, n)).round(3) + np.eye(n)


def community(n, **run):
    """Lotka–Volterra competition among n species."""
    drift = {
        f"x{i}": f"x{i}*(1 - {' - '.join(f'{a}*x{j}' for j, a in enumerate(row))})"
        for i, row in enumerate(competition(n))
    }
    return {
        "drift": drift,
        "noise": {"kind": "multiplicative", "intensity": 0.6},
        "initial": dict.fromkeys(drift, 0.2),
        "run": {"paths": 20, "t_end": 2, "dt": 0.05} | run,
    }


def system_of(experiment):
    return build_system(read_experiment(experiment))


def estimate(dataset, statistic, subject=""):
    """(value, low, high) on the last axis."""
    return dataset.summary.sel(statistic=statistic, subject=subject).values


def errors_off(estimated, truth):
    """The distance from the truth, in the standard errors that the interval implies."""
    value, low, high = np.moveaxis(np.asarray(estimated), -1, 0)
    return abs(value - truth) / (np.where(truth > value, high - value, value - low) / 1.96)


def covers(estimated, truth):
    return (estimated[..., 1] <= truth) & (truth <= estimated[..., 2])


def normals_of(seed, paths, sources, steps, halved=False):
    """By (step, source, path): what the kernel draws for the paths with these numbers."""
    words = Randomness(seed, halved=halved).generator_words(np.array(paths))
    return draw_normals(words, -(-steps // 4) * 4, sources)[0][:steps]


def brownian(seed, paths, sources, steps, dt):
    """W at the last step, by (source, path), from the normals that the kernel draws."""
    return np.sqrt(dt) * normals_of(seed, range(paths), sources, steps).sum(axis=0)


def assert_same_bits(first, second):
    assert set(first.variables) == set(second.variables)
    for name, variable in first.variables.items():
        a, b = variable.values, second[name].values
        assert a.shape == b.shape, name
        if a.dtype.kind == "f":
            a, b = (np.where(np.isnan(v), np.nan, v).view(np.int64) for v in (a, b))
        assert a.tolist() == b.tolist() if a.dtype.kind in "OTU" else np.array_equal(a, b), name


def command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=200,
        check=False,
        **options,
    )
