import numpy as np

from ensembles.experiment.sweep import word
from ensembles.reporting.critical import crossings_table
from ensembles.reporting.findings import findings
from ensembles.reporting.plots.persistence import lines_of
from ensembles.reporting.points import representatives
from ensembles.statistics.view import View
from tests.helpers import changed, gbm, run_bare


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


HARVEST = {
    "drift": {"n": "n*(0.4 - n) - h*n"},
    "noise": {"kind": "multiplicative", "intensity": "s"},
    "initial": {"n": 0.3},
    "sweep": {"h": [0.8, 0.5, 0.3, 0.1], "s": [0.1, 0.2]},
    "run": {"paths": 200, "t_end": 30, "dt": 0.05, "burn_in": 15},
    "persistence": {"threshold": 1e-4},
}


def test_a_harvest_names_no_one_equilibrium_and_no_shape_of_a_dying_population():
    view = View(run_bare(HARVEST, "stability"))
    assert "(n = 0)" not in " ".join(findings(view))
    assert np.isnan(view.estimate("density_power_at_zero", "n")[:4]).all()


def test_the_curves_include_a_point_with_losses():
    view = View(
        run_bare(
            changed(
                HARVEST,
                sweep={"h": [0, 0.05, 0.8, 0.1, 0.15, 0.2, 0.25, 0.3], "s": [0.1, 0.2]},
                run={"t_end": 20},
            )
        )
    )
    risk = view.estimate("extinction_probability")[:, 0]
    assert risk[representatives(view.sweep, 6)].max() == 0 < risk[lines_of(view)].max()


def test_close_values_keep_the_digits_that_tell_them_apart():
    assert list(map(word, [1e9, 1e9 + 10, 1 / 3, 0.1 + 0.2])) == [
        "1e+09",
        "1000000010",
        "0.333333",
        "0.3",
    ]
