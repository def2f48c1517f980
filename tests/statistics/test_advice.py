"""Follow each piece of advice that names a value: the run is accepted, and the complaint goes."""

import re
import tomllib

import numpy as np
import pytest

import ensembles
from ensembles.errors import ExperimentError
from ensembles.experiment.loading import read_experiment
from ensembles.experiment.timing import clocks
from ensembles.reporting.findings import findings
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.helpers import changed, errors_off, estimate, gbm, run_bare

TABLES = {"dt": "run", "scheme": "run", "threshold": "persistence", "cells": "space"}


def complaints(experiment, words=""):
    view = View(run_bare(experiment, "step_check", "stability"))
    return [warning for warning in cautions(view) if words in warning]


def coarse_noise(random):
    noise = {"kind": "multiplicative", "intensity": "s"}
    run = {"t_end": 2, "dt": 1 / int(random.integers(3, 8)), "paths": 4000}
    parameters = {"r": random.uniform(1, 2), "s": random.uniform(0.1, 0.3)}
    return {
        "drift": {"x": "r*x*(1 - x)"},
        "initial": {"x": 0.1},
        "noise": noise,
        "run": run,
        "parameters": parameters,
    }


def coarse_cycle(random):
    return {
        "drift": {"x": "r*x*(1 - y)", "y": "y*(x - 1)"},
        "parameters": {"r": random.uniform(1, 2)},
        "initial": {"x": 3, "y": 1},
        "run": {"t_end": 60, "dt": 1 / int(random.integers(2, 4))},
    }


def unstable_scheme(random):
    experiment = gbm(
        "a", 1.7, t_end=3, dt=1 / int(random.integers(1, 4)), paths=100, scheme="milstein"
    )
    return experiment | {"parameters": {"a": -random.uniform(3, 5)}}


def steps_through_zero(random):
    experiment = gbm("(r - x)", 1.2, t_end=20, dt=0.2, paths=100, scheme="euler_maruyama")
    return experiment | {"parameters": {"r": random.uniform(1, 2)}}


def square_root_noise(random):
    return {
        "drift": {"n": "a - n"},
        "parameters": {"a": random.uniform(0.6, 0.9)},
        "noise": {"kind": "demographic", "intensity": 1},
        "initial": {"n": 1},
        "run": {"paths": 1000, "t_end": 50, "dt": float(random.choice([0.01, 0.02, 0.05]))},
    }


def pinned_front(random):
    return {
        "drift": {"u": "u*(1 - u)*(u - a)"},
        "parameters": {"a": random.uniform(0.3, 0.42)},
        "space": {"size": [150], "cells": [int(random.integers(16, 40))], "diffusion": {"u": 1}},
        "initial": {"u": "1/(1 + exp(s1 - 30))"},
        "run": {"t_end": 150, "dt": 0.5},
    }


@pytest.mark.parametrize(
    ("family", "words"),
    [
        (coarse_noise, "The step is too large"),
        (coarse_cycle, "The step is too large"),
        (unstable_scheme, "disagree on mean-square"),
        (steps_through_zero, "went below zero"),
        (square_root_noise, "under what the step can resolve"),
        (pinned_front, "The grid is too coarse"),
    ],
)
def test_warnings(family, words):
    for seed in range(1 if family is pinned_front else 3):
        experiment = family(np.random.default_rng(seed))
        [warning] = complaints(experiment, words)
        [(key, value)] = tomllib.loads(re.search(r"(?:Try|such as) (.*)\.$", warning)[1]).items()
        assert not complaints(changed(experiment, **{TABLES[key]: {key: value}}), words)


def test_times_that_do_not_fit():
    random, followed = np.random.default_rng(0), 0
    for _ in range(200):
        t_end, save_every, dt = (
            round(10**e * random.uniform(1, 9), d)
            for e, d in zip((1, -1, -2), random.integers(2, 5, 3), strict=True)
        )
        run = {"t_end": t_end, "save_every": save_every, "dt": dt}
        try:
            clocks(read_experiment({"drift": {"x": "-x"}, "run": run}).spec)
        except ExperimentError as error:
            spans, _, step = str(error).split("that fit: ")[1].partition(", or dt = ")
            choices = {
                key: values.split(" or ")
                for key, values in (part.split(" = ") for part in spans.split(", with "))
            }
            ways = [{key: float(values[end]) for key, values in choices.items()} for end in (0, -1)]
            for way in ways + [{"dt": float(step or 0)}] * bool(step):
                followed += len(
                    clocks(read_experiment({"drift": {"x": "-x"}, "run": run | way}).spec)
                )
    assert followed > 300


def test_chaos_is_not_blamed_on_the_step():
    lorenz = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}
    experiment = {
        "auxiliary": lorenz,
        "initial": dict.fromkeys(lorenz, 1),
        "run": {"t_end": 100, "dt": 0.01},
    }
    [warning] = complaints(experiment)
    assert "No step cures that" in warning


def test_nothing_is_said_of_the_size_of_an_extinct_species():
    assert not complaints(gbm(-1, 0.1, t_end=300, burn_in=200, dt=0.1, paths=200))


@pytest.mark.parametrize(("noise", "count"), [(0.6, 1), (0.05, 0)])
def test_rare_paths_that_carry_a_mean(noise, count):
    experiment = gbm(0.05, noise, t_end=100, dt=0.1, paths=2000, scheme="log_euler")
    assert len(complaints(experiment, "rare paths")) == count


def test_only_a_long_run_claim_can_be_unsettled():
    seasons = gbm("(1 + 0.5*sin(2*pi*t/10) - x)", 0.05, t_end=100, burn_in=50, dt=0.01, paths=300)
    assert not complaints(seasons, "not settled")
    slow = changed(gbm("0.03*(1 - x)", 0.05, t_end=100, dt=0.1, paths=300), initial={"x": 0.05})
    assert not complaints(slow, "not settled")
    assert complaints(changed(slow, run={"burn_in": 20}), "not settled")


def test_a_risk_counts_the_paths_that_explode():
    experiment = changed(gbm("(x - 1)", 0.5, t_end=40, dt=0.005, paths=4000), initial={"x": 0.7})
    ds = run_bare(experiment)
    assert abs(estimate(ds, "extinction_probability", "x")[0] - 0.885678) < 4 * np.sqrt(0.1 / 4000)
    assert errors_off(estimate(ds, "failed_fraction"), 1 - 0.885678) < 4
    assert any("became infinite" in finding for finding in findings(View(ds)))


def test_one_path_gives_no_critical_risk():
    experiment = gbm("a", 0.1, t_end=50, dt=0.1, paths=1) | {"sweep": {"a": [-1, -0.5, 0, 0.1]}}
    assert "critical_a" not in run_bare(experiment)
    assert "critical_a" in run_bare(changed(experiment, run={"paths": 100}))


def test_the_findings_name_who_is_lost_and_when():
    experiment = {
        "drift": {"x": "-x", "y": "-2*y", "z": "z*(1 - z)"},
        "initial": dict.fromkeys("xyz", 1),
    }
    ds = ensembles.run(experiment | {"run": {"t_end": 20, "scheme": "adaptive"}})
    assert "Lost within the run: y (t = 6.908) and x (t = 13.82)." in findings(View(ds))
