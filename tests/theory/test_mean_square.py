import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import ensembles
from ensembles.theory import mean_square
from ensembles.theory.linearisation import Linearisation
from tests.helpers import changed, gbm, run_bare

HIGHAM = gbm(-3, "sqrt(3)", t_end=1, dt=0.25)


def test_example_2_and_theorem_7():
    analysis = ensembles.analyze({"model": "crowding"})
    assert analysis.ms_rate[-1] == pytest.approx(0.024397, abs=1e-6)
    assert np.isnan(analysis.ms_rate[:2]).all()
    assert analysis.exact_noise_limit.sel(intensity="sigma2") == pytest.approx(0.132230, abs=1e-6)
    assert analysis.sufficient_noise_limit.sel(intensity="sigma2") == pytest.approx(
        0.069250, abs=1e-6
    )


def test_highams_step_limits():
    analysis = ensembles.analyze(HIGHAM)
    assert analysis.ms_rate.item() == pytest.approx(-3)
    *first_order, second_order = analysis.step_limit.values
    assert first_order == pytest.approx([1 / 3, 2 / 9])
    # The mean square of 1 + a + a²/2 + b(1 + a)z + b²(z² − 1)/2, with a = −b² = −3 dt.
    a = np.polynomial.Polynomial([0, -3])
    gain = (1 + a + a**2 / 2) ** 2 - a * (1 + a) ** 2 + a**2 / 2
    assert second_order == pytest.approx((gain - 1).roots().real.max())
    assert ensembles.analyze(
        changed(HIGHAM, noise={"calculus": "stratonovich"})
    ).ms_rate.item() == pytest.approx(0, abs=1e-12)


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3))
def test_random_systems_against_the_moment_equations(seed, n, m):
    generator = np.random.default_rng(seed)
    j, b, root = (
        generator.normal(size=(n, n)),
        generator.normal(0, 0.5, (m, n, n)),
        generator.normal(size=(m, m + 2)),
    )
    rho = np.atleast_2d(np.corrcoef(root))
    linear = Linearisation(
        j[None],
        np.zeros((1, m, n)),
        b[None],
        np.linalg.cholesky(rho)[None],
        np.zeros((1, n)),
        False,
    )

    def slope(_, flat, shift=0):
        moment = flat.reshape(n, n)
        return (
            j @ moment
            + moment @ j.T
            + np.einsum("kl,kab,bc,ldc->ad", rho, b, moment, b)
            - shift * moment
        ).ravel()

    times, rate = np.array([0, 0.4, 0.8, 1]), mean_square.exact_rate(linear)[0]
    solved = solve_ivp(slope, (0, 1), np.eye(n).ravel(), t_eval=times, rtol=1e-10, atol=1e-12).y
    curve = mean_square.second_moment_curve(linear, np.eye(n)[None], times)[0]
    np.testing.assert_allclose(curve, np.trace(solved.reshape(n, n, -1)), rtol=1e-7)
    # With the rate taken out, the moments neither grow nor decay.
    late = solve_ivp(
        slope, (0, 200), np.eye(n).ravel(), "LSODA", [100, 200], args=(rate,), rtol=1e-8
    ).y
    assert np.log(np.trace(late.reshape(n, n, 2))) @ [-1, 1] / 100 == pytest.approx(0, abs=0.01)
    assert mean_square.diagonal_bound(linear)[0] >= rate - 1e-9
    assert mean_square.scheme_rate(linear, "euler_maruyama", 1e-7)[0] == pytest.approx(
        rate, abs=1e-4
    )


def test_the_exact_curve_is_what_a_linear_ensemble_does():
    sources = {"a": {"x": "0.3*(y - 1)", "y": "0.2*(x - 2)"}, "b": {"y": "0.3*(y - 1)"}}
    experiment = {
        "drift": {"x": "-(x - 2) + 0.5*(y - 1)", "y": "-(x - 2) - 0.3*(y - 1)"},
        "noise": {"sources": sources, "correlation": 0.7, "calculus": "stratonovich"},
        "initial": {"x": 2.5, "y": 1.5},
        "run": {"paths": 20000, "t_end": 2, "dt": 0.001, "save_every": 1, "at_zero": "allow"},
    }
    ds = run_bare(experiment, "stability").isel(time=[1, 2])
    assert (abs(ds.mean_square_deviation - ds.mean_square_linear) < 4 * ds.mean_square_error).all()
    uncorrelated = run_bare(
        changed(experiment, noise={"correlation": 0}, run={"paths": 1}), "stability"
    )
    assert (
        abs(ds.mean_square_deviation - uncorrelated.mean_square_linear) > 4 * ds.mean_square_error
    ).any()


def test_the_rate_of_weak2_is_that_of_its_paths_at_a_long_step():
    experiment = gbm(-1, 0.7, t_end=1.6, dt=0.8, paths=100_000, keep_paths=0, scheme="weak2")
    squares = run_bare(changed(experiment, run={"at_zero": "allow"})).final.values ** 2
    rates = ensembles.analyze(experiment).scheme_rate.sel(scheme=["weak2", "milstein"]).values
    own, other = abs(np.exp(1.6 * rates.ravel()) - squares.mean()) / stats.sem(squares.ravel())
    assert own < 4 < other
