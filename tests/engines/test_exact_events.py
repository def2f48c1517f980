import numpy as np
import pytest
from scipy import integrate, linalg, stats

import ensembles
from ensembles.engines.choice import EXACT_EVENTS
from ensembles.kernel.normals import Randomness
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.engines.test_state import started
from tests.helpers import SIR, assert_same_bits, changed, errors_off, estimate, events, run_bare
from validation.master_equation import Chain, random_network

EXACT = {"scheme": "gillespie", "paths": 20_000, "keep_paths": 0}


def exactly(experiment, t_end, **run):
    return run_bare(changed(experiment, run=EXACT | {"t_end": t_end} | run))


def assert_near(ds, statistic, subject, truth, wrong_by=1.05):
    estimated = estimate(ds, statistic, subject)
    assert errors_off(estimated, truth) < 4 < errors_off(estimated, wrong_by * truth)


@pytest.mark.parametrize("seed", range(4))
def test_generated_networks_follow_their_master_equations_in_any_unit_of_time(seed):
    network, unit = random_network(seed), 1e6 ** (seed % 3 - 1)
    chain = Chain(network)
    for event in network["events"].values():
        event["rate"] += f"/{unit}"
    ds = exactly(network, 0.4 * unit)
    final = ds.final.sel(species=chain.names).values
    places = {tuple(state): k for k, state in enumerate(chain.states)}
    counts = np.bincount([places[tuple(state)] for state in final], minlength=len(places))

    def p_value(time):
        expected = len(final) * chain.law(time)
        common = expected > 10
        pooled = ([*own[common], own[~common].sum()] for own in (counts + 1e-9, expected + 1e-9))
        return stats.chisquare(*pooled).pvalue

    assert p_value(0.5) < 1e-4 < p_value(0.4)


def test_an_epidemic_from_one_case():
    ds = exactly(changed(SIR, parameters={"N": 1000}), 500)
    assert_near(ds, "final_mean", "S", 602.934)
    assert_near(ds, "final_sd", "S", 397.212)
    assert abs((ds.final.sel(species="S") >= 800).mean() - 0.502066) < 4 * 0.5 / 20_000**0.5
    assert (estimate(ds, "largest_total_change", "S")[0], cautions(View(ds))) == (0, [])


def test_extinction_times_and_averages_after_a_burn_in():
    sis = events({"I": 17}, infect=("1.5*I*(1 - I/50)", {"I": 1}), recover=("I", {"I": -1}))
    ds, chain = exactly(sis | {"observe": {"few": "I < 10"}}, 100, burn_in=60), Chain(sis)
    assert_near(ds, "extinction_probability", "I", 0.618461)
    times = np.linspace(0, 100, 21)
    step, count = linalg.expm(5 * chain.generator.toarray()), chain.states[:, 0]
    laws = np.array([np.linalg.matrix_power(step, k)[0] for k in range(21)])
    lifetime = integrate.simpson(laws @ (count > 0), x=times)
    assert_near(ds, "restricted_mean_extinction_time", "I", lifetime)
    late = integrate.simpson(laws[12:], x=times[12:], axis=0) / 40
    assert_near(ds, "time_average", "I", late @ count, 1.1)
    assert_near(ds, "time_average", "few", late @ (count < 10))


def test_rates_that_change_in_time_give_poisson_counts():
    rates = {
        "rising": ("0.2*t", 10),
        "seasonal": ("3*max(0, sin(2*pi*t))", 30 / np.pi),
        "brief": ("1e6*(t > 3.3)*(t < 3.30001)", 10),
        "peaked": ("5e3*exp(-((t - 7)/1e-3)^2)", 5 * np.pi**0.5),
        "unbounded": ("1/sqrt(10.000001 - t)", 2 * (10.000001**0.5 - 1e-3)),
        "sawtooth": ("mod(t, 2)", 10),
        "dividing": ("6/(1 + t)^2 + abs(t - 5)/5", 60 / 11 + 5),
        "tabulated": ("supply^1.5", 4 * 3**1.5),
        "by_day": ("1/(1 + 1/max(0, 1e9*sin(2*pi*t)))", 5),
    }
    births = {name + "_birth": (rate, {name: 1}) for name, (rate, _) in rates.items()}
    supply = {"kind": "table", "times": [0, 4, 10], "values": [0, 3, 0], "between": "linear"}
    ds = exactly(
        events(dict.fromkeys(rates, 0), **births) | {"environment": {"supply": supply}}, 10
    )
    for name, (_, mean) in rates.items():
        assert_near(ds, "final_mean", name, mean)
        assert_near(ds, "final_sd", name, mean**0.5)


