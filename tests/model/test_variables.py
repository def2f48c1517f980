"""[auxiliary] variables, from the file to the report."""

import re
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ensembles
from ensembles.reporting.findings import findings
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.helpers import SMALL, changed, errors_off, estimate, run_bare

WANDERING_GROWTH = {
    "drift": {"x": "x*(r - x)"},
    "auxiliary": {"r": "0.5*(0.3 - r)"},
    "noise": {"kind": "additive", "intensity": {"r": 0.4}},
    "initial": {"x": 0.3, "r": 0.3},
    "run": {"paths": 1000, "t_end": 200, "dt": 0.02, "burn_in": 100, "keep_paths": 5},
}
FROZEN = {
    "drift": {"I": "0.45*exp(z)*I*(1 - I) - 0.5*I", "z": "-z"},
    "noise": {"kind": "additive", "intensity": {"z": 1}},
    "initial": {"I": 0.1, "z": 0},
    "run": {"paths": 1000, "t_end": 300, "dt": 0.01, "burn_in": 100, "keep_paths": 0},
}
COUNTED = {
    "drift": {"S": "0.1 - b*S*I - 0.1*S", "I": "b*S*I - 0.3*I"},
    "auxiliary": {"cases": "b*S*I", "cost": "exp(-t)*cases"},
    "parameters": {"b": 0.6},
    "noise": {"kind": "equilibrium", "intensity": 0.1},
    "initial": {"S": "eq(S)", "I": "1.2*eq(I)", "cases": 0, "cost": 0},
    "run": {"paths": 32, "t_end": 200, "dt": 0.05, "burn_in": 150},
}


@pytest.mark.parametrize("scheme", ["milstein", "log_euler"])
def test_a_growth_rate_that_crosses_zero_is_not_extinct(scheme):
    ds = run_bare(changed(WANDERING_GROWTH, run={"scheme": scheme}), "invasion")
    assert ds.is_population.values.tolist() == [True, False]
    assert ds.minimum.sel(species="r").max() < 0
    assert errors_off(estimate(ds, "time_average", "x"), 0.3) < 4
    assert errors_off(estimate(ds, "final_sd", "r"), 0.4) < 4
    assert np.array_equal(*(estimate(ds, "extinction_probability", name) for name in ("", "x")))
    assert estimate(ds, "extinction_probability")[0] < 0.1
    for statistic in ("extinction_probability", "zero_hit_fraction", "invasion_rate"):
        assert np.isnan(estimate(ds, statistic, "r")).all()
    assert errors_off(estimate(ds, "invasion_rate", "x"), 0.3) < 4
    assert ds.persistence_verdict.values.tolist() == ["persists", ""]
    assert ds.survival.sel(species="r").isnull().all()
    assert "r" not in " ".join(ds.community.values)


def test_a_species_that_is_allowed_below_zero_is_pointed_to_the_table():
    tables = {"drift": WANDERING_GROWTH["auxiliary"], "run": {"paths": 50, "at_zero": "allow"}}
    ds = run_bare(changed(WANDERING_GROWTH, **tables) | {"auxiliary": {}})
    assert '[auxiliary] r = "0.5*(0.3 - r)"' in cautions(View(ds))[0]


def following_the_advice(experiment):
    view = View(run_bare(experiment))
    advice = findings(view)[0]
    assert advice == cautions(view)[0]
    assert "noise of z was cut off at zero" in advice
    auxiliary = tomllib.loads(re.search(r'\[auxiliary\] (z = "[^"]*")', advice)[1])
    drift = {name: f for name, f in experiment["drift"].items() if name not in auxiliary}
    return run_bare(experiment | {"drift": drift, "auxiliary": auxiliary})


def test_noise_frozen_at_zero_is_the_first_finding_and_the_advice_works():
    ds = following_the_advice(FROZEN)
    assert errors_off(estimate(ds, "final_sd", "z"), np.sqrt(0.5)) < 4
    assert estimate(ds, "time_average", "I")[0] == pytest.approx(0.108, abs=0.006)
    assert estimate(ds, "extinction_probability")[0] < 0.02
    assert not [sentence for sentence in cautions(View(ds)) if "zero" in sentence]


@pytest.mark.parametrize(
    "tables",
    [
        {"initial": {"z": 0.5}},
        {"initial": {"z": {"normal": [0, 1]}}},
        {"drift": {"z": "0.2 - z"}},
        {"run": {"at_zero": "clip"}},
        {"run": {"at_zero": "absorb"}},
        {"space": {"size": 1, "cells": 2}},
        {"noise": {"intensity": {"z": "t > 1"}}},
    ],
)
def test_every_way_of_cutting_off_noise_is_found(tables):
    ds = following_the_advice(
        changed(changed(FROZEN, run={"paths": 50, "t_end": 8, "burn_in": 0}), **tables)
    )
    assert (ds.minimum.sel(species="z") < 0).mean() > 0.8


def test_a_species_of_a_model_file_can_be_made_auxiliary():
    ds = run_bare(changed(SMALL, auxiliary={"y": "-1 - y"}, equilibrium={"near": {"x": 50}}))
    assert ds.is_population.values.tolist() == [True, False]
    assert ds.final.sel(species="y").min() < 0


