import numpy as np
import pytest
from scipy import stats

from ensembles.engines.choice import ADAPTIVE, FIXED_STEPS, IN_SPACE
from ensembles.experiment.loading import read_experiment
from ensembles.kernel.normals import Randomness
from ensembles.runner.plan import make_plan
from ensembles.runner.simulation import begin
from tests.helpers import changed, community, gbm

ROUGH = {
    "drift": {"x": "x*(z - x - y) + 0.1*sin(t)", "y": "x - y"},
    "auxiliary": {"z": "0.4 - z"},
    "observe": {"total": "x + y"},
    "noise": {"kind": "additive", "intensity": {"x": 0.1, "y": 0.05, "z": 0.4}},
    "initial": {"x": {"uniform": [0.1, 1]}, "y": 0, "z": -0.2},
    "persistence": {"threshold": {"total": 0.1, "y": 0.02}},
    "run": {"paths": 21, "t_end": 6, "dt": 0.02, "burn_in": 2, "save_every": 0.3},
}
SPACE = {"size": 1, "cells": 4, "diffusion": {"x": 0.01, "z": 0.1}}
IN_SPACE_TOO = changed(ROUGH, space=SPACE, initial={"x": {"random_field": [0.1, 1]}})
CASES = {
    "fixed steps": ROUGH,
    "absorbed": changed(ROUGH, persistence={"absorb": True}, run={"at_zero": "absorb"}),
    "bridged": changed(ROUGH, run={"scheme": "weak2"}),
    "many species in logs": changed(
        community(9, scheme="log_euler", t_end=6, dt=0.02, burn_in=2),
        persistence={"threshold": 0.05, "absorb": True},
    ),
    "failing and underflowing": {
        "drift": {"x": "x*(x - 1)", "y": "-49*y"},
        "initial": {"x": {"uniform": [0, 2]}, "y": 1},
        "run": ROUGH["run"] | {"scheme": "euler_maruyama"},
    },
    "a map": {
        "map": {"x": "x*exp(2.8*(1 - x))"},
        "noise": {"kind": "additive", "intensity": 0.02},
        "initial": {"x": 0.5},
        "persistence": {"threshold": 0.08},
        "run": {"t_end": 300, "burn_in": 100},
    },
    "space": IN_SPACE_TOO,
    "absorbed in space": changed(IN_SPACE_TOO, persistence={"absorb": True}),
    "adaptive": changed(
        ROUGH,
        noise=None,
        persistence={"threshold": {"total": 0.25}, "absorb": True},
        run={"scheme": "adaptive"},
    ),
}


def started(experiment, paths=21, **options):
    plan = make_plan(read_experiment(experiment))
    setup = plan.variants[0].setup
    return setup.engine, begin(setup, plan.constants, range(paths), **options)


@pytest.mark.parametrize(
    ("case", "halved"), [*((case, False) for case in CASES), ("fixed steps", True), ("space", True)]
)
def test_ten_pieces_give_the_bits_of_one(case, halved):
    engine, state = started(CASES[case], 3 if case == "adaptive" else 21, halved=halved)
    whole, saved = engine.advance(state), {}
    # On and off the marks of the window, the saved steps and the batches of normals.
    for until in np.array([0, 1, 37, 64, 100, 100, 135, 200, 299, 300]) * (1 + halved):
        state = engine.advance(state, int(until))
        saved |= dict(zip(state.series.steps, state.series.states.swapaxes(0, 1), strict=True))
    pieces = np.stack([saved[step] for step in whole.series.steps], axis=1)
    assert pieces.tobytes() == whole.series.states.tobytes()
    results = engine.results(state)
    for name, values in engine.results(whole).items():
        assert np.array_equal(results[name], values, equal_nan=True), name
    assert np.isfinite(results["extinction_time"]).any()


@pytest.mark.parametrize("case", ["fixed steps", "space", "adaptive"])
def test_copies_go_on_as_their_originals_would(case):
    engine, state = started(CASES[case], 3)
    rows, paused = np.array([2, 0, 2]), engine.advance(state, 77)
    copies, whole = engine.advance(paused.take(rows)), engine.advance(state)
    assert np.array_equal(copies.values, whole.values[rows])
    assert np.array_equal(engine.results(copies)["minimum"], engine.results(whole)["minimum"][rows])


@pytest.mark.parametrize("tables", [{}, {"space": {"size": 1, "cells": 2}}])
def test_copies_with_noise_of_their_own_are_independent(tables):
    experiment = gbm(0.125, 0.5, scheme="log_euler", t_end=2, dt=0.02) | tables
    engine, state = started(experiment, 1)
    paused, count = engine.advance(state, 37), 4000
    copies = paused.take(np.zeros(count, dtype=np.int64))

    def shocks(copies):
        return np.log(engine.advance(copies).values / paused.values)[:, 0] / (0.5 * 1.26**0.5)

    first, second = (shocks(copies.with_noise(Randomness(s), np.arange(count))) for s in (1, 2))
    assert stats.kstest(first, "norm").pvalue > 1e-3
    assert stats.kstest(first * 1.2, "norm").pvalue < 1e-3
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(count)
    assert np.ptp(shocks(copies)) == 0


@pytest.mark.parametrize("tables", [{}, {"space": SPACE}, {"run": {"scheme": "adaptive"}}])
def test_past_the_end_time_runs_on_and_averages_begin_afresh(tables):
    experiment = {
        "drift": {"x": "2*t"},
        "auxiliary": {"z": 0},
        "initial": {"x": 1, "z": 0},
        "run": {"t_end": 1, "dt": 0.01},
    }
    engine, state = started(changed(experiment, **tables), 1)
    state = engine.advance(engine.advance(state).for_another(200, burn_in=100))
    assert state.values[0, 0] == pytest.approx(10)
    assert engine.results(state)["time_average"][0, 0] == pytest.approx(1 + 19 / 3, abs=1e-4)
    with pytest.raises(ValueError, match="not between"):
        engine.advance(state, 10)


def test_each_engine_says_what_it_cannot_run():
    noisy, spatial, stiff = (
        started(CASES[c], 1)[1].problem for c in ("fixed steps", "space", "adaptive")
    )
    assert "[space]" in FIXED_STEPS.objection(spatial)
    assert "no formula" in FIXED_STEPS.objection(stiff)
    assert "no [space]" in IN_SPACE.objection(noisy)
    assert "additive noise" in ADAPTIVE.objection(noisy)
    assert "[space]" in ADAPTIVE.objection(spatial)
    assert FIXED_STEPS.objection(noisy) is IN_SPACE.objection(spatial) is ADAPTIVE.objection(stiff)
