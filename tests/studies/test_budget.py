import numpy as np
import pytest

import ensembles
from ensembles.studies import budget, step_check
from tests.helpers import NO_STUDIES, changed, estimate, gbm


def test_a_larger_budget_covers_more_points_and_keeps_the_paths(tmp_path, monkeypatch):
    monkeypatch.setattr(step_check, "STEP_CHECK", budget.Share(0.045, 0))
    experiment = gbm("a", 0.3, paths=40, t_end=1, dt=0.1) | {
        "sweep": {"a": np.linspace(-1, 0, 20)},
        "analysis": NO_STUDIES | {"step_check": True},
    }
    thin = ensembles.run(experiment, tmp_path).load()
    assert "larger budget in [analysis]" in thin.attrs["notes"]
    assert np.isnan(estimate(thin, "final_mean_bias", "x")).any()
    whole = ensembles.run(changed(experiment, analysis={"budget": 20}), tmp_path)
    assert "budget" not in whole.attrs["notes"]
    assert np.isfinite(estimate(whole, "final_mean_bias", "x")).all()
    assert np.array_equal(whole.final, thin.final)


def test_a_budget_cannot_be_lowered():
    with pytest.raises(ensembles.ExperimentError, match=r"analysis\.budget.*from 1"):
        ensembles.run(gbm(1, 1, t_end=1, dt=0.1) | {"analysis": {"budget": 0.5}})
