import pytest

import ensembles
from tests.helpers import EXAMPLE_1, EXAMPLE_4

QUIET = {"model": "crowding", "noise": {"kind": "none"}}


@pytest.mark.parametrize(
    ("experiment", "along", "expected"),
    [
        (
            QUIET | {"parameters": EXAMPLE_1},
            "beta=0.05:3",
            [("transcritical", 0.114650), ("hopf", 0.603893), ("hopf", 2.679064)],
        ),
        (QUIET | {"parameters": EXAMPLE_4}, "beta=0.2:0.6", [("fold", 0.345138)]),
        (QUIET, "gamma=0.005:0.25", [("hopf", 0.030228)]),
        ({"model": "crowding"}, "sigma2=0:0.3", [("mean_square", 0.132230)]),
        (
            {"model": "crowding_map"},
            ("beta", 0.05, 1),
            [("transcritical", 0.114650), ("neimark_sacker", 0.586535)],
        ),
        (
            {"map": {"x": "r*x*(1 - x)"}, "parameters": {"r": 2}},
            "r=0.5:3.9",
            [("transcritical", 1), ("flip", 3)],
        ),
        (
            {"map": {"x": "r*x*(1 - y)", "y": "x"}, "parameters": {"r": 1}},
            "r=0.3:2.1",
            [("transcritical", 1), ("neimark_sacker", 2)],
        ),
        (
            {
                "map": {"H": "H*exp(0.5*(1 - H) - a*P)", "P": "H*(1 - exp(-a*P))"},
                "parameters": {"a": 1},
            },
            "a=0.3:2.1",
            [("transcritical", 1)],
        ),
        (
            {"drift": {"x": "x*(1 - x) - h"}, "parameters": {"h": 0.1}},
            "h=0.05:0.45",
            [("fold", 0.25)],
        ),
        (
            {"drift": {"x": "x*(g - x)"}, "parameters": {"r": 0, "g": "2*r - 1"}},
            "r=0:1",
            [("transcritical", 0.5)],
        ),
    ],
)
def test_bifurcations(experiment, along, expected):
    analysis = ensembles.analyze(experiment, along)
    assert analysis.bifurcation_kind.values.tolist() == [kind for kind, _ in expected]
    assert analysis.bifurcation_value.values == pytest.approx(
        [value for _, value in expected], abs=1e-6
    )


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize(
    ("drift", "along", "expected"),
    [
        ("x*(1 - x)*(2 - c*x)", "c=1:5", [2]),
        ("x*(x - c)*(1 - x)", "c=0.2:2", [1]),
        # The two roots come close, and miss each other.
        ("x*((x - c)*(1 - x) + 1e-6)", "c=0.2:2", []),
    ],
)
def test_two_positive_equilibria_trade_stability(drift, along, expected, unit):
    equation = f"{unit}*{drift.replace('x', f'(n/{unit})')}"
    analysis = ensembles.analyze({"drift": {"n": equation}, "parameters": {"c": 3}}, along)
    assert analysis.bifurcation_kind.values.tolist() == ["transcritical"] * len(expected)
    assert analysis.bifurcation_value.values == pytest.approx(expected, rel=1e-6)