def test_no_noise_is_cut_off_where_there_is_none():
    short = {"paths": 20, "t_end": 1, "burn_in": 0}
    ds = run_bare(changed(FROZEN, noise={"intensity": {"z": "s"}}, sweep={"s": [0, 1]}, run=short))
    assert estimate(ds, "noise_cutoff_fraction", "z")[:, 0].tolist() == [0, 1]


def test_running_totals_change_nothing_else():
    counted = ensembles.run(COUNTED)
    plain = ensembles.run(COUNTED | {"auxiliary": {}, "initial": {"S": "eq(S)", "I": "1.2*eq(I)"}})
    assert np.array_equal(counted.final[:, :2], plain.final)
    assert np.array_equal(counted.mean_square_deviation, plain.mean_square_deviation)
    np.testing.assert_allclose(counted.equilibrium, [0.5, 1 / 6, np.nan, np.nan])
    for statistic in ("ms_rate_exact", "lyapunov_exponent"):
        assert estimate(counted, statistic)[0] == estimate(plain, statistic)[0] < 0
    assert cautions(View(counted)) == cautions(View(plain))
    assert counted.final.sel(species="cases").mean() == pytest.approx(200 * 0.05, rel=0.03)
    assert ensembles.analyze(COUNTED)["species"].values.tolist() == ["S", "I"]


def test_events_count_into_an_auxiliary_variable():
    events = {"death": {"rate": "n", "change": {"n": -1, "balance": -1}}}
    ds = run_bare(
        {
            "events": events,
            "auxiliary": {"balance": 0},
            "noise": {"kind": "demographic"},
            "initial": {"n": 1000, "balance": 0},
            "run": {"paths": 20, "t_end": 1, "dt": 0.01},
        }
    )
    assert ds["species"].values.tolist() == ["n", "balance"]
    assert ds.final[:, 0].std() > 5
    np.testing.assert_allclose(ds.final[:, 1], ds.final[:, 0] - 1000)


def test_beside_a_map_it_is_the_next_value():
    ds = run_bare(
        {
            "map": {"n": "n*exp(z)"},
            "auxiliary": {"z": "-0.5*z"},
            "initial": {"n": 1, "z": -1},
            "run": {"paths": 1, "t_end": 3},
        }
    )
    np.testing.assert_allclose(ds.final[0], [np.exp(-0.75), 0.125])


def test_adaptive_keeps_its_digits_beside_a_huge_population():
    experiment = {
        "drift": {"n": "n*(u - n/1e12)"},
        "auxiliary": {"u": "v", "v": "-u"},
        "initial": {"n": 1e12, "u": 1e-3, "v": 0},
        "run": {"scheme": "adaptive", "paths": 1, "t_end": 30},
    }

    def slope(t, y):
        return [1e-3 * np.cos(t) - np.exp(y[0])]

    n = 1e12 * np.exp(solve_ivp(slope, (0, 30), [0], rtol=1e-12, atol=1e-12).y[0, -1])
    expected = [n, 1e-3 * np.cos(30), -1e-3 * np.sin(30)]
    np.testing.assert_allclose(run_bare(experiment).final[0], expected, rtol=1e-6)


@pytest.mark.parametrize("experiment", [WANDERING_GROWTH, COUNTED])
def test_the_report_shows_them_and_gives_them_no_verdict(experiment, tmp_path):
    short = changed(experiment, run={"paths": 40, "t_end": 10, "burn_in": 0})
    ensembles.run(short, tmp_path)
    page, name = ensembles.report(tmp_path).read_text(), next(iter(experiment["auxiliary"]))
    assert f"<dt>Auxiliary</dt><dd><span>{name}</span>" in page
    assert f"{name}," in (tmp_path / "tables/states.csv").read_text()
    assert not re.search(rf"\b{name} (persists|dies|is )", page)


def test_a_model_may_have_nothing_else(tmp_path, cli):
    text = '[auxiliary]\nz = "-1 - z"\n[noise]\nkind = "additive"\nintensity = { z = 1 }\n'
    (tmp_path / "z.toml").write_text(text + "[initial]\nz = 0\n[run]\nt_end = 8\ndt = 0.01\n")
    assert cli("run", "z.toml").status == 0
    ds = ensembles.open("results/z")
    assert ds.equilibrium.values.tolist() == [-1]
    assert errors_off(estimate(ds, "final_sd", "z"), estimate(ds, "linear_noise_sd", "z")[0]) < 4
    assert "extinction_probability" not in ds["statistic"].values


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"auxiliary": {"S": "1"}}, r"auxiliary\.S: this name is already declared in \[drift\]"),
        ({"auxiliary": {"w": "-w"}}, r"initial\.w: missing"),
        ({"auxiliary": {"cases": "b*S*J"}}, r"auxiliary\.cases: unknown name 'J'"),
        ({"persistence": {"threshold": {"cases": 1}}}, r"threshold\.cases: cases is auxiliary"),
        ({"initial": {"S": "eq(cases)"}}, "cases is a running total"),
        ({"equilibrium": {"near": {"cases": 1}}}, r"near\.cases: cases is a running total"),
    ],
)
def test_bad_input(tables, message):
    with pytest.raises(ensembles.ExperimentError, match=message):
        ensembles.load(changed(COUNTED, **tables))
