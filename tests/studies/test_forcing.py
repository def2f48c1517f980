"""Pulses that a step and its half can both miss."""

import numpy as np
import pytest

import ensembles
from ensembles.experiment.loading import read_experiment
from ensembles.runner.plan import make_plan
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from ensembles.studies.forcing import forcing_step
from tests.helpers import changed, estimate, run_bare

# Each starts at about a, and lasts about w.
PULSES = [
    "where(t >= a and t < a + w, 1, 0)",
    "(mod(t, a) < w)",
    "exp(-(2*(t - a)/w)^2)",
    "max(0, 1 - abs(t - a)/w)",
    "tanh(9*(t - a)/w) - tanh(9*(t - a - w)/w)",
]


def with_pulse(pulse, start, width, t_end, others="0"):
    return {
        "drift": {"n": f"n*({others} - ({pulse})/w)"},
        "parameters": {"a": start, "w": width},
        "initial": {"n": 1},
        "run": {"t_end": t_end, "paths": 1},
    }


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("seed", range(3))
def test_any_pulse_is_found_at_any_time_beside_seasons(pulse, seed):
    random = np.random.default_rng(seed)
    t_end = 10.0 ** random.integers(-2, 5)
    start, width = t_end * random.uniform(0.1, 0.9), t_end * 10 ** random.uniform(-7, -3)
    experiment = with_pulse(pulse, start, width, t_end, f"sin(300*t/{t_end})*{100 / t_end}")
    plan = make_plan(read_experiment(changed(experiment, run={"dt": t_end / 10})))
    assert (
        width / 8
        < forcing_step(plan.variants[0].setup, plan.constants, np.ones((1, 1)))
        < 2 * width
    )


def test_the_pilot_sees_one_bad_day_in_fifty_years():
    ds = run_bare(with_pulse(PULSES[2], 24, 1 / 365, 50))
    assert ds.final.item() == pytest.approx(np.exp(-np.sqrt(np.pi) / 2), rel=1e-4)


def test_a_given_step_that_misses_it_is_told_and_the_advice_works():
    experiment = changed(with_pulse(PULSES[0], 24.01, 0.002, 50), run={"dt": 0.1})
    for scheme in ("adaptive", "rk4"):
        missed = run_bare(changed(experiment, run={"scheme": scheme}), "step_check")
        assert any("pass over a pulse" in text for text in cautions(View(missed)))
    seen = run_bare(
        changed(experiment, run={"dt": estimate(missed, "forcing_dt")[0]}), "step_check"
    )
    assert not any("pass over" in text for text in cautions(View(seen)))
    assert seen.final.sel(species="n").item() < 0.6


@pytest.mark.parametrize(
    "forcing", ["(t > 20.03)", "sin(2*pi*t)", "(mod(t, 1) < 0.1)", "mod(t, 3)"]
)
def test_what_a_step_follows_gets_no_warning(forcing):
    experiment = changed(with_pulse(forcing, 1, 100, 50), run={"dt": 0.1})
    assert "forcing_dt" not in run_bare(experiment, "step_check")["statistic"]


def test_a_pulse_too_brief_for_any_step_is_refused():
    with pytest.raises(ensembles.ExperimentError, match=r"run\.dt.*\[jumps\]"):
        run_bare(with_pulse(PULSES[0], 24.01, 1e-6, 50))
