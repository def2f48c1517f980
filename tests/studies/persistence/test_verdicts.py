"""Models of many kinds. Each rate is a closed form or a quadrature of a stationary density."""

import json

import numpy as np
import pytest

from ensembles.figures import invasion_graph
from ensembles.reporting.findings import findings
from ensembles.statistics.view import View
from tests.helpers import changed, estimate, run_bare
from validation.families import top_exponent

WORDS = {"P": "persists", "D": "dies out", "U": "undecided"}


def flow(drift, noise=None, kind="multiplicative", start=0.3, **tables):
    initial = start if isinstance(start, dict) else dict.fromkeys(drift, start)
    experiment = {"drift": drift, "initial": initial, "run": {"paths": 16, "t_end": 30, "dt": 0.02}}
    return changed(
        experiment | ({"noise": {"kind": kind, "intensity": noise}} if noise else {}), **tables
    )


def iterated(images, **tables):
    return {"map": images, "initial": dict.fromkeys(images, 0.3), "run": {"t_end": 50}} | tables


def circle(b):
    return {x: f"{x}*(1 - {x} - 0.5*{y} - {b}*{z})" for x, y, z in ("xyz", "yzx", "zxy")}


SEIR = {
    "S": "0.1 - 0.5*S*I - 0.1*S",
    "E": "0.5*S*I - 0.35*E",
    "I": "0.25*E - 0.3*I",
    "R": "0.2*I - 0.1*R",
}
SIS = {"S": "-b*S*I + 0.3*I", "I": "b*S*I - 0.3*I"}
DECIDED = {
    "Ivlev": (
        flow({"x": "x*(1 - x) - y*(1 - exp(-2*x))", "y": "y*((1 - exp(-2*x))/2 - 0.3)"}, 0.1),
        "PP",
        {"x": 0.995, "y": 0.5 * (1 - 1.01**-199) - 0.305},
    ),
    "SEIR, lost": (
        flow(SEIR, {"E": 0.5, "I": 0.5}),
        "PDDD",
        dict.fromkeys("EI", top_exponent(np.array([[-0.35, 0.5], [0.25, -0.3]]), np.full(2, 0.5))),
    ),
    "two sinks": (
        flow({"a": "a*(0.3 - a) + (b - a)/2", "b": "b*(0.3 - b) + (a - b)/2"}, 0.9),
        "PP",
        {"a": 0.072597},
    ),
    "a closed epidemic with noise on contact": (
        flow(SIS, {"b": 0.3}, "parameter", {"S": 0.9, "I": 0.1}, parameters={"b": 0.5}),
        "PP",
        {"I": 0.5 - 0.3 - 0.045},
    ),
    "chemostat": (
        flow(
            {
                "s": "0.3*(2 - s) - s/(1 + s)*x - s/(2 + s)*y",
                "x": "x*(s/(1 + s) - 0.3)",
                "y": "y*(s/(2 + s) - 0.3)",
            }
        ),
        "PPD",
        {"y": 3 / 17 - 0.3},
    ),
    "waning immunity, logistic hosts": (
        flow(
            {"S": "S*(1 - S - I - R) - 2*S*I + 0.1*R", "I": "2*S*I - 0.8*I", "R": "0.3*I - 0.2*R"}
        ),
        "PPP",
        {"I": 1.2},
    ),
    "a repelling cycle": (flow(circle(1.2), 0.1), "PPP", {"x": 0.4975}),
    "slow seasons": (
        flow({"x": "x*(1 + sin(2*pi*t)/2 - x - y/2)/20", "y": "y*(1 - y - 1.2*x)/20"}, start=0.001),
        "PD",
        {"x": 0.025, "y": -0.01},
    ),
    "school terms": (
        flow(
            {"S": "0.1*(1 - S) - b*S*I", "I": "b*S*I - 0.3*I"},
            let={"b": "0.1 + 0.3*(mod(t, 10) < 5)"},
        ),
        "PD",
        {"I": -0.05},
    ),
    "adaptive": (
        flow({"x": "x*(1 - x - y)", "y": "y*(x - 0.4)"}, run={"scheme": "adaptive", "paths": 1}),
        "PP",
        {"y": 0.6},
    ),
    "host and parasitoid": (
        iterated({"H": "H*exp(1 - H - 2*P)", "P": "H*(1 - exp(-2*P))"}),
        "PP",
        {"H": 1, "P": np.log(2)},
    ),
    "hosts that live for decades": (
        flow(
            {
                "S": "4e-5*(1e6 - S) - 3e-7*S*W",
                "I": "3e-7*S*W - 0.2*I",
                "U": "2e5 - 2e-7*U*I - 0.1*U",
                "W": "2e-7*U*I - 0.1*W",
            },
            start={"S": 1e6, "I": 10, "U": 2e6, "W": 0},
        ),
        "PPPP",
        {"I": 0.2, "W": 0.2},
    ),
    "two conserved totals": (
        flow(
            {
                "S": "0.2*I - 0.3*S*W",
                "I": "0.3*S*W - 0.2*I",
                "U": "0.1*W - 0.2*U*I",
                "W": "0.2*U*I - 0.1*W",
            },
            start={"S": 0.99, "I": 0.01, "U": 2, "W": 0},
        ),
        "PPPP",
        {"I": 0.2, "W": 0.2},
    ),
    "an outbreak that ends by itself": (
        flow(
            {"T": "-2.5e-5*T*V", "I": "2.5e-5*T*V - 4*I", "V": "0.0012*I - 3*V"},
            start={"T": 4e8, "I": 0, "V": 0.1},
        ),
        "UDD",
        {},
    ),
    "a closed SIR epidemic": (
        flow(
            {"S": "-0.3*S*I", "I": "0.3*S*I - 0.1*I", "R": "0.1*I"},
            start={"S": 1, "I": 1e-5, "R": 0},
        ),
        "UDU",
        {},
    ),
    "shares that sum to 1": (
        flow({"x": "x*(y - 3*x*y)", "y": "y*(2*x - 3*x*y)"}, start=0.5),
        "PP",
        {"x": 1, "y": 2},
    ),
    "Gompertz": (flow({"n": "n*log(5/n)"}, 0.5), "P", {}),
    "Leslie and Gower": (
        flow({"x": "x*(1 - x - y)", "y": "y*(1 - y/x)/2"}, 0.2),
        "PP",
        {"y": 0.48},
    ),
    "eight competitors": (
        flow(
            {
                x: f"{x}*({1 if x != 'h' else 0.1} - 0.8*{x} - 0.2*({'+'.join('abcdefgh')}))"
                for x in "abcdefgh"
            },
            0.1,
        ),
        "PPPPPPPD",
        {"h": 0.095 - 1.4 * 0.995 / 2.2},
    ),
}


