import numpy as np
import pytest

from tests.helpers import changed, errors_off, estimate, gbm, run_bare


def community(drift, intensity=0.05, **run):
    return {
        "drift": drift,
        "noise": {"kind": "multiplicative", "intensity": intensity},
        "initial": dict.fromkeys(drift, 0.3),
        "run": {"paths": 16, "t_end": 60, "dt": 0.05} | run,
    }


def test_the_crowding_models_rates_and_critical_noise():
    experiment = {
        "model": "crowding",
        "noise": {"kind": "multiplicative", "intensity": {"x": "sigma1", "y": "sigma2"}},
        "sweep": {"sigma1": [0.01, 0.3, 0.5], "sigma2": [0, 0.12, 0.24, 0.36]},
        "run": {"paths": 1, "t_end": 400, "dt": 0.05},
    }
    ds = run_bare(experiment, "invasion")
    rates = estimate(ds, "invasion_rate", "y")
    critical = ds.critical_sigma2.sel(criterion="invasion_rate", subject="y").values
    for estimates, truth in [
        (rates[:, 0], np.array([0.051985, 0.041453, 0.002870])),
        (critical, np.array([0.322443, 0.287935, 0.075757])),
    ]:
        # Four standard errors, and the last digit of the reference.
        assert (abs(estimates[:, 0] - truth) < np.ptp(estimates, axis=1) + 1e-6).all()
    # Without Itô's term, the rate would not move with sigma2.
    assert errors_off(rates[:, 2], rates[:, 0, 0]).min() > 10
    verdicts = ds.persistence_verdict.sel(sigma1=0.3, species="y")
    assert verdicts.values.tolist() == ["persists"] * 3 + ["dies out"]


def test_lotka_volterra_rate_and_mean():
    drift = {"x": "x*(1 - 0.5*x - 0.8*y)", "y": "y*(-0.4 + 0.6*x)"}
    experiment = community(
        drift,
        {"x": 0.4, "y": 0.3},
        scheme="log_milstein",
        paths=500,
        t_end=150,
        burn_in=50,
        dt=0.01,
    )
    ds = run_bare(experiment, "invasion")
    assert errors_off(estimate(ds, "invasion_rate", "y"), 0.6 * (1 - 0.08) / 0.5 - 0.4 - 0.045) < 4
    assert errors_off(estimate(ds, "time_average", "x"), (0.4 + 0.045) / 0.6) < 4
    assert errors_off(estimate(ds, "time_average", "x"), 0.4 / 0.6) > 4
    assert ds.boundary_community.values.tolist() == ["none", "x"]


def test_long_spells_below_the_threshold_do_not_decide_the_long_run():
    experiment = gbm("(r - x)", 1, scheme="log_euler", paths=200, t_end=500, dt=0.05) | {
        "sweep": {"r": [0.55, 0.45]}
    }
    ds = run_bare(experiment, "invasion")
    assert (estimate(ds, "extinction_probability", "x")[:, 0] > 0.5).all()
    assert ds.persistence_verdict.values.ravel().tolist() == ["persists", "dies out"]


@pytest.mark.parametrize(
    ("drift", "verdicts"),
    [
        ({"a": "a*(1 - a - 2*b)", "b": "b*(1 - b - 2*a)"}, ["undecided"] * 2),
        ({"a": "a*(1 - a - 0.5*b)", "b": "b*(1 - b - 2*a)"}, ["persists", "dies out"]),
        ({"a": "a*(1 - a - b)", "b": "b*(a - 0.2 - c)", "c": "c*(b - 0.3)"}, ["persists"] * 3),
        (
            {"a": "a*(1 - a - b)", "b": "b*(a - 0.2 - c)", "c": "c*(b - 2)"},
            ["persists", "persists", "dies out"],
        ),
        (
            {x: f"{x}*(1 - {x} - 0.6*{y} - 1.8*{z})" for x, y, z in ("abc", "bca", "cab")},
            ["undecided"] * 3,
        ),
    ],
    ids=["priority effect", "exclusion", "food chain", "starved top", "rock, paper, scissors"],
)
def test_verdicts(drift, verdicts):
    assert run_bare(community(drift), "invasion").persistence_verdict.values.tolist() == verdicts


def test_the_four_competition_states():
    sweep = {"alpha2": [0.5, 2], "beta1": [0.5, 2]}
    ds = run_bare(
        {"model": "ratio_dependent", "sweep": sweep, "run": {"paths": 1, "dt": 0.1}}, "invasion"
    )
    for name, other, axis in (("w", "alpha2", 0), ("v", "beta1", 1)):
        exact = np.expand_dims(1 / (1 + ds[other].values) - 0.5, 1 - axis) * np.ones((2, 2))
        np.testing.assert_allclose(estimate(ds, "invasion_rate", name)[..., 0], exact, atol=1e-9)


def test_an_inflow_keeps_a_species_until_it_is_switched_off():
    ds = run_bare(community({"x": "h - x*(0.1 + x)"}) | {"sweep": {"h": [0, 0.1]}}, "invasion")
    assert ds.persistence_verdict.values.ravel().tolist() == ["dies out", "persists"]
    assert ds.persistence_reason.sel(h=0.1).item() == "x has an inflow of its own."


@pytest.mark.parametrize("t_end", [50, 80])
def test_seasons_are_averaged_out(t_end):
    experiment = {"drift": {"x": "x*(-0.01 + sin(2*pi*t/40) - x)"}, "initial": {"x": 0.5}}
    ds = run_bare(experiment | {"run": {"paths": 1, "t_end": t_end, "dt": 0.1}}, "invasion")
    np.testing.assert_allclose(estimate(ds, "invasion_rate", "x"), -0.01, atol=1e-7)
    assert ds.persistence_verdict.item() == "dies out"


@pytest.mark.parametrize(
    ("experiment", "verdicts"),
    [
        (community({"x": "5*x*(x - 0.2)*(1 - x)"}, 0), ["undecided"]),
        (changed(community({"x": "x^3"}), initial={"x": 100}), ["undecided"]),
        (
            changed(
                community({"x": "x*(1 - x - y/2)", "y": "y*(1 - y - 1.5*x)"}), initial={"x": 0}
            ),
            ["absent", "persists"],
        ),
        (
            community({"x": "0.1*x*(1 - x/1e12)", "y": "y*(x/1e12 - 0.5 - y)"}, t_end=10),
            ["persists", "persists"],
        ),
    ],
    ids=["Allee effect", "unbounded", "never there", "prey still growing at t_end"],
)
def test_no_verdict_rests_on_a_broken_assumption(experiment, verdicts):
    assert run_bare(experiment, "invasion").persistence_verdict.values.tolist() == verdicts
