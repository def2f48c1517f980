import numpy as np
import pytest

from ensembles.workflow import box_statistics, finishing
from tests.helpers import SIR, SMALL, assert_same_bits, changed, estimate, run_bare

BISTABLE = {
    "drift": {"x": "x*(x - 1)*(3 - x)"},
    "initial": {"x": {"uniform": [0, 2]}},
    "run": {"paths": 150, "t_end": 20, "dt": 0.1},
}
NOISY = changed(SMALL, sweep=None, parameters={"sigma2": 0.7}, run={"paths": 300})
EPIDEMIC = changed(SIR, noise={"kind": "demographic"}, run=SMALL["run"])


@pytest.fixture
def short_slabs(monkeypatch):
    for module in (box_statistics, finishing):
        monkeypatch.setattr(module, "slab_paths", lambda _: 32)


@pytest.mark.parametrize("experiment", [NOISY, EPIDEMIC, BISTABLE])
def test_the_pieces_change_no_bit(experiment, short_slabs, request):
    whole = run_bare(experiment, "attractors", workers=1)
    request.getfixturevalue("tiny_blocks")
    for workers in (1, 3):
        assert_same_bits(run_bare(experiment, "attractors", workers=workers), whole)


def test_slabs_add_up_to_the_statistics_of_all_paths(short_slabs):
    ds = run_bare(NOISY)
    final, lost = ds.final.values, np.isfinite(ds.extinction_time.sel(species="y").values)
    assert 0 < lost.mean() < 1
    assert estimate(ds, "extinction_probability", "y")[0] == pytest.approx(lost.mean())
    assert estimate(ds, "final_mean", "y")[0] == pytest.approx(final[:, 1].mean(), rel=1e-13)
    np.testing.assert_allclose(ds.final_covariance, np.cov(final.T), rtol=1e-12)
