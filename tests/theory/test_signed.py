"""Equilibria, stability and bifurcations with auxiliary variables of any sign."""

import numpy as np
import pytest

import ensembles
from tests.helpers import run_bare


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("mean", [-0.7, 0, 0.4])
@pytest.mark.parametrize("response", ["exp(z/u)", "(1 + z/u)"])
def test_a_driver_at_any_level_in_any_units(response, mean, unit):
    analysis = ensembles.analyze(
        {
            "drift": {"n": f"n*({response} - n)"},
            "auxiliary": {"z": "2*(m*u - z)"},
            "parameters": {"m": mean, "u": unit},
        }
    )
    level = np.exp(mean) if "exp" in response else 1 + mean
    np.testing.assert_allclose(analysis.state, [[0, mean * unit], [level, mean * unit]], rtol=1e-9)
    np.testing.assert_allclose(analysis.eigenvalues[1].real, [-level, -2], rtol=1e-8)
    assert analysis.is_reference.values.tolist() == [False, True]


@pytest.mark.parametrize("seed", range(8))
def test_generated_communities_with_many_drivers(seed):
    random = np.random.default_rng(seed)
    count = 1 + seed % 6
    x, z = random.uniform(0.5, 2, count), random.normal(size=count) * (random.random(count) < 0.7)
    drift = {f"x{i}": f"x{i}*({x[i]}*exp(z{i} - {z[i]}) - x{i})" for i in range(count)}
    auxiliary = {
        f"z{i}": f"{z[i]} - z{i} + 0.1*({x[i - 1]} - x{(i - 1) % count})" for i in range(count)
    }
    analysis = ensembles.analyze({"drift": drift, "auxiliary": auxiliary})
    found = analysis.state.values[analysis.is_reference.values]
    np.testing.assert_allclose(found, [[*x, *z]], rtol=1e-8, atol=1e-12)


def test_every_root_of_a_trait_is_found_and_its_basins_too():
    experiment = {
        "drift": {"n": "n*(2 + z - n)"},
        "auxiliary": {"z": "z - z^3", "lived": "n"},
        "initial": {"n": 1, "z": {"uniform": [-1, 3]}, "lived": 0},
        "run": {"paths": 200, "t_end": 30, "dt": 0.02},
    }
    analysis = ensembles.analyze(experiment)
    assert analysis.state.values.tolist() == [[0, -1], [0, 0], [0, 1], [1, -1], [2, 0], [3, 1]]
    assert analysis.stable.values.tolist() == [False] * 3 + [True, False, True]
    assert "heuristic" not in analysis.attrs["notes"]
    ds = run_bare(experiment, "attractors")
    np.testing.assert_allclose(ds.attractor_low, [[1, -1, np.nan], [3, 1, np.nan]])
    assert np.array_equal(ds.attractor, ds.initial[:, 1] > 0)


@pytest.mark.parametrize(
    ("auxiliary", "kind"),
    [
        ({"z": "m - z^2"}, "fold"),
        ({"z": "z*(m - z)"}, "transcritical"),
        ({"z": "m*(z - m) - w", "w": "z - m"}, "hopf"),
    ],
)
def test_bifurcations_where_a_variable_is_zero(auxiliary, kind):
    experiment = {"drift": {"n": "2 + z - n"}, "auxiliary": auxiliary, "parameters": {"m": 0}}
    analysis = ensembles.analyze(experiment, ("m", -0.5, 0.7))
    assert analysis.bifurcation_kind.values.tolist() == [kind]
    assert analysis.bifurcation_value.item() == pytest.approx(0, abs=1e-7)


def test_a_branch_that_passes_through_zero_beside_a_species():
    fishery = {
        "drift": {"n": "n*(1 - n/100) - 0.05*E*n"},
        "auxiliary": {"E": "0.1*E*(2*0.05*n - c)"},
        "parameters": {"c": 4},
    }
    analysis = ensembles.analyze(fishery, "c=1:12")
    assert analysis.bifurcation_kind.values.tolist() == ["transcritical"]
    assert analysis.bifurcation_value.item() == pytest.approx(10)


def test_the_mean_square_rate_about_a_negative_equilibrium():
    experiment = {
        "drift": {"n": "n*(3 + z - n)"},
        "auxiliary": {"z": "-0.5*(z + 1)"},
        "noise": {"kind": "equilibrium", "intensity": {"z": 1.2}},
        "initial": {"n": 2, "z": -1.1},
        "run": {"paths": 4, "t_end": 1, "dt": 0.01},
    }
    ds = run_bare(experiment, "stability")
    assert ds.summary.sel(statistic="ms_rate_exact", subject="")[0] == pytest.approx(0.44)
    assert ds.stability_verdict.item() == "almost surely stable but not in mean square"
