import numpy as np
import pytest

from tests.helpers import gbm, run_bare


@pytest.mark.parametrize("paths", [300, 20_000])
def test_the_risk_at_each_level_is_the_share_of_minima_under_it(paths):
    experiment = gbm(-0.5, 1.5, paths=paths, t_end=3, dt=0.1, scheme="log_euler")
    data = run_bare(experiment | {"persistence": {"threshold": 1e-4}})
    shares = (data.continuous_minimum <= data.threshold_level).mean("path").squeeze()
    assert len(np.unique(shares)) > 8
    np.testing.assert_allclose(data.extinction_risk.squeeze()[:, 0], shares, rtol=1e-14)
