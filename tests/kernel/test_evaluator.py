"""Compiled arithmetic against NumPy, in units of the last place."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ensembles.kernel.elementary import LARGEST_ANGLE
from ensembles.kernel.evaluator import evaluate
from ensembles.model import functions as fn
from ensembles.model.algebra import jacobian
from ensembles.model.numeric import NumpyFunction
from tests.helpers import system_of

A, B = sp.symbols("a b")
EDGES = np.array(
    [
        0,
        5e-324,
        1e-310,
        2.3e-308,
        1e-20,
        0.5,
        1,
        2,
        3,
        709.7,
        710,
        745,
        2.0**53,
        1.7e308,
        np.inf,
        np.nan,
    ]
)
EDGES = np.concatenate([EDGES, -EDGES])
RANDOM = np.random.default_rng(0)
WIDE = np.concatenate([
    EDGES, RANDOM.uniform(-750, 750, 50_000), RANDOM.normal(1, 1, 50_000),
    np.arange(2000) * np.pi / 2,
    RANDOM.choice([-1, 1], 50_000) * 10 ** RANDOM.uniform(-323, 308, 50_000),
])  # fmt: skip


def assert_within(ulps, expression, **values):
    values = {sp.Symbol(name): np.asarray(value, float) for name, value in values.items()}
    ours = evaluate((expression,), values, len(values[A]))[0]
    theirs = NumpyFunction([expression])(values)[:, 0]
    finite = np.isfinite(theirs)
    np.testing.assert_array_equal(ours[~finite], theirs[~finite])
    assert (
        abs(ours[finite] - theirs[finite])
        <= ulps * np.spacing(abs(theirs[finite]) / 2) * 2 + ulps * 5e-324
    ).all()


@pytest.mark.parametrize(
    "function",
    [fn.Exp, fn.Expm1, fn.Log, fn.Log1p, fn.Log10, fn.Tanh, fn.Sqrt, fn.NoiseRoot, fn.Abs, fn.Not],
)
def test_functions_of_one_argument(function):
    assert_within(3, function(A), a=WIDE)


@pytest.mark.parametrize("function", [fn.Floor, fn.Ceil, fn.Sign])
def test_rounding_is_exact(function):
    assert_within(0, function(A), a=WIDE)


def test_log10_of_a_power_of_ten_is_whole():
    powers = np.array([float(f"1e{k}") for k in range(-300, 300)])
    assert evaluate((fn.Log10(A),), {A: powers}, 600)[0].tolist() == list(range(-300, 300))


def test_remainders_are_exact_or_nan():
    divisors = RANDOM.choice([-7, -0.1, 0.1, 1 / 3, 365], 50_000)
    whole_turns = RANDOM.integers(-1000, 1000, 50_000) * divisors
    for dividends in (RANDOM.normal(0, 1e4, 50_000), whole_turns):
        assert_within(0, fn.Mod(A, B), a=dividends, b=divisors)
    beyond = {A: np.array([1e20, 1, np.inf]), B: np.array([3.0, 0, 1])}
    assert np.isnan(evaluate((fn.Mod(A, B),), beyond, 3)).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x % 5/2", lambda x: 2 * x % 5 / 2),
        ("1 + -x % 3 % 2", lambda x: 1 + -x % 3 % 2),
        ("mod(x, -2) + floor(x)*ceil(x)", lambda x: x % -2 + np.floor(x) * np.ceil(x)),
        ("sign(x - 4)*log10(x)", lambda x: np.sign(x - 4) * np.log10(x)),
        ("log1p(1e-20*x)/expm1(-1e-20*x)", lambda x: -1 + 0 * x),
    ],
)
def test_functions_as_written_and_their_slopes(text, expected):
    model, x = system_of({"drift": {"x": text}}).skeleton, RANDOM.uniform(0.1, 9, 50)
    [[slope]] = jacobian(model.drift, model.state)
    value, slope = evaluate((*model.drift, slope), {model.state[0]: x}, 50)
    np.testing.assert_allclose(value, expected(x), rtol=1e-13)
    np.testing.assert_allclose(slope, (expected(x + 1e-7) - expected(x - 1e-7)) / 2e-7, atol=1e-6)


@pytest.mark.parametrize("function", [fn.Sin, fn.Cos])
def test_trigonometry_is_accurate_or_nan(function):
    assert_within(3, function(A), a=WIDE[~(np.isfinite(WIDE) & (abs(WIDE) > LARGEST_ANGLE))])
    assert np.isnan(evaluate((function(A),), {A: np.array([1e20])}, 1)).all()


@pytest.mark.parametrize(
    "function", [fn.Power, fn.Min, fn.Max, fn.Less, fn.AtMost, fn.Equal, fn.And, fn.Or]
)
def test_functions_of_two_arguments_at_the_edges(function):
    a, b = np.meshgrid(EDGES, EDGES)
    assert_within(3, function(A, B), a=a.ravel(), b=b.ravel())


def test_powers_up_to_overflow():
    base = np.concatenate([10 ** RANDOM.uniform(-300, 300, 50_000), RANDOM.uniform(0.5, 2, 50_000)])
    assert_within(3, fn.Power(A, B), a=base, b=RANDOM.uniform(-740, 709, len(base)) / np.log(base))


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=40))
def test_any_floats(pairs):
    a, b = np.array(pairs).T
    for expression in (fn.Exp(A), fn.Log(A), fn.Tanh(A), fn.Power(A, B), A * B, A - B):
        assert_within(3, expression, a=a, b=b)


# Positive and free of cancellation, so that rounding errors only add up.
POSITIVE = st.recursive(
    st.sampled_from(["x", "y", "k", "0.3", "2"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "({} + {})",
                "{}*{}",
                "{}/({})",
                "sqrt({})",
                "({})^5",
                "max({}, {})",
                "tanh({})",
                "({})^-2",
                "where(x < y, {}, {})",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(POSITIVE)
def test_compiled_expressions(text):
    system = system_of({"drift": {"x": text, "y": "k"}, "parameters": {"k": 1}})
    model, points = system.skeleton, np.random.default_rng(1).uniform(0.5, 2, (2, 50))
    values = dict(zip(model.state, points, strict=True)) | {system.parameters["k"]: 1.7}
    ulps = 4 * 5 ** text.count("^") + 2 * text.count("(")
    np.testing.assert_allclose(
        evaluate(model.drift, values, 50).T,
        NumpyFunction(model.drift)(values),
        rtol=ulps * 2.0**-52,
    )


def test_a_ratio_is_zero_at_the_origin_and_exact_near_it():
    tiny = np.array([0, 1e-200, 1])
    assert evaluate((A * B / (A + B),), {A: tiny, B: tiny}, 3)[0].tolist() == [0, 5e-201, 0.5]
    assert evaluate((B / A,), {A: tiny, B: np.ones(3)}, 3)[0, 0] == np.inf
