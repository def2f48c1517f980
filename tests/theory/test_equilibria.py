import numpy as np
import pytest

import ensembles
from tests.helpers import EXAMPLE_1, EXAMPLE_4, changed, run_bare

SHORT = {"paths": 1, "t_end": 0.01, "dt": 0.01}
TRANSITIONS = {
    "drift": {
        "x": "x*(1 - x/K1) + (a - b*y)/(1 + d*y)*x*y/K1",
        "y": "y*(1 - y/K2) + (c - b*x)/(1 + d*x)*x*y/K2",
    }
}


def interior(experiment):
    analysis = ensembles.analyze(experiment)
    return analysis.isel(equilibrium=(analysis.state > 0).all("species").values)


def crowding(**parameters):
    return {"model": "crowding", "parameters": parameters}


def test_example_4_spans_five_orders_of_magnitude():
    analysis = ensembles.analyze(crowding(**EXAMPLE_4))
    assert analysis["kind"].values.tolist() == ["saddle", "saddle", "source", "saddle", "sink"]
    np.testing.assert_allclose(
        analysis.state[:3], [[0, 0], [500, 0], [0.00879, 0.04584]], atol=1e-5
    )
    np.testing.assert_allclose(
        analysis.state[3:], [[81.9137, 109.0935], [417.9748, 109.1915]], atol=5e-5
    )
    assert "heuristic" not in analysis.attrs["notes"]
    np.testing.assert_allclose(
        interior(crowding(**EXAMPLE_4 | {"beta": 0.514})).state, [[0.00458, 0.0239]], atol=1e-5
    )


def test_examples_1_to_3():
    first = interior(crowding(**EXAMPLE_1, beta=1.8))
    np.testing.assert_allclose(first.state, [[1.808883, 5.058518]], atol=1e-6)
    assert first.eigenvalues.real.sum() == pytest.approx(0.03292, abs=1e-5)
    np.testing.assert_allclose(interior(crowding()).state, [[39.927709, 9.399746]], atol=1e-6)
    assert [interior(crowding(gamma=g)).stable.item() for g in (0.01, 0.1, 0.2)] == [
        False,
        True,
        True,
    ]


def test_transitions_as_a_users_file():
    found = interior(
        TRANSITIONS | {"parameters": {"K1": 2, "K2": 3, "a": 3, "b": 1, "c": 2.5, "d": 0.2}}
    )
    np.testing.assert_allclose(
        found.state, [[0.383532, 3.753904], [2.749839, 2.556755], [3.545557, 0.830989]], atol=1e-6
    )
    assert found["kind"].values.tolist() == ["sink", "saddle", "sink"]


@pytest.mark.parametrize(
    ("k", "a", "d", "level", "interaction"),
    [(1, 1, 1, 1.420133, "mutualism"), (4, 0.5, 0.1, 3.488619, "competition")],
)
def test_the_interaction_at_the_sink(k, a, d, level, interaction):
    values = {
        f"{name}{i}": v for name, v in {"K": k, "a": a, "b": 0.2, "d": d}.items() for i in (1, 2)
    }
    found = interior({"model": "transitions", "parameters": values})
    np.testing.assert_allclose(found.state, [[level, level]], atol=1e-6)
    assert found.observed.sel(observable=interaction).item() == 1


def test_a_singular_origin_and_a_continuum_are_named():
    ratio = ensembles.analyze({"model": "ratio_dependent"})
    assert ratio["kind"].values.tolist() == ["singular", "saddle", "saddle", "saddle", "sink"]
    np.testing.assert_allclose(ratio.state[-1], [2 / 3, 4 / 9, 4 / 9])
    sir = ensembles.analyze({"drift": {"S": "-2*S*I", "I": "2*S*I - I"}})
    assert (sir["kind"].item(), sir.dimension.item(), sir.state[0, 1]) == ("continuum", 1, 0)


def test_a_search_that_is_not_exhaustive_says_so():
    analysis = ensembles.analyze({"map": {"n": "n*exp(1.5*(1 - n/1e6))"}})
    np.testing.assert_allclose(analysis.state, [[0], [1e6]])
    np.testing.assert_allclose(analysis.eigenvalues, [[np.exp(1.5)], [-0.5]])
    assert "heuristic" in analysis.attrs["notes"]


def test_high_degrees_fall_to_numerics():
    drift = {x: f"1 + {y}^40/(1 + {z}^37) - {x}^31 - {x}/2" for x, y, z in ("abc", "bca", "cab")}
    analysis = ensembles.analyze({"drift": drift})
    assert "heuristic" in analysis.attrs["notes"]
    assert np.isclose(analysis.state, 1).all(axis=1).any()


def test_the_reference_is_found_at_every_point_of_a_large_sweep():
    ds = run_bare(
        {
            "model": "crowding",
            "sweep": {"beta": {"from": 0.12, "to": 0.5, "points": 300}},
            "run": SHORT,
        }
    )
    x, y = ds.equilibrium.values.T
    assert y.min() > 0
    np.testing.assert_allclose(0.2 * (1 - x / 50), ds.beta * y / (10 + x), rtol=1e-9)
    np.testing.assert_allclose(
        0.628 * ds.beta * x / (10 + x), 0.06 + 0.05 * y / (0.5 + y), rtol=1e-9
    )


def test_an_ambiguous_or_missing_reference_is_named_with_the_candidates():
    two_sinks = {"model": "transitions", "initial": {"x": "eq(x)"}, "run": SHORT}
    with pytest.raises(
        ensembles.ExperimentError, match=r"ambiguous.*sink at x = 0.383532.*sink at x = 3.54556"
    ):
        ensembles.run(two_sinks)
    assert run_bare(two_sinks | {"equilibrium": {"near": {"x": 3.4}}}).initial[
        0, 0
    ] == pytest.approx(3.545557)
    with pytest.raises(
        ensembles.ExperimentError, match=r"at beta = 0.05; found: .*sink at x = 50, y = 0"
    ):
        ensembles.run({"model": "crowding", "sweep": {"beta": [0.2, 0.05]}})
    gone = changed(
        crowding(**EXAMPLE_4),
        sweep={"beta": [0.314, 0.514]},
        equilibrium={"near": {"x": 400, "y": 100}},
    )
    with pytest.raises(ensembles.ExperimentError, match=r"equilibrium.near: .* at beta = 0.514"):
        ensembles.run(gone)


@pytest.mark.parametrize(
    "experiment", [{"drift": {"x": "1 - exp(-x) - x"}}, {"map": {"x": "x*exp(-x)"}}]
)
def test_rounding_near_zero_makes_no_equilibria(experiment):
    assert ensembles.analyze(experiment).state.values.tolist() == [[0]]
