import numpy as np
import pytest

from ensembles.engines import loop_call
from ensembles.engines.fixed_steps import program_for
from ensembles.experiment.loading import read_experiment
from ensembles.kernel import path_loop
from ensembles.kernel.stretch import stretch_of
from ensembles.runner.plan import make_plan
from ensembles.runner.simulation import begin
from tests.helpers import SIR, SMALL, changed, community, gbm

LONG = {"paths": 300, "t_end": 8, "dt": 0.01, "save_every": 0.5}
# Something happens in some stretches, and nothing in most.
PAIR = changed(community(2, **LONG), persistence={"threshold": 0.15})
ROUGH = changed(PAIR, noise={"kind": "additive", "intensity": 0.15, "correlation": 0.3})
CASES = {
    "thresholds": PAIR,
    "in logs": changed(PAIR, run={"scheme": "log_euler"}),
    "hits of zero": ROUGH,
    "held at zero": changed(ROUGH, run={"at_zero": "absorb"}),
    "removed at a threshold": changed(PAIR, persistence={"absorb": True}),
    "a late arrival": changed(ROUGH, drift={"x1": "0.3 - x1"}, initial={"x1": 0}),
    "an observable": changed(
        PAIR, observe={"both": "x0*x1"}, persistence={"threshold": {"both": 0.03}}
    ),
    "noise about a point": changed(SMALL, sweep={"sigma2": [0.1, 1.5]}, run=LONG),
    "steep noise": changed(gbm(0.5, 3, **LONG), run={"dt": 0.05}),
    "an epidemic": changed(SIR, noise={"kind": "demographic"}, initial={"I": 4}, run=LONG),
    "failures": changed(gbm(1, 1, **LONG), drift={"x": "0.2*x*x - 0.5*x"}),
}


def _ends(plan, pause=None):
    engine = (setup := plan.variants[0].setup).engine
    state = begin(setup, plan.constants, range(LONG["paths"]))
    state = engine.advance(engine.advance(state, pause) if pause else state)
    return state.values, state.words, engine.results(state)


@pytest.mark.parametrize("case", CASES)
def test_stretches_and_wide_tiles_change_no_bit(monkeypatch, case):
    plan, found = make_plan(read_experiment(CASES[case])), []
    monkeypatch.setattr(loop_call, "compiled_loop", loop_call.compiled_loop.__wrapped__)
    monkeypatch.setattr(loop_call, "tile_lanes", lambda *_: 32)
    hopeful = _ends(plan, pause=77)
    monkeypatch.setattr(loop_call, "tile_lanes", lambda *_: 16)
    monkeypatch.setattr(path_loop, "stretch_of", lambda program: found.append(stretch_of(program)))
    careful = _ends(plan)
    np.testing.assert_equal(hopeful, careful)
    assert found[0] is not None
    values, _, results = careful
    times = np.hstack([own for name, own in results.items() if name.endswith("extinction_time")])
    happened = np.isfinite(times).any(axis=-1) | np.isnan(values[:, 0])
    assert 0 < happened.mean() < 1


@pytest.mark.parametrize(
    "change",
    [{"run": {"scheme": "weak2"}}, {"jumps": {"flood": {"rate": 1, "set": {"x0": "x0/2"}}}}],
)
def test_long_or_interrupted_steps_are_tested_one_by_one(change):
    plan = make_plan(read_experiment(changed(PAIR, **change)))
    assert stretch_of(program_for(plan.variants[0].setup.problem, frozenset())) is None
