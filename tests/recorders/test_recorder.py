import re

import numpy as np
import pytest

from ensembles.model.functions import Max
from ensembles.recorders.catalogue import RECORDERS
from ensembles.recorders.recorder import Output, Recorder, Rule
from tests.engines.test_agreement import ENGINES
from tests.helpers import ROOT, changed, community, run_bare

WAVE = {"drift": {"x": "cos(t)"}, "initial": {"x": 2}, "run": {"paths": 3, "t_end": 4, "dt": 0.01}}


@pytest.fixture
def listed():
    count = len(RECORDERS)
    yield RECORDERS.append
    del RECORDERS[count:]


@pytest.fixture
def maximum(listed):
    """The example of the manual."""
    manual = (ROOT / "docs/architecture.md").read_text("utf-8")
    names = {"Recorder": Recorder, "Output": Output, "Rule": Rule, "Max": Max}
    exec(re.search(r"(class Maximum.*?)```", manual, re.DOTALL)[1], names)
    listed(names["Maximum"]())


@pytest.mark.parametrize("engine", ENGINES)
def test_a_recorder_of_ones_own_reaches_the_dataset(maximum, engine, tmp_path, cli):
    ds = run_bare(changed(WAVE, **ENGINES[engine]), out=tmp_path / "out")
    assert ds.maximum.dims == ("path", "species")
    np.testing.assert_allclose(ds.maximum, 3, atol=1e-4)
    assert cli("verify", tmp_path / "out").status == 0


def test_it_sees_every_step_of_many_species_in_logs(maximum):
    ds = run_bare(community(9, scheme="log_euler", save_every=0.05))
    np.testing.assert_allclose(ds.maximum, ds.trajectory.max("time"), rtol=1e-15)


def test_its_name_gives_way_to_a_swept_one(maximum):
    ds = run_bare(changed(WAVE, initial={"x": "Maximum"}, sweep={"Maximum": [2, 5]}))
    np.testing.assert_allclose(ds.maximum_[:, 0, 0], [3, 6], atol=1e-4)


class Looks(Recorder):
    def outputs(self, subject, model):
        return (Output("looks", "the states recorded"),)

    def step(self, reading):
        yield Rule.setting(reading.slot("looks"), reading.slot("looks") + 1)

    def results(self, tally):
        return (tally.slot("looks"),)


@pytest.mark.parametrize("engine", ["fixed steps", "space"])
def test_each_state_is_recorded_once(listed, engine):
    listed(Looks())
    assert (run_bare(changed(WAVE, **ENGINES[engine])).looks == 401).all()
