import numpy as np
import pytest

from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.helpers import changed, errors_off, estimate, events, run_bare
from validation.master_equation import Chain, random_network


def leaping(experiment, *studies, **run):
    usual = {"scheme": "tau_leap", "paths": 10_000, "keep_paths": 50}
    return run_bare(changed(experiment, run=usual | run), *studies)


@pytest.mark.parametrize("seed", [4, pytest.param(5, marks=pytest.mark.slow)])
def test_small_leaps_follow_the_master_equation_and_large_ones_stay_whole(seed):
    chain = Chain(network := random_network(seed))
    ds = leaping(network | {"sweep": {"dt": [0.002, 1]}}, t_end=1)
    off = errors_off(estimate(ds, "final_mean", chain.names), chain.moments(1)[0])
    assert off[0].max() < 4 < off[1].max()
    assert (ds.trajectory == ds.trajectory.round()).all()
    assert ds.minimum.min() == 0


def test_totals_are_kept_at_any_step():
    rivals = events(
        {"C": 1000, "I": 0, "pairs": 0},
        fall_ill=("0.8*C", {"C": -1, "I": 1}),
        pair=("C*(C - 1)/100", {"C": -2, "pairs": 1}),
    )
    final = leaping(rivals, t_end=5, dt=1, paths=200).final
    assert (final.sel(species=["C", "I", "pairs"]).values @ [1, 1, 2] == 1000).all()


def test_no_leap_passes_a_ceiling_in_a_rate():
    rates = ["9*n*(1 - n/20)", "9*n - 0.45*n^2", "9*max(0, 20 - n)", "90*(n < 20)", "90*(n <= 19)"]
    births = {f"birth{k}": (own.replace("n", f"n{k}"), {f"n{k}": 1}) for k, own in enumerate(rates)}
    births["arrival"] = ("20 - n0", {"n0": 1})
    ds = leaping(events({f"n{k}": 5 for k in range(5)}, **births), t_end=5, dt=0.5, paths=100)
    assert (ds.final == 20).all()
    assert (ds.zero_hits.mean("path") > 0.5).all()


def test_the_step_check_finds_the_bias_of_a_leap_on_coupled_paths():
    ds = leaping(events({"n": 400}, death=("n", {"n": -1})), "step_check", t_end=1, dt=0.1)
    bias = estimate(ds, "final_mean_bias", "n")
    assert errors_off(bias, 2 * 400 * (0.9**10 - 0.95**20)) < 4
    apart = (
        2 * 2**0.5 * estimate(ds, "final_sd", "n")[0] / estimate(ds, "step_check_paths")[0] ** 0.5
    )
    assert (bias[2] - bias[0]) / 1.96 < apart / 3
    assert "The step is too large" in cautions(View(ds))[0]


def test_events_beside_drift_and_noise():
    experiment = events({"n": 0, "food": 5}, arrival=("food*exp(w)", {"n": 1})) | {
        "drift": {"food": "-food"},
        "noise": {"kind": "multiplicative", "intensity": {"food": 0.3}},
        "environment": {"w": {"kind": "ou", "mean": 0, "sd": 0.5, "rate": 1}},
    }
    ds = leaping(experiment, t_end=2, dt=0.005)
    arrivals, mean = estimate(ds, "final_mean", "n"), 5 * (1 - np.exp(-2))
    assert errors_off(arrivals, mean * np.exp(0.125)) < 4 < errors_off(arrivals, mean)
    assert errors_off(estimate(ds, "final_sd", "food"), 5 * np.exp(-2) * np.expm1(0.18) ** 0.5) < 4


@pytest.mark.parametrize("scheme", ["gillespie", "tau_leap"])
def test_a_die_off_stops_at_zero_and_is_named(scheme):
    herd = events(
        {"n": 100},
        crash=(0.3, {"n": -50}),
        birth=("3*n", {"n": 1}),
        crowding=("3*n^2/100", {"n": -1}),
    )
    chain, ds = Chain(herd, 200), leaping(herd, scheme=scheme, t_end=5, dt=0.005)
    risk, truth = (
        estimate(ds, "extinction_probability", "n"),
        chain.risk(5, chain.states[:, 0] == 0),
    )
    assert errors_off(risk, truth) < 4 < errors_off(risk, 1.5 * truth)
    [warning] = cautions(View(ds))
    assert "The event crash asked for more of n" in warning
    assert "(n >= 50)" in warning
    herd["events"]["crash"]["rate"] = "0.3*(n >= 50)"
    assert not cautions(View(leaping(herd, scheme=scheme, t_end=5, dt=0.005, paths=1000)))
