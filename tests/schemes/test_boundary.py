import numpy as np
import pytest

from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.helpers import changed, estimate, gbm, run_bare


def shaken(drift, at_zero):
    run = {"paths": 200, "t_end": 5, "dt": 0.01, "save_every": 0.01, "at_zero": at_zero}
    return run_bare(
        {
            "drift": {"x": drift},
            "noise": {"kind": "additive", "intensity": 1},
            "initial": {"x": 0.2},
            "run": run,
        }
    )


@pytest.mark.parametrize(
    ("drift", "rule", "stays"),
    [
        ("-x", "auto", True),
        ("0.1 - x", "auto", False),
        ("0.1 - x", "absorb", True),
        ("-x", "clip", False),
    ],
)
def test_rules_at_zero(drift, rule, stays):
    ds = shaken(drift, rule)
    x, hits = ds.trajectory.values[..., 0], ds.zero_hits.values[:, 0]
    assert x.min() == 0
    assert ((x[:, :-1] == 0) & (x[:, 1:] > 0)).any() != stays
    assert np.array_equal(hits, (x == 0).any(axis=1) if stays else (x == 0).sum(axis=1))
    assert any("below zero" in sentence for sentence in cautions(View(ds)))


def test_allow_lets_paths_cross_and_counts_the_crossings():
    ds = shaken("-x", "allow")
    x = ds.trajectory.values[..., 0]
    assert x.min() < 0
    assert np.array_equal(
        ds.zero_hits.values[:, 0], ((x[:, :-1] >= 0) & (x[:, 1:] < 0)).sum(axis=1)
    )


@pytest.mark.parametrize("scheme", ["euler_maruyama", "milstein", "log_euler", "log_milstein"])
def test_square_root_noise_reaches_zero_without_nan_and_stays(scheme):
    experiment = changed(
        gbm(-1, 1, scheme=scheme, paths=300, t_end=20, dt=0.01), noise={"kind": "demographic"}
    )
    ds = run_bare(experiment)
    assert not ds.failed.any()
    assert ds.final.max() < 1e-6


def test_logs_keep_what_a_float_cannot():
    experiment = {"drift": {"x": "where(t < 9.995, -100, 100)*x"}, "initial": {"x": 1}}
    run = {"scheme": "log_euler", "paths": 1, "dt": 0.01}
    assert run_bare(experiment | {"run": run | {"t_end": 10}}).log_final.item() == pytest.approx(
        -1000
    )
    assert run_bare(experiment | {"run": run | {"t_end": 20}}).final.item() == pytest.approx(1)


@pytest.mark.parametrize("scheme", ["rk4", "euler_maruyama", "log_euler", "adaptive"])
def test_ratio_dependence_collapses_to_zero_and_never_recovers(scheme):
    run = {"scheme": scheme, "paths": 1, "t_end": 6000, "dt": 0.02}
    ds = run_bare({"model": "ratio_dependent", "parameters": {"c1": 2.5, "c2": 2.5}, "run": run})
    assert ds.final.values.tolist() == [[0, 0, 0]]


@pytest.mark.parametrize("scheme", ["rk4", "euler_maruyama", "log_euler", "adaptive"])
def test_paths_that_blow_up_are_marked_and_counted(scheme):
    run = {"scheme": scheme, "paths": 16, "t_end": 20, "dt": 0.01}
    ds = run_bare(
        {
            "drift": {"x": "x*(x - 1)"},
            "initial": {"x": {"uniform": [0, 2]}},
            "equilibrium": {"near": {"x": 0}},
            "run": run,
        }
    )
    doomed = ds.initial.values[:, 0] > 1
    assert np.array_equal(ds.failed, doomed)
    assert np.isnan(ds.final.values[doomed]).all()
    assert np.isnan(ds.time_average.values[doomed]).all()
    assert estimate(ds, "failed_fraction")[0] == doomed.mean()
    assert ds.finite_paths[-1] == (~doomed).sum()
    assert np.isposinf(ds.mean_square_deviation[-1])
    # Every known path died out, but the failed ones might not have.
    assert estimate(ds, "extinction_probability", "x")[1] < 1 - doomed.mean()
    assert "failed" in cautions(View(ds))[0]


def test_a_plunge_to_minus_infinity_is_a_failure_and_not_a_zero():
    ds = run_bare(
        {
            "drift": {"x": "-x^3"},
            "initial": {"x": 1e200},
            "run": {"scheme": "euler_maruyama", "paths": 1, "t_end": 1, "dt": 0.5},
        }
    )
    assert ds.failed.all()


@pytest.mark.parametrize("scheme", ["rk4", "adaptive"])
def test_trial_states_are_never_negative(scheme):
    experiment = {
        "drift": {"x": "-sqrt(x)", "h": "-1", "y": "h"},
        "initial": {"x": 1, "h": 1, "y": 1},
    }
    ds = run_bare(experiment | {"run": {"scheme": scheme, "paths": 1, "t_end": 50, "dt": 0.1}})
    np.testing.assert_allclose(ds.final[0], [0, 0, 1.5], atol=1e-8)
