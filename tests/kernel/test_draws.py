import numpy as np
import pytest
import sympy as sp
from scipy import stats

from ensembles.errors import ExperimentError
from ensembles.kernel.evaluator import evaluate
from ensembles.model.draws import KEY, QuickWait
from tests.helpers import errors_off, estimate, run_bare

PATHS = 40_000


def drawn(expression, **sweep):
    """By (point, path), from the third step of a map."""
    experiment = {
        "map": {"n": "n"},
        "auxiliary": {"x": expression},
        "initial": {"n": 1, "x": 0},
        "sweep": sweep,
        "run": {"t_end": 3, "paths": PATHS, "keep_paths": 0},
    }
    return run_bare(experiment).final.sel(species="x").values.reshape(-1, PATHS)


def chance_of(counts, law):
    """Kolmogorov's test, with each count spread evenly over its own step of the law."""
    spread = np.random.default_rng(0).random(len(counts))
    assert (counts == np.round(counts)).all()
    return stats.kstest(law.cdf(counts - 1) + spread * law.pmf(counts), "uniform").pvalue


def test_poisson_counts_at_any_mean():
    means = [1e-3, 0.1, 1, 9.99, 10, 30, 1e3, 1e6, 1e9]
    for mean, counts in zip(means, drawn("poisson(m)", m=means), strict=True):
        assert chance_of(counts, stats.poisson(mean)) > 1e-4
        assert stats.ttest_1samp(counts, mean).pvalue > 1e-4
        assert chance_of(counts, stats.poisson(mean + 0.03 + 0.1 * mean**0.5)) < 1e-4


@pytest.mark.slow
def test_binomial_counts_at_any_number_of_trials():
    trials, chances = [1, 7, 21, 1000, 10**9], [2e-9, 0.01, 0.5, 0.97]
    samples = drawn("binomial(k, p)", k=trials, p=chances).reshape(5, 4, -1)
    for i, j in np.ndindex(5, 4):
        assert chance_of(samples[i, j], stats.binom(trials[i], chances[j])) > 1e-4
    assert chance_of(samples[4, 2], stats.binom(10**9, 0.500002)) < 1e-4


@pytest.mark.parametrize(
    ("expression", "law"),
    [
        ("normal(1, 2)", stats.norm(1, 2)),
        ("uniform(-1, 3)", stats.uniform(-1, 4)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("exponential(3)", stats.expon(scale=3)),
        ("normal(0, 3) - normal(0, 4)", stats.norm(0, 5)),
    ],
)
def test_continuous_laws_and_that_each_occurrence_is_its_own_draw(expression, law):
    [values] = drawn(expression)
    assert stats.kstest(values, law.cdf).pvalue > 1e-3
    assert stats.kstest(1.1 * values, law.cdf).pvalue < 1e-3


def test_a_named_draw_is_shared_and_each_step_has_a_new_one():
    experiment = {
        "map": {"alive": "alive - deaths", "dead": "dead + deaths"},
        "let": {"deaths": "binomial(alive, 0.2)*bernoulli(0.5)"},
        "initial": {"alive": 50, "dead": 0},
        "run": {"t_end": 4, "paths": 5000},
    }
    dataset = run_bare(experiment)
    assert (dataset.final.sum("species") == 50).all()
    assert errors_off(estimate(dataset, "final_mean", "alive"), 50 * 0.9**4) < 4


def test_a_branching_process_dies_out_as_its_generating_function_says():
    experiment = {"map": {"n": "poisson(1.5*n)"}, "initial": {"n": 1}}
    dataset = run_bare(experiment | {"run": {"t_end": 20, "paths": 20_000}})
    risk = 0
    for _ in range(20):
        risk = np.exp(1.5 * (risk - 1))
    assert errors_off(estimate(dataset, "extinction_probability", "n"), risk) < 4


def test_parameter_noise_in_a_ricker_map_averages_its_growth_rate():
    experiment = {
        "map": {"n": "n*exp(r - n)"},
        "parameters": {"r": 0.5},
        "noise": {"kind": "parameter", "intensity": {"r": 0.5}},
        "initial": {"n": 0.5},
        "run": {"t_end": 200, "burn_in": 50, "save_every": 1},
    }
    dataset = run_bare(experiment)
    assert errors_off(estimate(dataset, "time_average", "n"), 0.5) < 4
    before, after = dataset.trajectory.values[:, -2:, 0].T
    assert stats.kstest(np.log(after / before) + before, stats.norm(0.5, 0.5).cdf).pvalue > 1e-3


def test_a_draw_in_a_drift_is_refused():
    experiment = {"drift": {"n": "n*normal(0, 1)"}, "initial": {"n": 1}}
    with pytest.raises(ExperimentError, match=r"drift\.n.*only in a \[map\]"):
        run_bare(experiment | {"run": {"t_end": 1, "dt": 0.1}})


def test_quick_waits_are_exponential_and_independent_between_steps_and_species():
    keys = np.random.default_rng(0).integers(0, 2**52, 200_000) * 2.0**-52 + 2.0**-53
    numbers = (0, 1, 2, 2**16, 2**16 + 1, 2**17, 2**32, 2**48)
    waits = evaluate(tuple(QuickWait(KEY, sp.S(k)) for k in numbers), {KEY: keys}, len(keys))
    assert stats.kstest(waits.ravel(), "expon").pvalue > 1e-3
    assert stats.kstest(waits.ravel() * 1.01, "expon").pvalue < 1e-3
    assert stats.kstest(waits.sum(axis=0), stats.gamma(len(numbers)).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(waits) - np.eye(len(numbers))).max() < 4.5 / np.sqrt(len(keys))