def test_conditions_and_observables_that_hold_the_time():
    experiment = events({"n": 0, "late": 0}, birth=(0.001, {"n": 1})) | {
        "drift": {"late": 0},
        "observe": {"pulse": "exp(-((t - 1000.3)/0.05)^2)", "night": "sin(2*pi*t) < -0.5"},
        "jumps": {"last": {"when": "t >= 2048", "set": {"late": 1}}},
    }
    ds = exactly(experiment, 2048, paths=16, max_events=20_000)
    assert (ds.final.sel(species="late") == 1).all()
    np.testing.assert_allclose(ds.observed, [[0.05 * np.pi**0.5 / 2048, 1 / 3]] * 16, rtol=1e-4)


@pytest.mark.parametrize("run", [{}, {"scheme": "tau_leap", "dt": 0.01}])
def test_a_few_that_arrive_can_die_out(run):
    release = events({"n": 0}, birth=("1.2*n", {"n": 1}), death=("n", {"n": -1}))
    ds = exactly(release | {"jumps": {"release": {"at": [1], "set": {"n": 3}}}}, 6, **run)
    assert_near(ds, "extinction_probability", "n", ((np.e - 1) / (1.2 * np.e - 1)) ** 3, 1.1)


def test_a_rate_that_is_no_number_names_its_event():
    with pytest.raises(ensembles.ExperimentError, match=r"birth\.rate: the rate is no number at t"):
        exactly(events({"n": 0}, birth=("sqrt(3 - t)", {"n": 1})), 5, paths=100)


@pytest.mark.parametrize("run", [{}, {"scheme": "tau_leap", "dt": 0.002, "paths": 8000}])
def test_jumps_regimes_and_drawn_parameters(run):
    experiment = events(
        {"culled": 40, "fed": 0, "aged": 30, "stocked": 3, "w": 2},
        meal=("w", {"fed": 1}),
        death=("mu*aged", {"aged": -1}),
        loss=("stocked", {"stocked": -1}),
    ) | {
        "drift": {"culled": 0},
        "parameters": {"mu": {"uniform": [0, 1]}},
        "environment": {"w": {"kind": "switching", "values": [2, 0], "rates": [[0, 1], [1, 0]]}},
        "jumps": {
            "cull": {"every": 1, "set": {"culled": "binomial(culled, 0.8)"}},
            "storm": {"rate": 0.5, "set": {"culled": "binomial(culled, 0.6)"}},
            "restock": {"when": "stocked < 1", "set": {"stocked": 1}},
        },
    }
    ds = exactly(experiment, 2, **run)
    assert_near(ds, "final_mean", "culled", 40 * 0.8**2 * np.exp(-0.4), 1.1)
    assert_near(ds, "final_mean", "fed", 2 + (1 - np.exp(-4)) / 2, 1.1)
    assert_near(ds, "final_mean", "aged", 15 * (1 - np.exp(-2)), 1.1)
    p = np.exp(-2)
    assert_near(ds, "final_mean", "stocked", 3 * p + (1 - p) ** 3, 1.1)


BUSY = changed(
    SIR,
    events={"import": {"rate": "0.1*(1 + sin(t))*(S > 0)", "change": {"S": -1, "I": 1}}},
    jumps={"jab": {"every": 2.5, "set": {"S": "binomial(S, 0.9)"}}},
    observe={"high": "I > 3"},
    run={"scheme": "gillespie", "t_end": 30, "dt": 0.1, "burn_in": 10, "save_every": 1.5},
)


