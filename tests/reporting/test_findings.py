from ensembles.reporting.critical import crossings_table
from ensembles.reporting.findings import findings
from ensembles.statistics.view import View
from tests.helpers import gbm, run_bare


def said(experiment):
    return " ".join(findings(View(run_bare(experiment, "stability"))))


def test_no_trend_is_claimed_of_a_mean_that_undrawn_paths_carry():
    """The true average is the same at every s, and a sample of it falls from s = 1 on."""
    text = said(
        {
            "drift": {"x": "0.5*(10 - x)"},
            "noise": {"kind": "equilibrium", "intensity": "s"},
            "initial": {"x": 11},
            "sweep": {"s": [0.2, 2]},
            "run": {"paths": 200, "t_end": 20, "dt": 0.05},
        }
    )
    assert "The time average of x is 10.09" in text


def test_a_rate_of_exactly_zero_is_no_matter_of_sample_size():
    text = said(
        {
            "drift": {"n": "n*(1 - n) - E*n"},
            "initial": {"n": 0.5},
            "sweep": {"E": [0.5, 1, 1.5]},
            "run": {"paths": 1, "t_end": 1, "dt": 0.1},
        }
    )
    assert "on the border of stability (without n) at E = 1" in text


def test_a_parameter_that_is_written_as_a_species_is_named_first_and_the_advice_works():
    run, drawn = {"paths": 200, "t_end": 1, "dt": 0.1}, {"r": {"normal": [0, 1]}}
    posing = {"drift": {"n": "r*n", "r": "0"}, "initial": {"n": 1} | drawn, "run": run}
    assert said(posing).startswith("r never changes")
    advised = {"drift": {"n": "r*n"}, "initial": {"n": 1}, "parameters": drawn, "run": run}
    assert "never changes" not in said(advised)


def test_a_critical_value_has_its_direction():
    experiment = gbm("a", 1, paths=1, t_end=0.1, dt=0.1) | {"sweep": {"a": [2, 1, 0, -1]}}
    table = crossings_table(View(run_bare(experiment, "invasion")))
    assert "the invasion rate of x turns positive" in table.csv()
