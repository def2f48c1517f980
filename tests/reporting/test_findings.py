from ensembles.reporting.findings import findings
from ensembles.statistics.view import View
from tests.helpers import run_bare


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
