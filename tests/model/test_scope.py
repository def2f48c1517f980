import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ensembles
from ensembles.model.algebra import derivative
from ensembles.model.numeric import NumpyFunction
from ensembles.model.scope import TIME
from tests.helpers import SMALL_FILE, run_bare, system_of


def drift(text):
    model = system_of({"drift": {"x": text}}).skeleton
    return model.drift[0], model.state[0]


def value(text, x=3.0):
    expression, symbol = drift(text)
    return NumpyFunction([expression])({symbol: x, TIME: 0.5})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9), ("2^x^2", 512), ("2*x^-1", 2 / 3), ("x/2/3", 0.5), ("x - 1 - 1", 1),
        ("x^0.5", math.sqrt(3)), ("x⁻²", 1 / 9), ("pi*t", math.pi / 2), ("1 < x <= 3", 1),
        ("x > 3 or not x == 3", 0), ("x != 2 and x >= 3", 1), ("where(x > 5, 1/(x - 3), 7)", 7),
        ("min(x, 2, 4) + max(x, 0)", 5), ("abs(1 - x)*tanh(0)", 0), ("log(exp(x))", 3),
    ],
)  # fmt: skip
def test_expressions_mean_what_mathematics_says(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "x^x",
        "sqrt(x)*exp(-x)",
        "sin(x)/cos(x)^2",
        "tanh(log(x))",
        "abs(1 - x)",
        "min(x^2, 20)*max(x, 1)",
        "where(x > 1, x^3, 0)",
        "(x/2)^1.7",
    ],
)
def test_derivatives_match_finite_differences(text):
    expression, x = drift(text)
    slope = NumpyFunction([derivative(expression, x)])({x: 3.0})[0]
    assert slope == pytest.approx((value(text, 3 + 1e-6) - value(text, 3 - 1e-6)) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2x", r"write 2\*x\n    2x\n     \^"),
        ("x(1 - x)", r"write x\*\("),
        ("0,5*x", "decimal point, not a comma: 0.5"),
        ("xx", r"x\*x"),
        ("9**9**9", "not a finite"),
        ("x + 1/0", "not a finite"),
        ("sqrt(-1)*x", "not a finite"),
        ("(((2*x)^64)^64)^64", "not a finite"),
        ("__import__('os').getcwd()", "syntax error"),
        ("x.real", "syntax error"),
        ("eval(x)", "unknown function"),
        ("eq(x)", r"eq\(\) cannot"),
    ],
)
def test_what_is_ambiguous_or_unsafe_is_refused(text, advice):
    with pytest.raises(ensembles.ExperimentError, match=advice):
        drift(text)


def test_names_do_not_change_a_single_bit():
    def finals(s, e, i, n, b, g, lam, beta):
        return run_bare(
            {
                "drift": {
                    s: f"{lam} - {b}*{s}*{i}/{n} - {beta}*{s}",
                    e: f"{b}*{s}*{i}/{n} - {g}*{e}",
                    i: f"{g}*{e} - {lam}*{i}",
                },
                "parameters": {n: 100, b: 0.7, g: 0.3, lam: 0.2, beta: 0.01},
                "noise": {"kind": "multiplicative", "intensity": 0.1},
                "initial": {s: 90, e: 5, i: 5},
                "run": {"paths": 20, "t_end": 5, "dt": 0.1},
            }
        ).final.values

    plain = finals("z3", "z2", "z1", "p9", "p8", "p7", "p6", "p5")
    assert np.array_equal(finals("S", "E", "I", "N", "beta", "gamma", "lambda", "β"), plain)
    assert np.array_equal(finals("t", "pi", "e", "exp", "in", "is", "None", "eq"), plain)


PIECES = [
    *[
        "x",
        "a",
        "t",
        "0",
        "1",
        "2.5",
        "1e308",
        "1e-400",
        "+",
        "-",
        "*",
        "/",
        "^",
        "(",
        ")",
        ",",
        "<",
        "==",
        "²",
        "−",
    ],
    " and ",
    "not ",
]
PIECES += [f"{name}(" for name in ("exp", "log", "sqrt", "min", "where", "eq")]


@settings(derandomize=True, max_examples=1500, deadline=None, database=None)
@given(st.text(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_any_expression_gives_a_model_or_a_clear_error(text):
    try:
        assert ensembles.load({"drift": {"x": text}, "parameters": {"a": 1}}).spec.species == ("x",)
    except ensembles.ExperimentError as error:
        assert str(error).startswith("experiment: drift.x: ")


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(
    st.integers(0, len(SMALL_FILE)),
    st.integers(0, 8),
    st.binary(max_size=6) | st.text('[]{}="\n.,1x', max_size=6).map(str.encode),
)
def test_any_damaged_file_gives_a_model_or_a_clear_error(tmp_path_factory, start, cut, insert):
    path, data = tmp_path_factory.getbasetemp() / "damaged.toml", SMALL_FILE.encode()
    path.write_bytes(data[:start] + insert + data[start + cut :])
    with contextlib.suppress(ensembles.ExperimentError):
        assert ensembles.load(path).spec.species
