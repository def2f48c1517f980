import pytest

from ensembles.experiment.comparison import differences
from ensembles.experiment.loading import read_experiment
from tests.helpers import changed

BASE = {"drift": {"x": "a*x", "y": "-b*y"}, "parameters": {"a": 1, "b": 2}, "run": {"paths": 10}}


@pytest.mark.parametrize(
    ("other", "keys"),
    [
        (changed(BASE, title="New", drift={"x": " a * x"}), []),
        (BASE | {"parameters": {"b": 2.0, "a": "1"}}, []),
        (changed(BASE, run={"paths": 20, "seed": 0}), []),
        (changed(BASE, run={"paths": 5}), ["run.paths"]),
        (changed(BASE, parameters={"b": 3}, run={"seed": 1}), ["parameters.b", "run.seed"]),
        (BASE | {"drift": {"y": "-b*y", "x": "a*x"}}, ["drift (its order)"]),
    ],
)
def test_only_what_changes_the_numbers_is_a_difference(other, keys):
    assert differences(read_experiment(BASE).spec, read_experiment(other).spec) == keys
