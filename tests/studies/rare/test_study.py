import numpy as np
import pytest
from scipy import stats

from ensembles.experiment.loading import read_experiment
from ensembles.reporting.findings import findings
from ensembles.runner.plan import make_plan
from ensembles.statistics.rare import RISK, TIME
from ensembles.statistics.view import View
from ensembles.studies.rare import scouting, study, swarm
from ensembles.studies.rare.quarry import Quarry
from ensembles.workflow import splitting
from tests.helpers import assert_same_bits, changed, errors_off, estimate, events, gbm, run_bare

FALL = gbm(0.025, 0.1, scheme="log_euler", paths=16, t_end=100, dt=0.5) | {
    "persistence": {"threshold": 0.01}
}
SIS = events({"I": 50}, infect=("2*I*(1 - I/100)", {"I": 1}), recover=("I", {"I": -1})) | {
    "run": {"scheme": "gillespie", "paths": 16, "t_end": 100}
}


@pytest.fixture(autouse=True)
def least_effort(monkeypatch):
    """These only set the precision."""
    monkeypatch.setattr(study, "_SPLITTINGS", 1)
    monkeypatch.setattr(study, "_MEMORIES", 18)
    monkeypatch.setattr(scouting, "_STAGES_A_RELAXATION", 6)
    monkeypatch.setattr(scouting, "_FEWEST_STAGES", 100)
    monkeypatch.setattr(swarm, "_TRIAL_PATHS", 384)
    monkeypatch.setattr(swarm, "_TRIAL_STAGES", 80)


def split(experiment, **options):
    return run_bare(experiment, "rare_extinction", workers=1, **options)


def said(ds):
    return " ".join(findings(View(ds)))


def test_a_risk_that_depends_on_the_time_left_and_a_resume_that_repeats_nothing(
    tmp_path, monkeypatch
):
    assert "set rare_extinction = true" in said(run_bare(FALL, out=tmp_path))
    ds = split(FALL, out=tmp_path).load()
    depth = np.log(100)
    risk = stats.norm.cdf(-depth - 2) + np.exp(-4 * depth) * stats.norm.cdf(2 - depth)
    assert errors_off(estimate(ds, RISK, "x"), risk) < 4 < errors_off(estimate(ds, RISK), 4 * risk)
    assert TIME not in ds["statistic"]
    assert "gives no mean time" in said(ds)
    monkeypatch.setattr(splitting, "split", None)
    later = split(changed(FALL, run={"paths": 32}), out=tmp_path)
    assert np.array_equal(estimate(later, RISK), estimate(ds, RISK))
    assert_same_bits(split(changed(FALL, run={"paths": 32}), out=tmp_path), later)


@pytest.mark.slow
def test_an_endemic_disease_against_its_master_equation(monkeypatch):
    # A rate needs a window of many memories for its replicates to agree.
    monkeypatch.setattr(study, "_MEMORIES", 72)
    ds = split(SIS)
    truths = {
        RISK: 7.3708e-7,
        TIME: 1.28097e8,
        "quasi_stationary_mean": 48.9305,
        "quasi_stationary_sd": 7.2342,
    }
    for name, truth in truths.items():
        assert errors_off(estimate(ds, name, "I"), truth) < 4, name
        assert errors_off(estimate(ds, name, "I"), truth / 4) > 4, name


def test_common_losses_do_not_pass_for_a_short_memory():
    """The rate of recovery is about 0.4, so a stage should take a few tenths."""
    common = events({"I": 17}, infect=("1.5*I*(1 - I/50)", {"I": 1}), recover=("I", {"I": -1}))
    run = {"scheme": "gillespie", "t_end": 100, "save_every": 0.01}
    plan = make_plan(read_experiment(common | {"run": run}))
    setup = plan.variants[0].setup
    quarry = Quarry(setup, plan.constants, setup.system.subjects[0], np.random.default_rng(0), 0)
    assert 0.2 < scouting.scout(quarry).stage * setup.clock.dt < 1


def test_what_cannot_be_reached_gets_no_number():
    steady = changed(FALL, drift={"x": "3*x"}, run={"t_end": 10}, persistence={"threshold": 1e-9})
    ds = split(steady)
    assert RISK not in ds["statistic"]
    assert "no split path reached the threshold" in said(ds)


def test_without_noise_nothing_is_split():
    ds = split(
        {key: table for key, table in FALL.items() if key != "noise"}
        | {"run": {"t_end": 1, "dt": 0.1}}
    )
    assert "without noise" in ds.attrs["notes"]
