import numpy as np
import pytest
from scipy import integrate, linalg, stats

from ensembles.errors import ExperimentError
from ensembles.model.chains import stationary_shares
from tests.helpers import changed, errors_off, estimate, run_bare

COLOURED = {
    "drift": {"n": "w*n"},
    "environment": {"w": {"kind": "ou", "mean": 0.1, "sd": 0.7, "rate": 2}},
    "initial": {"n": 1},
    "run": {"t_end": 4, "dt": 0.05, "save_every": 0.5, "paths": 20_000},
}
RATES = [[0, 0.7, 0.1], [0.2, 0, 0.9], [1.5, 0, 0]]
VALUES = [0.5, -0.3, 0.1]
SWITCHING = changed(
    COLOURED, environment={"w": {"kind": "switching", "values": VALUES, "rates": RATES}}
)
GENERATOR = np.array(RATES) - np.diag(np.sum(RATES, axis=1))
SHARES = linalg.null_space(GENERATOR.T)[:, 0] / linalg.null_space(GENERATOR.T).sum()
TABLE = {"kind": "table", "times": [0, 0.33, 1.7, 4], "values": [1, -0.5, 0.25, 0.1]}


@pytest.mark.parametrize("dt", [0.5, 0.05])
def test_an_ou_process_has_its_law_and_memory_at_any_step(dt):
    w = run_bare(changed(COLOURED, run={"dt": dt})).trajectory.sel(species="w").values
    for column in (0, -1):
        assert stats.kstest(w[:, column], stats.norm(0.1, 0.7).cdf).pvalue > 1e-3
    assert stats.kstest(w[:, -1], stats.norm(0.1, 0.75).cdf).pvalue < 1e-3
    assert np.corrcoef(w[:, -2], w[:, -1])[0, 1] == pytest.approx(np.exp(-1), abs=4 / len(w) ** 0.5)


@pytest.mark.parametrize("scheme", ["rk4", "milstein", "log_euler"])
def test_growth_under_coloured_noise_is_lognormal(scheme):
    final = run_bare(changed(COLOURED, run={"scheme": scheme, "dt": 0.01})).final.sel(species="n")
    variance = 2 * 0.7**2 / 2**2 * (2 * 4 - 1 + np.exp(-2 * 4))
    assert stats.kstest(np.log(final), stats.norm(0.4, variance**0.5).cdf).pvalue > 1e-4


@pytest.mark.parametrize("dt", [0.5, 0.1])
def test_switching_is_exact_even_where_it_switches_within_a_step(dt):
    dataset = run_bare(changed(SWITCHING, run={"dt": dt}))
    mean = SHARES @ linalg.expm(4 * (GENERATOR + np.diag(VALUES))).sum(axis=1)
    assert errors_off(estimate(dataset, "final_mean", "n"), mean) < 4
    assert errors_off(estimate(dataset, "final_mean", "n"), np.exp(4 * SHARES @ VALUES)) > 10
    assert errors_off(estimate(dataset, "time_average", "w"), SHARES @ VALUES) < 4
    assert set(np.unique(dataset.trajectory.sel(species="w"))) == set(VALUES)


def test_a_regime_may_be_given_at_the_start():
    dataset = run_bare(changed(SWITCHING, initial={"w": -0.3}, run={"t_end": 1}))
    assert errors_off(estimate(dataset, "final_mean", "w"), linalg.expm(GENERATOR)[1] @ VALUES) < 4


def test_stationary_shares_of_generated_chains():
    rates = 10 ** np.random.default_rng(0).uniform(-6, 6, (50, 5, 5)) * (1 - np.eye(5))
    shares = stationary_shares(rates)
    np.testing.assert_allclose(np.einsum("pi,pij->pj", shares, rates), shares * rates.sum(axis=2))
    assert np.isnan(stationary_shares(np.zeros((1, 2, 2)))).all()


