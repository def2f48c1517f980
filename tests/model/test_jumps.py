import numpy as np
import pytest
from scipy import stats

from ensembles.errors import ExperimentError
from ensembles.workflow.replay import replay
from ensembles.workflow.stored import store_at
from tests.helpers import assert_same_bits, changed, errors_off, estimate, run_bare

HARVEST = {
    "drift": {"n": "0.5*n*(1 - n/100)"},
    "jumps": {"harvest": {"every": 1, "set": {"n": "0.7*n"}}},
    "initial": {"n": 50},
    "run": {"t_end": 200, "dt": 0.02, "save_every": 1, "burn_in": 150, "paths": 1},
}
FLOODS = {
    "drift": {"n": "0.2*n"},
    "jumps": {"flood": {"rate": 0.8, "set": {"n": "n*uniform(0.2, 1)"}}},
    "noise": {"kind": "multiplicative", "intensity": 0.3},
    "initial": {"n": 1},
    "run": {"t_end": 3, "dt": 0.25, "paths": 40_000, "scheme": "log_euler", "keep_paths": 5},
}


def counting(**trigger):
    return {
        "drift": {"n": "0"},
        "jumps": {"arrival": trigger | {"set": {"n": "n + 1"}}},
        "initial": {"n": 0},
        "run": {"t_end": 10, "dt": 0.01, "paths": 10_000, "keep_paths": 0},
    }


@pytest.mark.parametrize("dt", [0.02, 0.08])
def test_a_periodic_harvest_has_its_closed_form_whether_or_not_it_is_on_a_step(dt):
    dataset = run_bare(changed(HARVEST, run={"dt": dt, "save_every": 2}))
    assert estimate(dataset, "final_mean", "n")[0] == pytest.approx(23.755178, rel=1e-7)
    assert estimate(dataset, "time_average", "n")[0] == pytest.approx(28.665011, rel=1e-4)


@pytest.mark.parametrize("dt", [0.01, 0.003, 0.3])
def test_one_harvest_is_the_same_at_any_step(dt):
    experiment = changed(HARVEST, drift={"n": "0.3*n*(1 - n/100)"}, initial={"n": 100})
    experiment |= {
        "jumps": {"harvest": {"at": [5], "set": {"n": "0.7*n"}}},
        "run": {"t_end": 6, "dt": dt},
    }
    truth = 100 / (1 + 3 / 7 * np.exp(-0.3))
    assert estimate(run_bare(experiment), "final_mean", "n")[0] == pytest.approx(truth, rel=1e-6)


def test_random_catastrophes_give_the_exact_moments_at_a_coarse_step():
    dataset = run_bare(FLOODS)
    logs = np.log(dataset.final.values[:, 0])
    size = stats.uniform(0.2, 0.8)
    assert errors_off(estimate(dataset, "final_mean", "n"), np.exp(3 * (0.2 - 0.8 * 0.4))) < 4
    assert stats.ttest_1samp(logs, 3 * (0.155 + 0.8 * size.expect(np.log))).pvalue > 1e-3
    variance = 3 * (0.09 + 0.8 * size.expect(lambda c: np.log(c) ** 2))
    assert stats.ttest_1samp((logs - logs.mean()) ** 2, variance).pvalue > 1e-3
    assert stats.ttest_1samp((logs - logs.mean()) ** 2, 1.06 * variance).pvalue < 1e-3


@pytest.mark.parametrize(("rate", "mean"), [("0.2*t", 10), (300, 3000)])
def test_arrivals_are_poisson_at_a_rate_that_changes_or_is_many_a_step(rate, mean):
    counts = run_bare(changed(counting(rate=rate), run={"paths": 2000})).final.values[:, 0]
    assert stats.ttest_1samp(counts, mean).pvalue > 1e-3
    assert stats.ttest_1samp((counts - mean) ** 2, mean).pvalue > 1e-3


def test_a_rate_may_follow_the_state():
    dataset = run_bare(changed(counting(rate="0.2*n"), initial={"n": 3}, run={"dt": 1}))
    assert errors_off(estimate(dataset, "final_mean", "n"), 3 * np.exp(2)) < 4


def test_a_condition_fires_each_time_that_it_turns_true():
    experiment = {
        "drift": {"n": "-n"},
        "auxiliary": {"times": "0"},
        "jumps": {"restock": {"when": "n < 20", "set": {"n": "n + 30", "times": "times + 1"}}},
        "initial": {"n": 50, "times": 0},
        "run": {"t_end": 10, "dt": 0.0005},
    }
    final = run_bare(experiment).final.values[0]
    assert final == pytest.approx([50 * np.exp(10 * np.log(2.5) - 10), 10], rel=5e-3)


