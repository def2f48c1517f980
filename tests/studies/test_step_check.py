import numpy as np

from ensembles.experiment.loading import read_experiment
from ensembles.runner.plan import make_plan
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from ensembles.studies import step_check
from tests.helpers import changed, errors_off, estimate, gbm, run_bare


def checked(dt, paths=20_000):
    ds = run_bare(
        gbm(1, 0.3, scheme="euler_maruyama", paths=paths, t_end=1, dt=dt, keep_paths=0),
        "step_check",
    )
    return ds, [sentence for sentence in cautions(View(ds)) if "step is too large" in sentence]


def test_the_bias_is_eulers_known_bias_and_the_advice_works():
    ds, warnings = checked(0.05)
    bias, at_dt, at_half = estimate(ds, "final_mean_bias", "x"), 1.05**20, 1.025**40
    assert errors_off(bias, 2 * (at_dt - at_half)) < 4
    assert errors_off(bias, at_dt - at_half) > 4
    assert abs(bias[0] / (at_dt - np.e) - 1) < 0.06
    suggested = estimate(ds, "suggested_dt")[0]
    assert f"Try dt = {suggested:g}" in warnings[0]
    assert checked(suggested)[1] == []


def test_it_is_quiet_at_a_small_step():
    assert checked(0.001)[1] == []


def test_it_costs_under_a_tenth_of_a_large_run():
    large = {"model": "crowding", "run": {"paths": 200_000}}
    many = changed(
        large,
        run={"paths": 16},
        sweep={f"sigma{i}": {"from": 0, "to": 1, "points": 100} for i in (1, 2)},
    )
    for experiment in (large, many):
        plan = make_plan(read_experiment(experiment))
        tasks = [
            task.args for task in step_check.step_checks(plan) if task.func is step_check.check_step
        ]
        cost = sum(3 * setup.path_cost * len(points) * sample for setup, _, points, sample in tasks)
        assert 0.02 < cost / plan.cost < 0.1
