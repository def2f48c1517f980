import numpy as np
import pytest

from ensembles.experiment.loading import read_experiment
from ensembles.runner.plan import make_plan
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from ensembles.studies.stability import estimate_at
from tests.helpers import changed, covers, errors_off, estimate, gbm, run_bare

EXAMPLE_2 = {"model": "crowding", "run": {"paths": 16, "t_end": 10, "dt": 0.1}}


@pytest.fixture(scope="module")
def example():
    return run_bare(EXAMPLE_2, "stability")


def test_example_2_is_stable_almost_surely_but_not_in_mean_square(example):
    rate = estimate(example, "ms_rate_estimate")
    assert estimate(example, "ms_rate_exact")[0] == pytest.approx(0.024397, abs=1e-6)
    assert errors_off(rate, estimate(example, "ms_rate_scheme")[0]) < 4
    assert 0 < rate[1] < rate[2] < rate[1] + 2 * 0.003
    assert estimate(example, "lyapunov_exponent")[0] == pytest.approx(-0.035, abs=0.002)
    assert example.stability_verdict.item() == "almost surely stable but not in mean square"


@pytest.mark.slow
def test_the_cheapest_estimate_covers_at_about_its_stated_rate(example):
    def with_seed(seed):
        plan = make_plan(read_experiment(changed(EXAMPLE_2, run={"seed": seed})))
        outcome = estimate_at(plan.variants[0].setup, plan.constants, np.array([0]), True, work=0)
        return outcome.statistics["ms_rate_estimate", "system"][0, 0]

    rates = np.array([with_seed(seed) for seed in range(40)])
    # Fewer than 34 of 40 has a chance of 0.3% at a true 95%.
    assert covers(rates, estimate(example, "ms_rate_scheme")[0]).sum() >= 34
    assert covers(rates, 0.028).sum() <= 4


def test_all_verdicts_on_geometric_brownian_motion():
    rates = np.array([-1, -0.2, 0.5, 1])
    ds = run_bare(gbm("a", 1, paths=1, t_end=1, dt=0.01) | {"sweep": {"a": rates}}, "stability")
    np.testing.assert_allclose(estimate(ds, "ms_rate_exact")[:, 0], 2 * rates + 1)
    assert errors_off(estimate(ds, "lyapunov_exponent"), rates - 0.5).max() < 4
    assert ds.stability_verdict.values.tolist() == [
        "mean-square stable",
        "almost surely stable but not in mean square",
        "undecided at this sample size",
        "unstable",
    ]


def test_at_a_quarter_step_only_milstein_gets_highams_example_wrong():
    experiment = gbm(-3, "sqrt(3)", paths=1, t_end=1, dt=0.25) | {
        "sweep": {"scheme": ["euler_maruyama", "milstein"]}
    }
    ds = run_bare(experiment, "stability")
    own = 4 * np.log([1 / 16 + 3 / 4, 1 / 16 + 3 / 4 + 9 / 32])
    np.testing.assert_allclose(estimate(ds, "ms_rate_scheme")[:, 0], own)
    assert errors_off(estimate(ds, "ms_rate_estimate"), own).max() < 4
    [warning] = [sentence for sentence in cautions(View(ds)) if "disagree" in sentence]
    assert "milstein" in warning
    assert "euler" not in warning
    assert "dt below 0.2222" in warning


def test_noise_that_does_not_vanish_gives_a_covariance_and_no_verdict():
    experiment = {
        "drift": {"x": "10 - x", "y": "x - 2*y"},
        "noise": {"kind": "additive", "intensity": {"x": 0.6}},
        "initial": {"x": 10, "y": 5},
        "run": {"paths": 10_000, "t_end": 8, "dt": 0.005, "keep_paths": 0},
    }
    ds = run_bare(experiment, "stability")
    assert "stability_verdict" not in ds
    assert "does not apply" in ds.attrs["notes"]
    np.testing.assert_allclose(ds.linear_noise_covariance, [[0.18, 0.06], [0.06, 0.03]])
    np.testing.assert_allclose(
        ds.final_covariance, ds.linear_noise_covariance, rtol=4 * np.sqrt(2.5 / 10_000)
    )


def test_species_that_tie_do_not_inflate_the_lyapunov_exponent():
    drift = {name: f"0.122*({name} - 5)" for name in "xyz"}
    experiment = {
        "drift": drift,
        "initial": dict.fromkeys(drift, 6),
        "noise": {"kind": "equilibrium", "intensity": 0.5},
    }
    ds = run_bare(experiment | {"run": {"paths": 1, "t_end": 1, "dt": 0.1}}, "stability")
    assert estimate(ds, "lyapunov_exponent")[0] == pytest.approx(-0.003)


def test_the_simulated_exponent_of_a_rotation_under_shared_noise():
    experiment = {
        "drift": {"x": "0.1*(x - 5) - (y - 5)", "y": "(x - 5) + 0.1*(y - 5)"},
        "noise": {"sources": {"W": {"x": "0.8*(x - 5)", "y": "0.8*(y - 5)"}}},
        "initial": {"x": 5, "y": 5},
        "run": {"paths": 1, "t_end": 1, "dt": 0.1},
    }
    exponent = estimate(run_bare(experiment, "stability"), "lyapunov_exponent")
    assert errors_off(exponent, 0.1 - 0.32) < 4 < errors_off(exponent, 0.1)