def test_every_new_value_sees_the_state_before_the_jump():
    experiment = {
        "drift": {"a": "0", "b": "0"},
        "jumps": {"swap": {"at": [0, 0.25, 0.75], "set": {"a": "b", "b": "a"}}},
        "initial": {"a": 1, "b": 2},
        "run": {"t_end": 1, "dt": 0.5, "save_every": 0.5},
    }
    assert run_bare(experiment).trajectory.values[0].tolist() == [[2, 1], [1, 2], [2, 1]]


def test_a_jump_to_the_threshold_is_an_extinction_at_its_own_time():
    experiment = changed(FLOODS, jumps={"flood": {"rate": 0.8, "set": {"n": 0}}})
    times = run_bare(changed(experiment, run={"t_end": 30, "paths": 4000})).extinction_time
    assert stats.kstest(times.values[:, 0], stats.expon(scale=1.25).cdf).pvalue > 1e-3


def test_a_harvest_of_more_than_there_is_is_counted():
    dataset = run_bare(changed(HARVEST, jumps={"harvest": {"at": 1, "set": {"n": "n - 500"}}}))
    assert dataset.final.item() == 0
    assert estimate(dataset, "zero_hit_fraction", "n")[0] == 1


@pytest.mark.parametrize("rate", ["1 - t", "10^n"])
def test_a_rate_that_turns_negative_or_explodes_fails_the_path(rate):
    dataset = run_bare(changed(counting(rate=rate), run={"paths": 20, "t_end": 40}))
    assert estimate(dataset, "failed_fraction")[0] == 1


def test_a_map_jumps_at_the_end_of_its_step():
    experiment = {
        "map": {"n": "2*n"},
        "jumps": {"cull": {"every": 2, "set": {"n": "n - 3"}}},
        "initial": {"n": 2},
        "run": {"t_end": 4},
    }
    assert run_bare(experiment).trajectory.values[0, :, 0].tolist() == [2, 4, 5, 10, 17]


EVERYTHING = {
    "drift": {"n": "n*(r + w + s + rain - n(t - 0.35))"},
    "environment": {
        "w": {"kind": "ou", "sd": 0.2, "rate": 1},
        "s": {"kind": "switching", "values": [0.2, -0.2], "rates": [[0, 1], [2, 0]]},
        "rain": {"kind": "table", "times": [0, 0.73], "values": [0, 0.3], "repeat": 2},
    },
    "jumps": {
        "flood": {"rate": "0.5*n", "set": {"n": "binomial(100*n, 0.6)/100"}},
        "restock": {"when": "n < 0.3", "set": {"n": "n + 0.2"}},
    },
    "parameters": {"r": {"gamma": [9, 0.1]}},
    "noise": {"kind": "multiplicative", "intensity": "sigma"},
    "initial": {"n": 1},
    "sweep": {"sigma": [0.1, 0.3]},
    "run": {"t_end": 5, "dt": 0.1, "paths": 300, "scheme": "euler_maruyama"},
}


def test_workers_extension_and_replay_keep_every_bit(tmp_path):
    whole = run_bare(EVERYTHING, workers=1).load()
    run_bare(changed(EVERYTHING, run={"paths": 70}), out=tmp_path / "run", workers=2)
    assert_same_bits(whole, run_bare(EVERYTHING, out=tmp_path / "run", workers=2).load())
    again = replay(store_at(str(tmp_path / "run")), 217, ["sigma=0.3"])
    kept = whole.trajectory.sel(sigma=0.3, kept_path=217)
    assert again.states.tolist() == kept.values.tolist()


def test_the_step_check_pairs_paths_that_meet_the_same_jumps():
    dataset = run_bare(changed(FLOODS, run={"scheme": "milstein", "dt": 0.5}), "step_check")
    bias, mean = estimate(dataset, "final_mean_bias", "n"), estimate(dataset, "final_mean", "n")
    assert bias[2] < 0
    assert bias[2] - bias[1] < (mean[2] - mean[1]) / 4


@pytest.mark.parametrize(
    ("jump", "message"),
    [
        ({"rate": -1}, r"jumps\.harvest\.rate.*negative"),
        ({"every": 0}, "must be positive"),
        ({"every": 1, "rate": 1}, "exactly one of"),
        ({"at": [2, 1]}, "must rise"),
        ({"when": "n"}, "expected a condition"),
        ({"when": "t == 5"}, r"at = \[5\]"),
        ({"rate": "uniform(0, 1)"}, "a random draw can stand only"),
        ({"rate": 1, "set": {"m": 1}}, r"jumps\.harvest\.set\.m"),
        ({"rate": 1, "set": {"n": "binomial(n, 2)"}}, "p is above 1"),
    ],
)
def test_bad_jumps_are_refused(jump, message):
    with pytest.raises(ExperimentError, match=message):
        run_bare(changed(HARVEST, jumps={"harvest": {"set": {"n": 1}} | jump}))