@pytest.mark.parametrize(("experiment", "verdicts", "rates"), DECIDED.values(), ids=DECIDED)
def test_verdicts_and_rates(experiment, verdicts, rates):
    ds = run_bare(experiment, "invasion")
    assert ds.persistence_verdict.values.tolist() == [WORDS[letter] for letter in verdicts]
    for name, truth in rates.items():
        value, low, high = estimate(ds, "invasion_rate", name)
        # The whole interval is four standard errors wide.
        assert abs(value - truth) < high - low + 1e-6 < 0.1 * abs(truth)


def test_the_steps_bias_is_removed_along_a_cycle():
    drift = {
        "x": "x*(1 - x) - 5*x*y/(1 + 2*x)",
        "y": "5*x*y/(1 + 2*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
        "z": "0.1*y*z/(1 + 2*y) - 0.01*z",
    }
    ds = run_bare(flow(drift, run={"dt": 0.05}), "invasion")
    np.testing.assert_allclose(estimate(ds, "invasion_rate", "z"), 0.001752, atol=2e-5)


OPEN = {
    "a cycle as refuge": (
        flow({"x": "x*(x - 0.2)*(1 - x) - x*y", "y": "y*(x - 0.59)"}, start={"x": 0.6, "y": 0.16}),
        "the start decides",
    ),
    "noise that vanishes at capacity": (
        flow({"n": "r*n*(1 - n)"}, {"r": 0.7}, "parameter", 0.8, parameters={"r": 0.2}),
        "the start and chance decide",
    ),
    "an attracting cycle": (flow(circle(1.8), 0.1), "x → z → y → x"),
    "warming": (flow({"n": "n*(0.5 - 0.001*t - n)"}, 0.1), "not periodic"),
    "data that end": (flow({"n": "n*(0.3*(t < 30) - 0.2)"}, 0.02), "not periodic"),
    "a quota": (flow({"n": "n*(1 - n) - 0.1"}), "negative at zero"),
    "square-root noise": (flow({"n": "n*(1 - n)"}, 0.1, "demographic"), "in proportion"),
    "a neutral species": (flow({"n": "-n^2"}), "is zero"),
    "steps through zero": (
        flow({"n": "n*(3 - n)"}, 1.5, run={"dt": 0.2, "scheme": "euler_maruyama"}),
        "ended at exactly zero",
    ),
    "a map that overshoots": (iterated({"n": "4.2*n*(1 - n)"}), "went below zero"),
}


@pytest.mark.parametrize(("experiment", "reason"), OPEN.values(), ids=OPEN)
def test_undecided_with_the_true_reason(experiment, reason):
    ds = run_bare(experiment, "invasion")
    assert set(ds.persistence_verdict.values) == {"undecided"}
    assert all(reason in sentence for sentence in ds.persistence_reason.values)


def test_rates_are_not_averaged_over_two_attractors():
    drift = {"x": "-x*(x - 1)*(x - 2)*(x - 3)", "y": "y*(x - 1.5 - y)"}
    start = {"x": {"uniform": [0.5, 3.5]}, "y": 0.3}
    ds = run_bare(flow(drift, start=start), "invasion")
    assert ds.persistence_verdict.values.tolist() == ["persists", "undecided"]
    assert min(abs(estimate(ds, "invasion_rate", "y")[0] - rate) for rate in (-0.5, 1.5)) < 1e-6


def test_the_report_says_where_a_disease_is_lost_and_draws_the_graph():
    drift = {"S": "0.1 - 0.4*S*I - 0.1*S", "I": "0.4*S*I - 0.3*I", "R": "0.2*I - 0.1*R"}
    sweep = {"s": [0.1, 0.3, 0.5, 0.7]}
    ds = run_bare(flow(drift, {"S": 0.1, "I": "s"}, sweep=sweep), "invasion")
    assert f"I persists for s < {0.2**0.5:.3f}, and dies out beyond that" in findings(View(ds))[0]
    graph = json.loads(ds.invasion_graph.sel(s=0.1).item())
    assert [(c["name"], c["is_end"]) for c in graph["communities"]] == [
        ("S", False),
        ("S + I + R", True),
    ]
    assert graph["links"] == [{"from": 0, "to": 1, "is_sure": True}]
    assert [text.get_text() for text in invasion_graph(ds.sel(s=0.1)).texts] == [
        "S",
        "S + I + R",
        "",
    ]
