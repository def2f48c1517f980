"""With dt left out."""

import numpy as np
import pytest

import ensembles
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from ensembles.studies.pilot import ladder
from tests.helpers import assert_same_bits, changed, errors_off, estimate, gbm, run_bare
from validation import chosen_steps


def run_of(dataset):
    return View(dataset).spec.run


@pytest.mark.parametrize("family", [chosen_steps.stiff, chosen_steps.near_extinction])
def test_a_chosen_step_is_right_and_a_crude_one_is_not(family):
    experiment, answers = family(np.random.default_rng(0))
    experiment = changed(experiment, run={"paths": 10_000, "keep_paths": 0})

    def worst(dataset):
        return np.max([errors_off(estimate(dataset, key, "x"), a) for key, a in answers.items()])

    chosen = run_bare(experiment)
    assert worst(chosen) < 4
    longer = {"dt": 20 * run_of(chosen).dt, "scheme": "euler_maruyama"}
    assert not worst(run_bare(changed(experiment, run=longer))) < 4


def test_the_step_follows_the_paths_and_the_units_but_not_the_workers():
    def logistic(day, size, paths, workers=None):
        experiment = {
            "drift": {"x": "r*x*(1 - x/K)"},
            "parameters": {"r": 2 / day, "K": size},
            "noise": {"kind": "multiplicative", "intensity": "sqrt(r)/10"},
            "initial": {"x": "K/100"},
            "persistence": {"threshold": "K/1000"},
            "run": {"t_end": 20 * day, "paths": paths, "keep_paths": 0},
        }
        return run_bare(experiment, workers=workers)

    usual = logistic(1, 1, 1000, workers=1)
    assert run_of(usual).scheme == "log_weak2"
    assert_same_bits(usual, logistic(1, 1, 1000, workers=3))
    assert run_of(logistic(1000, 1e-9, 1000)).dt == pytest.approx(1000 * run_of(usual).dt)
    assert run_of(logistic(1, 1, 30_000)).dt < run_of(usual).dt


def test_a_step_and_its_half_that_both_miss_the_seasons_do_not_pass():
    """Every round step down to 0.05 meets the sine only at its zeros."""
    experiment = {
        "drift": {"x": "x*sin(20*pi*t)^2/10"},
        "initial": {"x": 1},
        "run": {"t_end": 40, "paths": 1},
    }
    assert run_bare(experiment).final.item() == pytest.approx(np.exp(2), rel=1e-5)


def test_a_point_without_noise_does_not_cost_a_sweep_its_long_step():
    def step(*noises):
        cycle = {
            "drift": {"x": "x*(1 - y)", "y": "y*(x - 1)"},
            "noise": {"kind": "multiplicative", "intensity": "s"},
            "initial": {"x": 1.5, "y": 1},
            "sweep": {"s": noises},
            "run": {"t_end": 10},
        }
        return run_of(run_bare(cycle)).dt

    assert step(0, 0.2) >= step(0.05, 0.2) / 10


def test_the_choice_is_printed_stored_and_kept(cli, tmp_path, monkeypatch):
    text = """
        drift = { x = "1 - x" }
        noise = { kind = "multiplicative", intensity = 0.3 }
        initial = { x = 2 }
        run = { t_end = 10, paths = 100 }
    """
    (tmp_path / "a.toml").write_text(text)
    said = cli("run", "a.toml", "--out", "out", "--no-report").err
    first = ensembles.open("out").load()
    assert f"Step: dt = {run_of(first).dt:g} (chosen by a pilot" in said
    assert "Scheme: weak2 (chosen" in said
    monkeypatch.setattr(ladder, "_Ladder", None)
    (tmp_path / "a.toml").write_text(text.replace("100", "200"))
    more = ensembles.run(tmp_path / "a.toml", "out")
    assert np.array_equal(more.final[:100], first.final)
    assert cli("replay", "out", "--path", 150).err.count("Warning") == 0


def test_a_pilot_that_cannot_vouch_says_so(monkeypatch):
    monkeypatch.setattr(ladder, "_MOST_STEPS", 1)
    monkeypatch.setattr(ladder, "_CHEAP", 1)
    ds = run_bare(gbm(3, 0.01, t_end=5, paths=1000, scheme="euler_maruyama"))
    assert any("no affordable step" in text for text in cautions(View(ds)))
