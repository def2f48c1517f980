import pytest

from ensembles.model.conservation import totals_of
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.helpers import SIR, changed, estimate, events, run_bare, system_of

ENZYME = events(
    {"S": 9, "E": 3, "P": 0, "C": 0},
    bind=("S*E", {"S": -1, "E": -1, "C": 1}),
    split=("C", {"C": -1, "E": 1, "P": 2}),
)


@pytest.mark.parametrize(
    ("experiment", "totals"),
    [
        (SIR, ["S + I + R"]),
        (ENZYME, ["2 S + 2 C + P", "E + C"]),
        (changed(ENZYME, drift={"P": "-P"}), ["E + C"]),
        (changed(SIR, drift={"S": "R/N", "R": "-R/N"}), ["S + R + I"]),
        (changed(SIR, noise={"kind": "multiplicative", "intensity": 0.1}), []),
        (changed(SIR, jumps={"cull": {"every": 1, "set": {"I": 0}}}), []),
        (changed(SIR, jumps={"jab": {"every": 1, "set": {"S": 0, "R": "R + S"}}}), ["S + I + R"]),
    ],
)
def test_the_totals(experiment, totals):
    [model] = system_of(experiment).models.values()
    assert [total.words for total in totals_of(model)] == totals


def test_a_broken_total_is_measured_and_named():
    rivals = events(
        {"C": 1000, "I": 0, "R": 0},
        fall_ill=("0.8*C", {"C": -1, "I": 1}),
        recover=("0.7*C", {"C": -1, "R": 1}),
    )
    ds = run_bare(rivals | {"run": {"t_end": 3, "dt": 1, "paths": 1, "scheme": "euler_maruyama"}})
    assert estimate(ds, "total_change", "C")[0] == pytest.approx(500)
    assert "C + I + R, but the run did not: from 1,000 it changed by +500" in cautions(View(ds))[0]
