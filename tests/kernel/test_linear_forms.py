from unittest.mock import patch

import numpy as np
import pytest
import sympy as sp

from ensembles.kernel import lowering
from ensembles.kernel.evaluator import evaluate
from ensembles.kernel.linear_forms import linear_forms_in
from ensembles.model.numeric import NumpyFunction
from tests.helpers import changed, community, run_bare

X = sp.symbols("x:7")
A, B = sp.symbols("a b")
ROW = sp.Add(*((i - 2.5) * x for i, x in enumerate(X)))
MIXED = A * B + A * X[0] - B * X[0] + X[1] * X[2] + X[3] / (20 + ROW) + sum(X)


def test_forms_are_found_inside_one_another():
    outer, inner = linear_forms_in([MIXED, A + X[0]], lambda e: not e.has(*X))
    assert (outer.constant, outer.coefficients[X[0]]) == (A * B, A - B + 1)
    assert set(outer.rest) == {X[1] * X[2], X[3] / (20 + ROW)}
    assert inner.whole == 20 + ROW


def test_long_sums_follow_numpy_at_infinity_and_nan_too():
    points = np.random.default_rng(0).uniform(0.5, 2, (7, 40))
    points[5, :4] = np.inf, -np.inf, np.nan, 0
    values = dict(zip(X, points, strict=True)) | {A: 1.7, B: 0.3}
    expressions = (MIXED, 20 + ROW)
    np.testing.assert_allclose(
        evaluate(expressions, values, 40).T, NumpyFunction(expressions)(values), rtol=2.0**-49
    )


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"space": {"size": 1, "cells": 3}},
        {"initial": {"x0": "c*x1 + x2 + x3 + x4 + x5 + x6", "x1": {"uniform": [0.1, 0.9]}}},
    ],
)
def test_a_swept_coefficient_gives_the_bits_of_a_run_of_its_own(tables):
    experiment = changed(community(8, scheme="log_euler"), **tables)
    experiment["drift"]["x2"] = experiment["drift"]["x2"].replace("(1 -", "(r - c*x5 -")
    swept = run_bare(changed(experiment, sweep={"c": [0.1, 0.7]}, parameters={"r": 1.1}))
    alone = run_bare(changed(experiment, parameters={"c": 0.7, "r": 1.1}))
    assert np.array_equal(swept.trajectory.sel(c=0.7), alone.trajectory)
    assert not np.allclose(swept.trajectory.sel(c=0.1), alone.trajectory)


def test_a_sum_has_the_same_bits_wherever_it_is_first_needed():
    """A species at zero has its drift worked out early, and some blocks may have no such path."""
    experiment = changed(community(8), sweep={"start": [0, 0.2]}, initial={"x6": "start"})
    alone = run_bare(changed(experiment, sweep=None, parameters={"start": 0.2}))
    assert np.array_equal(run_bare(experiment).trajectory.sel(start=0.2), alone.trajectory)


def test_rows_summed_in_a_loop_have_the_bits_of_rows_written_out():
    """A swept coefficient cannot go in the loop's table, so its rows are written out."""
    experiment = community(13, scheme="log_euler")
    experiment["drift"]["x2"] = experiment["drift"]["x2"].replace("(1 -", "(1 - c*x5 -")
    with patch.object(lowering, "sum_in_a_loop", wraps=lowering.sum_in_a_loop) as looped:
        alone = run_bare(changed(experiment, parameters={"c": 0.7}))
    assert sum(len(call.args[1]) for call in looped.call_args_list) >= 13
    swept = run_bare(changed(experiment, sweep={"c": [0.1, 0.7]}))
    assert np.array_equal(swept.trajectory.sel(c=0.7), alone.trajectory)
