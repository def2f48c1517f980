import pytest

import ensembles
from ensembles.experiment.loading import read_experiment
from tests.helpers import SMALL, changed, system_of


def test_an_experiment_overrides_its_model_key_by_key_but_replaces_noise():
    spec = read_experiment(
        {"model": "crowding", "parameters": {"k": 7}, "noise": {"kind": "none"}}
    ).spec
    assert (spec.parameters["k"], spec.parameters["r"]) == (7, 0.2)
    assert spec.noise.intensity is None


def test_a_model_path_is_relative_to_the_file(tmp_path):
    (tmp_path / "base.toml").write_text('[drift]\nn = "-n"')
    (tmp_path / "use.toml").write_text('model = "base.toml"')
    assert ensembles.load(tmp_path / "use.toml").spec.species == ("n",)
    (tmp_path / "base.toml").write_text('model = "use.toml"')
    with pytest.raises(ensembles.ExperimentError, match="circle"):
        ensembles.load(tmp_path / "use.toml")


def test_set_changes_one_key_and_pins_a_swept_name():
    settings = [
        "run.paths=5e2",
        "noise.kind=Multiplicative",
        "parameters.sigma2=0.3",
        "initial.y={normal=[9,1]}",
    ]
    spec = read_experiment(SMALL, settings).spec
    assert (spec.run.paths, spec.noise.kind, spec.sweep) == (500, "multiplicative", {})
    assert spec.noise.intensity == {"x": "sigma1", "y": "sigma2"}
    assert spec.initial["y"] == {"normal": [9, 1]}


def test_ranges_give_the_numbers_one_would_type():
    sweep = {
        "sigma2": {"from": 0, "to": 0.3, "points": 13},
        "k": {"from": 1, "to": 1000, "points": 4, "log": True},
    }
    axes = read_experiment(changed(SMALL, sweep=sweep)).spec.sweep
    assert axes["sigma2"][3] == 0.075
    assert axes["k"] == [1, 10, 100, 1000]


def test_an_unused_parameter_is_flagged_but_not_the_models_own():
    notes = system_of(
        {"model": "crowding", "parameters": {"gama": 1}, "noise": {"kind": "none"}}
    ).notes
    assert notes == ("The parameter gama is set but used nowhere; did you mean gamma?",)


BAD = [
    ({"run": {"pahts": 5}}, "run: unknown key 'pahts'; did you mean 'paths'"),
    ({"nosie": {}}, "did you mean 'noise'"),
    ({"model": "crowdng"}, "model: .*did you mean 'crowding'"),
    ({"drift": {"x": "gama*x"}}, "drift.x: unknown name 'gama'; did you mean 'gamma'"),
    ({"drift": {"x": "x +"}}, "drift.x: syntax error"),
    ({"drift": {"z": "-z"}}, "initial.z: missing"),
    ({"run": {"dt": 0}}, "run.dt: must be positive"),
    ({"run": {"dt": float("nan")}}, "run.dt: expected a finite"),
    ({"run": {"paths": 2.5}}, "run.paths: expected a whole number"),
    ({"run": {"paths": True}}, "run.paths: expected a number"),
    ({"run": {"dt": 0.3}}, "run.t_end: .* t_end = 9.9 or 10.2"),
    ({"run": {"save_every": 0.25}}, "run.save_every: .* save_every = 0.2 or 0.3"),
    ({"run": {"burn_in": 10}}, "run.burn_in"),
    ({"run": {"scheme": "rk4"}}, "run.scheme: rk4 cannot be used"),
    ({"run": {"scheme": "log_euler"}}, "does not vanish at x = 0"),
    ({"sweep": {"sigma3": [1, 2]}}, "sweep.sigma3: swept but used nowhere"),
    ({"sweep": {"sigma2": [1, 1]}}, "twice"),
    ({"sweep": {"dt": [0.1]}, "parameters": {"dt": 1}}, "parameters.dt: .*rename"),
    ({"sweep": {"K": [1], "k": [2]}, "parameters": {"K": 1}}, "macOS"),
    ({"sweep": {"time": [1]}, "parameters": {"time": 1}}, "sweep.time"),
    ({"persistence": {"threshold": -1}}, "persistence.threshold: must not be negative"),
    ({"persistence": {"threshold": {"z": 1}}}, "persistence.threshold.z: unknown species"),
    ({"parameters": {"r": "k", "k": "r"}}, "circular"),
    ({"parameters": {"r": "x"}}, "parameters.r: a species cannot"),
    ({"parameters": {"x": 1}}, "already declared"),
    ({"parameters": {"r": "1/(k - 50)"}}, "parameters.r: this is not a finite"),
    ({"initial": {"x": -1}}, "initial.x: the initial value is negative"),
    ({"initial": {"x": {"uniform": [3, 1]}}}, "initial.x: the lower end"),
    ({"initial": {"x": {"loguniform": [0, 1]}}}, "initial.x: the ends must be positive"),
    ({"initial": {"x": {"unifrom": [0, 1]}}}, "did you mean 'uniform'"),
    ({"space": {"size": 1, "cells": 8, "diffusion": {"x": -1}}}, "space.diffusion.x: .*negative"),
    ({"space": {"size": 1, "cells": 8}, "initial": {"x": "cos(3*s1)"}}, "initial.x: .*negative"),
    ({"space": {"size": [1, 1], "cells": [1e5, 1e5]}}, "too large for memory"),
    ({"run": {"t_end": 1e12}}, "run.t_end: .*over the limit"),
    ({"sweep": {name: {"from": 1, "to": 2, "points": 1000} for name in "rk"}}, "over the limit"),
    ({"drift": {f"s{i}": "1" for i in range(300)}}, "species are over the limit"),
    ({"drift": {"x": "x+" * 6000 + "x"}}, "longer than the limit"),
    ({"drift": {"x": "(" * 500 + "x" + ")" * 500}}, "deeper than the limit"),
    (
        {"let": {"a0": "x"} | {f"a{i + 1}": f"sin(a{i})*cos(a{i})" for i in range(60)}},
        "over the limit",
    ),
    ({"run": {"paths": 1e10}}, "keep_paths"),
]


@pytest.mark.parametrize(("tables", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_refused_before_anything_is_written(tables, message, tmp_path):
    with pytest.raises(ensembles.ExperimentError, match=message):
        ensembles.run(changed(SMALL, **tables), tmp_path / "out")
    assert not (tmp_path / "out").exists()