@pytest.mark.parametrize("between", ["linear", "step"])
@pytest.mark.parametrize("repeat", [None, 4.5])
def test_a_table_is_followed_exactly_between_the_steps(between, repeat):
    table = TABLE | {"between": between} | ({"repeat": repeat} if repeat else {})
    t_end = 12 if repeat else 4
    dataset = run_bare(changed(COLOURED, environment={"w": table}, run={"t_end": t_end}))

    def value(t):
        if between == "step":
            row = np.searchsorted(TABLE["times"], t % (repeat or 9), side="right") - 1
            return np.array(TABLE["values"])[row]
        return np.interp(t, TABLE["times"], TABLE["values"], period=repeat)

    corners = [t + k * 4.5 for t in TABLE["times"] for k in range(3)]
    area = integrate.quad(value, 0, t_end, points=[t for t in corners if t < t_end])[0]
    assert estimate(dataset, "final_mean", "n")[0] == pytest.approx(np.exp(area), rel=1e-5)
    assert estimate(dataset, "time_average", "w")[0] == pytest.approx(area / t_end, rel=1e-9)
    np.testing.assert_allclose(
        dataset.state_mean.sel(species="w"), value(dataset.time.values), atol=1e-12
    )


def test_the_numbers_of_an_environment_can_be_swept():
    environment = {"w": TABLE | {"values": ["a", "a", "2*a", "2*a"], "between": "step"}}
    dataset = run_bare(changed(COLOURED, environment=environment, sweep={"a": [0.1, 0.2]}))
    truth = np.exp(np.array([0.1, 0.2]) * (1.7 + 2 * 2.3))
    np.testing.assert_allclose(estimate(dataset, "final_mean", "n")[:, 0], truth, rtol=1e-6)


def test_a_map_feels_each_kind():
    experiment = {
        "map": {"n": "n*exp(w + r + s)"},
        "environment": {
            "w": COLOURED["environment"]["w"],
            "r": SWITCHING["environment"]["w"],
            "s": TABLE | {"times": [0, 1, 2, 3], "repeat": 4},
        },
        "initial": {"n": 1},
        "run": {"t_end": 3, "paths": 20_000},
    }
    logs = np.log(run_bare(experiment).final.sel(species="n").values)
    assert stats.ttest_1samp(logs, 3 * (0.1 + SHARES @ VALUES) + 0.75).pvalue > 1e-3
    centred = np.array(VALUES) - SHARES @ VALUES
    lags = abs(np.subtract.outer(range(3), range(3))).ravel()
    variance = sum(
        0.49 * np.exp(-2 * k) + (SHARES * centred) @ linalg.expm(k * GENERATOR) @ centred
        for k in lags
    )
    assert logs.var() == pytest.approx(variance, rel=4 * (2 / len(logs)) ** 0.5)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"kind": "ou", "sd": -1, "rate": 1}, r"environment\.w\.sd.*negative"),
        ({"kind": "ou", "sd": 1}, "needs the key 'rate'"),
        ({"kind": "switching", "values": [1, 2], "rates": [[0, -1], [1, 0]]}, "rates.*negative"),
        ({"kind": "switching", "values": [1, 2], "rates": [[0.9, 0.1], [1, 0]]}, "not probab"),
        ({"kind": "switching", "values": [1, 2], "rates": [[0, 0], [0, 0]]}, "no one stationary"),
        ({"kind": "switching", "values": [1] * 33, "rates": [[1] * 33] * 33}, "limit of 32"),
        (TABLE | {"times": [0, 2, 1, 4]}, "must rise, but 1 follows 2"),
        (TABLE | {"times": [0, 1, 2, 3]}, "ends at 3, before t_end = 4"),
        (TABLE | {"times": [1, 2, 3, 4]}, "begins at 1"),
        (TABLE | {"repeat": 2}, "at least the span"),
    ],
)
def test_bad_environments_are_refused(entry, message):
    with pytest.raises(ExperimentError, match=message):
        run_bare(changed(COLOURED, environment={"w": entry}))
