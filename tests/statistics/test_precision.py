"""[precision]."""

import numpy as np
import pytest

import ensembles
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from ensembles.studies.pilot import ladder
from tests.helpers import changed, errors_off, estimate, gbm, run_bare

RISK, TRUE_RISK = "extinction_probability", 0.795653
DECLINE = gbm(-0.02, 0.3, t_end=50, keep_paths=0) | {
    "persistence": {"threshold": 0.1},
    "precision": {RISK: 0.005},
}


def half_width(dataset, statistic=RISK):
    return np.ptp(estimate(dataset, statistic, "x"), axis=-1) / 2


def test_it_is_reached_without_waste_and_a_tighter_one_extends_the_store(tmp_path):
    first = run_bare(DECLINE, out=tmp_path).load()
    tighter = run_bare(changed(DECLINE, precision={RISK: 0.003}), out=tmp_path)
    for ds, goal in (first, 0.005), (tighter, 0.003):
        assert ds.attrs["precision_reached"]
        assert 0.7 * goal < half_width(ds) < goal
        assert errors_off(estimate(ds, RISK, "x"), TRUE_RISK) < 4
    assert np.array_equal(tighter.final[: first.sizes["path"]], first.final)


def test_a_pilot_that_guesses_too_few_paths_is_made_up_for(monkeypatch):
    monkeypatch.setattr(ladder, "rounded_paths", lambda needed, most: 1000)
    experiment = gbm(0.1, "s", t_end=1, keep_paths=0) | {"sweep": {"s": [0.1, 0.4]}}
    ds = run_bare(experiment | {"precision": {"final_mean": "0.5%"}})
    shares = half_width(ds, "final_mean") / np.exp(0.1)
    assert shares[0] < 0.0035 < shares[1] < 0.005


def test_the_cap_is_told_and_its_advice_works(tmp_path):
    capped = run_bare(changed(DECLINE, run={"paths": 2000}), out=tmp_path)
    (warning,) = (text for text in cautions(View(capped)) if "precision" in text)
    assert "not reached at the cap of 2,000 paths" in warning
    enough = int(float(warning.split("about ")[1].split()[0].replace(",", "")))
    more = run_bare(changed(DECLINE, run={"paths": enough}), out=tmp_path)
    assert more.attrs["precision_reached"]


def test_paths_do_not_make_up_for_a_biased_step():
    ds = run_bare(changed(DECLINE, run={"dt": 2}))
    assert not ds.attrs["precision_reached"]
    assert "a smaller dt, or dt left out" in ds.attrs["precision"]
    assert errors_off(estimate(ds, RISK, "x"), TRUE_RISK) > 4


def test_a_time_without_noise_is_as_precise_as_it_is_said_to_be():
    """Rounded up to the step, it is often the same at dt and at dt/2."""
    for rate in (0.33, 0.41, 0.57):
        experiment = {
            "drift": {"x": "-k*x"},
            "parameters": {"k": rate},
            "initial": {"x": 100},
            "persistence": {"threshold": 1},
            "run": {"t_end": 20, "paths": 1},
            "precision": {"restricted_mean_extinction_time": 0.002},
        }
        ds = run_bare(experiment)
        assert "was reached with 1 path," in ds.attrs["precision"]
        assert ds.extinction_time.item() == pytest.approx(np.log(100) / rate, abs=0.002)


def test_a_percentage_of_a_risk_that_was_never_seen():
    ds = run_bare(changed(DECLINE, run={"t_end": 1, "paths": 100}, precision={RISK: "50%"}))
    assert "no loss was seen, so raise paths" in ds.attrs["precision"]


def test_the_goal_can_be_taken_away_from_a_finished_store(tmp_path):
    experiment = gbm(0.1, 0.1, t_end=1)
    first = run_bare(experiment | {"precision": {"final_mean": 0.005}}, out=tmp_path).load()
    later = run_bare(experiment, out=tmp_path)
    assert "precision" not in later.attrs
    assert np.array_equal(later.final, first.final)


@pytest.mark.parametrize(
    ("precision", "message"),
    [
        ({"final_maen": 1}, "did you mean 'final_mean'"),
        ({"final_mean": 0}, r"precision\.final_mean"),
        ({"final_mean": "-1%"}, r"precision\.final_mean"),
        ({"final_mean": "x"}, "cannot be used here"),
        ({"final_mean": {"z": 1}}, r"precision\.final_mean\.z"),
    ],
)
def test_bad_goals(precision, message):
    with pytest.raises(ensembles.ExperimentError, match=message):
        ensembles.load(changed(DECLINE, precision=precision))