@pytest.mark.parametrize("scheme", ["gillespie", "tau_leap"])
def test_pauses_change_no_bit(scheme):
    engine, state = started(changed(BUSY, run={"scheme": scheme}), 40)
    whole = engine.advance(state)
    for until in (0, 1, 25, 64, 100, 100, 135, 200, 299, 300):
        state = engine.advance(state, until)
    assert np.array_equal(state.values, whole.values)
    for name, values in engine.results(whole).items():
        assert np.array_equal(engine.results(state)[name], values, equal_nan=True), name


def test_a_path_does_not_depend_on_its_lane_or_its_block(request, tmp_path):
    experiment = changed(BUSY, run={"paths": 70}, sweep={"N": [20, 200]})
    whole = run_bare(experiment)
    request.getfixturevalue("tiny_blocks")
    run_bare(changed(experiment, run={"paths": 21}), out=tmp_path / "grown", workers=1)
    assert_same_bits(whole, run_bare(experiment, out=tmp_path / "grown"))


def test_copies_with_new_noise_have_no_event_before_the_pause():
    clicks = events({"n": 0}, click=(1, {"n": 1})) | {"run": EXACT | {"t_end": 2, "dt": 1}}
    _, state = started(clicks, 4000)
    paused = EXACT_EVENTS.advance(state, 1)
    later = EXACT_EVENTS.advance(paused.with_noise(Randomness(5), np.arange(4000)))
    assert abs((later.values - paused.values).mean() - 1) < 4 / 4000**0.5


def test_a_path_that_explodes_fails_at_the_limit():
    pairs = events({"n": 2}, birth=("n^2", {"n": 1}), death=("4*n", {"n": -1}))
    ds = exactly(pairs, 50, paths=2000, max_events=5000)
    # The chance of never returning to zero, from the walk's ratios of deaths to births.
    assert_near(ds, "failed_fraction", "", 5 / np.exp(4), 1.5)
    assert "max_events = 5,000" in cautions(View(ds))[0]


@pytest.mark.parametrize("scheme", ["gillespie", "tau_leap"])
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"initial": {"n": 2.5}}, r"initial\.n: 2\.5 is not a whole number.* birth"),
        ({"parameters": {"k": 0.5}}, r"events\.birth\.change\.n: .*not a whole number"),
        ({"initial": {"n": 11}}, r"events\.birth\.rate: the rate is negative at the start"),
        ({"parameters": {"k": 4}}, r"events\.birth\.rate: the rate is negative at t = "),
        (
            {"jumps": {"cut": {"at": [1], "set": {"n": "n*0.37"}}}},
            r"jumps\.cut\.set\.n: .*binomial",
        ),
    ],
)
def test_bad_input_names_the_event(scheme, tables, message):
    growth = events({"n": 3}, birth=("n*(10 - n)", {"n": "k"})) | {"parameters": {"k": 1}}
    with pytest.raises(ensembles.ExperimentError, match=message):
        exactly(changed(growth, **tables), 2, scheme=scheme, dt=0.001, paths=20)


@pytest.mark.parametrize(
    "tables",
    [
        {"drift": {"R": "-0.1*R"}},
        {"noise": {"kind": "multiplicative", "intensity": {"R": 0.1}}},
        {"environment": {"w": {"kind": "ou", "mean": 0, "sd": 1, "rate": 1}}},
        {"events": {"waning": {"rate": "R(t - 1)*(R > 0)", "change": {"R": -1, "S": 1}}}},
    ],
)
def test_what_moves_between_events_is_sent_to_leaps_that_run(tables):
    with pytest.raises(ensembles.ExperimentError, match="use tau_leap, with a dt"):
        exactly(changed(SIR, **tables), 2)
    assert not exactly(changed(SIR, **tables), 2, scheme="tau_leap", dt=0.1, paths=20).failed.any()
