import numpy as np
import pytest

import ensembles
from tests.helpers import ROOT, changed, errors_off, estimate, run_bare

CIRCLE = {
    "drift": {"x": "(x - 3)*g - 2*(y - 3)", "y": "(y - 3)*g + 2*(x - 3)"},
    "let": {"g": "1 - (x - 3)^2 - (y - 3)^2"},
    "initial": {"x": {"uniform": [2, 4]}, "y": {"uniform": [2, 4]}},
    "run": {"paths": 20, "t_end": 20, "dt": 0.01},
}


def test_the_basins_of_transitions():
    ds = ensembles.run(ROOT / "experiments/transitions_basins.toml")
    np.testing.assert_allclose(
        ds.attractor_low, [[0.383532, 3.753904], [3.545557, 0.830989]], atol=1e-6
    )
    assert errors_off(ds.attractor_share[1].values, 0.461) < 2
    assert np.array_equal(ds.attractor == 1, ds.final[:, 0] > 2)
    assert ds.observed.sel(observable="host_parasite").mean() > 0.999


@pytest.mark.parametrize("scheme", ["rk4", "adaptive"])
def test_a_cycle_with_its_period_and_range(scheme):
    ds = run_bare(changed(CIRCLE, run={"scheme": scheme}), "attractors")
    assert ds.attractor_kind.values.tolist() == ["cycle"]
    assert ds.attractor_period.item() == pytest.approx(np.pi, rel=1e-4)
    np.testing.assert_allclose(
        [ds.attractor_low[0], ds.attractor_high[0]], [[2, 2], [4, 4]], atol=1e-3
    )
    assert ds.attractor_share[0, 0] == 1


def test_a_map_has_a_fixed_point_then_cycles_then_chaos():
    experiment = {
        "map": {"x": "r*x*(1 - x)"},
        "sweep": {"r": [2.5, 3.2, 3.5, 3.9]},
        "initial": {"x": {"uniform": [0.1, 0.9]}},
    }
    ds = run_bare(experiment | {"run": {"paths": 50, "t_end": 500}}, "attractors")
    assert ds.attractor_kind.values[:, 0].tolist() == ["sink", "cycle", "cycle", ""]
    assert ds.attractor_period.values[1:3, 0].tolist() == [2, 4]
    assert estimate(ds, "unresolved_share")[:, 0].tolist() == [0, 0, 0, 1]


def test_a_slow_spiral_is_unresolved_and_no_cycle():
    ds = run_bare(changed(CIRCLE, let={"g": "-0.005"}), "attractors")
    assert ds.attractor_kind.values.tolist() == ["sink"]
    assert estimate(ds, "unresolved_share")[0] == 1


def test_the_rings_of_a_centre_are_no_attractors():
    assert (
        estimate(run_bare(changed(CIRCLE, let={"g": "0"}), "attractors"), "unresolved_share")[0]
        == 1
    )


def test_a_huge_bystander_hides_no_cycle():
    ds = run_bare(changed(CIRCLE, drift={"z": "1e6 - z"}, initial={"z": 1}), "attractors")
    assert ds.attractor_period.item() == pytest.approx(np.pi, rel=1e-4)
