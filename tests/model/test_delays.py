import numpy as np
import pytest

from ensembles.errors import ExperimentError
from tests.helpers import changed, errors_off, estimate, run_bare

HUTCHINSON = {
    "drift": {"n": "1.8*n*(1 - n(t - tau))"},
    "parameters": {"tau": 1},
    "initial": {"n": 0.5},
    "run": {"t_end": 20, "dt": 0.05},
}


@pytest.mark.parametrize(("dt", "tolerance"), [(0.05, 1e-4), (0.01, 3e-6), (0.016, 1e-4)])
def test_hutchinsons_equation_whether_or_not_the_step_divides_the_delay(dt, tolerance):
    final = run_bare(changed(HUTCHINSON, run={"dt": dt})).final.values[0, 0]
    assert final == pytest.approx(0.205301, rel=tolerance)


def test_the_stationary_variance_of_kuchler_and_mensch():
    experiment = {
        "auxiliary": {"x": "-x(t - 1)"},
        "noise": {"kind": "additive", "intensity": {"x": 0.5}},
        "initial": {"x": 0},
        "run": {"t_end": 25, "dt": 0.005, "paths": 10_000, "keep_paths": 0},
    }
    sd = estimate(run_bare(experiment), "final_sd", "x")
    assert errors_off(sd, 0.426028**0.5) < 4
    assert errors_off(sd, 0.125**0.5) > 20


def test_swept_delays_follow_the_method_of_steps():
    experiment = changed(HUTCHINSON, drift={"n": "n(t - tau)"}, sweep={"tau": [0.6, 1, 50]})
    final = run_bare(changed(experiment, run={"t_end": 1.2})).final.values[:, 0, 0]
    np.testing.assert_allclose(final, 0.5 * (2.2 + np.array([0.6, 0.2, 0]) ** 2 / 2), rtol=1e-9)


def test_a_delay_in_a_map_gives_fibonaccis_numbers():
    experiment = {"map": {"n": "n + n(t - 1)"}, "initial": {"n": 1}, "run": {"t_end": 6}}
    assert run_bare(experiment).trajectory.values[0, :, 0].tolist() == [1, 2, 3, 5, 8, 13, 21]


def test_a_jump_stays_sharp_in_the_past():
    experiment = {
        "drift": {"n": "0", "m": "n(t - 1)"},
        "jumps": {"release": {"at": 0.5, "set": {"n": 3}}},
        "initial": {"n": 1, "m": 0},
        "run": {"t_end": 2, "dt": 0.25},
    }
    assert run_bare(experiment).final.values[0, 1] == pytest.approx(1.5 + 1.5)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"parameters": {"tau": -1}}, r"drift\.n.*negative"),
        ({"parameters": {"tau": 0.01}}, "under one step"),
        ({"parameters": {"tau": 15}, "run": {"dt": 1e-5}}, "limit of 200,000"),
        ({"drift": {"n": "n(t - n)"}}, "tau constant"),
        ({"run": {"scheme": "adaptive"}}, "delay"),
    ],
)
def test_bad_delays_are_refused(tables, message):
    with pytest.raises(ExperimentError, match=message):
        run_bare(changed(HUTCHINSON, **tables))
