import numpy as np
import pytest
from scipy import stats

import ensembles
from tests.helpers import changed, errors_off, estimate, run_bare

SIR_RUN = {"paths": 200, "t_end": 10, "dt": 0.01, "seed": 1}
SIR = {
    "parameters": {"b": 5e-5, "g": 0.2},
    "initial": {"S": 8000, "I": 1000, "R": 1000},
    "run": SIR_RUN,
}
SIR_DRIFT = SIR | {"drift": {"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}}
SHARED = SIR_DRIFT | {
    "noise": {"kind": "custom", "sources": {"W": {"S": "-1e-5*S*I", "I": "1e-5*S*I"}}}
}
EVENTS = SIR | {
    "events": {
        "infection": {"rate": "b*S*I", "change": {"S": -1, "I": 1}},
        "recovery": {"rate": "g*I", "change": {"I": -1, "R": 1}},
    },
    "noise": {"kind": "demographic"},
}
PAIR = {
    "drift": {"x": "0", "y": "0"},
    "initial": {"x": 0, "y": 0},
    "run": {"paths": 20000, "t_end": 1, "dt": 0.25, "at_zero": "allow"},
}


@pytest.mark.parametrize(
    ("experiment", "scheme"), [(SHARED, "milstein"), (EVENTS, "euler_maruyama")]
)
def test_sir_keeps_its_total(experiment, scheme):
    ds = run_bare(experiment)
    assert ds.scheme_used.item() == scheme
    assert ds.minimum.min() > 0
    assert ds.final.sel(species="I").std() > 10
    assert abs(ds.trajectory.sum("species") - 10_000).max() < 1e-8


def test_parameter_noise_is_the_shared_noise_written_out():
    by_parameter = run_bare(SIR_DRIFT | {"noise": {"kind": "parameter", "intensity": {"b": 1e-5}}})
    np.testing.assert_allclose(by_parameter.final, run_bare(SHARED).final, rtol=1e-11)


def test_immigration_and_death_have_the_poisson_mean_and_variance():
    events = {
        "in": {"rate": "200", "change": {"X": 1}},
        "out": {"rate": "0.5*X", "change": {"X": -1}},
    }
    run = {"paths": 20000, "t_end": 2, "dt": 0.002, "keep_paths": 0}
    ds = run_bare(
        {"events": events, "noise": {"kind": "demographic"}, "initial": {"X": 0}, "run": run}
    )
    exact = 400 * (1 - np.exp(-1))
    # Euler's own bias, and the clipping of the first steps from zero, are each about 0.1.
    assert ds.final.mean() == pytest.approx(exact, abs=4 * np.sqrt(exact / 20000) + 0.3)
    assert errors_off(estimate(ds, "final_sd", "X"), np.sqrt(exact)) < 4
    assert errors_off(estimate(ds, "final_sd", "X"), np.sqrt(0.9 * exact)) > 4
    assert estimate(ds, "extinction_probability", "X")[0] == 0


@pytest.mark.parametrize("rho", [-0.6, 1])
def test_correlation(rho):
    noise = {"kind": "additive", "intensity": {"x": 1, "y": 2}, "correlation": "rho"}
    final = run_bare(PAIR | {"noise": noise, "parameters": {"rho": rho}}).final.values
    assert np.corrcoef(final.T)[0, 1] == pytest.approx(
        rho, abs=4 * (1 - rho**2) / np.sqrt(20000) + 1e-12
    )
    assert final[:, 1].std() == pytest.approx(2, rel=4 / np.sqrt(40000))


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_the_logistic_model_has_the_gamma_law_of_its_own_calculus_only(calculus):
    r, sigma = 1.0, 0.6
    ds = run_bare(
        {
            "drift": {"z": f"z*({r} - 2*z)"},
            "noise": {"kind": "multiplicative", "intensity": sigma, "calculus": calculus},
            "initial": {"z": 0.5},
            "run": {
                "scheme": "log_milstein",
                "paths": 5000,
                "t_end": 20,
                "dt": 0.005,
                "keep_paths": 0,
            },
        }
    )
    shapes = {"ito": 2 * r / sigma**2 - 1, "stratonovich": 2 * r / sigma**2}
    for name, shape in shapes.items():
        p = stats.kstest(ds.final.values[:, 0], stats.gamma(shape, scale=sigma**2 / 4).cdf).pvalue
        assert p > 1e-3 if name == calculus else p < 1e-10


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        (changed(EVENTS, run={"scheme": "milstein"}), "do not commute.*use euler_maruyama"),
        (
            SIR_DRIFT | {"noise": {"kind": "additive", "intensity": 1, "correlation": -0.9}},
            "not positive semi-definite",
        ),
        (
            PAIR
            | {"noise": {"kind": "additive", "intensity": 1, "correlation": [[1, 0.1], [0.2, 1]]}},
            "not symmetric",
        ),
        (
            {"model": "crowding", "noise": {"kind": "parameter", "intensity": {"k": 1}}},
            "not linear in k",
        ),
        (
            {"model": "crowding", "noise": {"kind": "parameter", "intensity": {"e": 1, "beta": 1}}},
            "not linear",
        ),
        (
            changed(SIR_DRIFT, run={"scheme": "log_euler"}, initial={"R": 0}),
            "initial.R: a log scheme",
        ),
        (
            changed(
                SIR_DRIFT, run={"scheme": "log_euler"}, noise={"kind": "additive", "intensity": 1}
            ),
            "additive noise",
        ),
        (SIR_DRIFT | {"noise": {"kind": "additive"}}, "needs an intensity"),
        (
            changed(
                SIR_DRIFT,
                parameters={"g": "4000*b"},
                noise={"kind": "parameter", "intensity": {"b": 1}},
            ),
            "parameters.g: .*defined from b",
        ),
    ],
)
def test_noise_that_makes_no_sense_is_refused(experiment, message):
    with pytest.raises(ensembles.ExperimentError, match=message):
        ensembles.run(experiment)
