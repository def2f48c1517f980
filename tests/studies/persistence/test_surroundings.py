import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import expm

from tests.helpers import changed, errors_off, estimate, run_bare

LOGISTIC = {
    "drift": {"n": "n*(r - n)"},
    "parameters": {"r": 0.5},
    "noise": {"kind": "multiplicative", "intensity": 0.3},
    "initial": {"n": 0.5},
    "run": {"t_end": 10, "dt": 0.05, "paths": 32},
}
SEASONS = {"kind": "switching", "values": [1, -0.5], "rates": [[0, 1], [2, 0]]}
TERMS = {"kind": "table", "times": [0, 0.27], "values": [2, -0.5], "repeat": 1, "between": "step"}
STAGES = {
    "drift": {"j": "2*a/(1 + a) - j", "a": "0.5*j - 0.4*a"},
    "initial": {"j": 1, "a": 1},
    "run": {"t_end": 10, "dt": 0.05, "paths": 32},
}


def judged(experiment):
    return run_bare(experiment, "invasion")


def flood(factor, **timing):
    return {"flood": timing | {"set": {"n": f"n*{factor}"}}}


@pytest.mark.parametrize(
    ("tables", "rate"),
    [
        ({"environment": {"r": SEASONS}}, 0.5 - 0.045),
        ({"environment": {"r": SEASONS | {"rates": [[0, 0.02], [0.01, 0]]}}}, -0.045),
        ({"environment": {"r": {"kind": "ou", "mean": 0.1, "sd": 1, "rate": 0.5}}}, 0.055),
        (
            {
                "environment": {
                    "r": {"kind": "table", "times": [0, 1], "values": [0, 1], "repeat": 3}
                }
            },
            0.455,
        ),
        ({"environment": {"r": TERMS}}, 0.27 * 2 - 0.73 * 0.5 - 0.045),
        ({"drift": {"n": "n*(where(mod(t, 1) < 0.27, 2, -0.5) - n)"}}, 0.13),
        ({"jumps": flood(0.3, rate=0.4)}, 0.455 + 0.4 * np.log(0.3)),
        # No path meets one.
        ({"jumps": flood(1e-9, rate=1e-7)}, 0.455 + 1e-7 * np.log(1e-9)),
        ({"jumps": flood(0.7, every=0.9, first=40)}, 0.455 + np.log(0.7) / 0.9),
        ({"jumps": flood("uniform(0, 1)", rate=0.4)}, 0.055),
    ],
)
def test_the_invasion_rate_has_the_environment_and_the_jumps(tables, rate):
    experiment = changed(LOGISTIC, **tables)
    if "jumps" not in tables:
        del experiment["parameters"]
    dataset = judged(experiment)
    found = estimate(dataset, "invasion_rate", "n")
    assert errors_off(found, rate) < 4 < errors_off(found, rate + 0.01)
    assert dataset.persistence_verdict[0] == ("persists" if rate > 0 else "dies out")


@pytest.mark.parametrize(("kept", "verdict"), [(0.6, "persists"), (0.2, "dies out")])
def test_a_harvest_of_one_stage_gives_the_floquet_exponent(kept, verdict):
    dataset = judged(STAGES | {"jumps": {"cull": {"every": 1.5, "set": {"a": f"{kept}*a"}}}})
    monodromy = np.diag([1, kept]) @ expm(1.5 * np.array([[-1, 2], [0.5, -0.4]]))
    rate = np.log(abs(np.linalg.eigvals(monodromy)).max()) / 1.5
    assert estimate(dataset, "invasion_rate", "j")[0] == pytest.approx(rate, abs=1e-5)
    assert set(dataset.persistence_verdict.values) == {verdict}


def test_pulse_vaccination_has_its_known_threshold():
    """Shulgin, Stone and Agur (1998): the mean of S between the pulses decides."""
    mu, share, period = 0.05, 0.4, 4
    dataset = judged(
        {
            "drift": {"S": f"{mu}*(1 - S) - b*S*I", "I": "b*S*I - I"},
            "jumps": {"campaign": {"every": period, "set": {"S": f"S*(1 - {share})"}}},
            "sweep": {"b": [3, 4]},
            "initial": {"S": 0.5, "I": 0.01},
            "run": {"t_end": 20, "dt": 0.05},
        }
    )
    growth = np.exp(mu * period)
    mean = 1 - share * (growth - 1) / (mu * period * (share - 1 + growth))
    rates = estimate(dataset, "invasion_rate", "I")[:, 0]
    assert rates == pytest.approx(np.array([3, 4]) * mean - 1, abs=1e-6)
    assert dataset.persistence_verdict.sel(species="I").values.tolist() == ["dies out", "persists"]


def test_a_predator_feels_the_whole_law_of_a_switching_prey():
    """x' = s − x with s between 0 and 1 has a beta density."""
    dataset = judged(
        {
            "drift": {"x": "s - x - x*y", "y": "y*(x^2 - 0.2 - y)"},
            "environment": {"s": SEASONS | {"values": [0, 1], "rates": [[0, 0.5], [0.8, 0]]}},
            "initial": {"x": 0.5, "y": 0.5},
            "run": LOGISTIC["run"],
        }
    )
    found = estimate(dataset, "invasion_rate", "y")
    law = stats.beta(0.5, 0.8)
    assert errors_off(found, law.moment(2) - 0.2) < 4 < errors_off(found, law.mean() ** 2 - 0.2)


def test_a_map_with_draws_regimes_and_jumps():
    dataset = judged(
        {
            "map": {"n": "n*uniform(1, 3)*exp(s - n)"},
            "environment": {"s": SEASONS},
            "jumps": flood(0.5, every=3) | {"fire": {"rate": 0.2, "set": {"n": "0.1*n"}}},
            "initial": {"n": 0.5},
            "run": {"t_end": 20, "paths": 32},
        }
    )
    rate = integrate.quad(np.log, 1, 3)[0] / 2 + 0.5 + np.log(0.5) / 3 + 0.2 * np.log(0.1)
    found = estimate(dataset, "invasion_rate", "n")
    assert errors_off(found, rate) < 4 < errors_off(found, rate + 0.05)


@pytest.mark.slow
def test_draws_that_differ_in_their_fate_get_shares():
    experiment = changed(LOGISTIC, parameters={"r": {"normal": [0.05, 0.03]}}, run={"paths": 1000})
    dataset = judged(experiment)
    share = estimate(dataset, "dying_share", "n")
    assert errors_off(share, stats.norm.cdf(-0.005 / 0.03)) < 4 < errors_off(share, 0.05)
    assert dataset.persistence_verdict[0] == "depends on the draw"
    safe = judged(changed(experiment, parameters={"r": {"uniform": [1, 2]}}, run={"paths": 40}))
    assert safe.persistence_verdict[0] == "persists"


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"drift": {"n": "n*(r - n(t - 1))"}}, "with a delay"),
        ({"jumps": flood(0.5, at=[3])}, "listed times"),
        ({"jumps": flood(0.5, when="n > 1")}, "on a condition"),
        ({"jumps": {"quota": {"every": 1, "set": {"n": "n - 0.01"}}}}, "negative at zero"),
        (
            {"jumps": {"cull": {"rate": 1, "set": {"n": "binomial(n, 0.9)"}}}},
            "depends on the state",
        ),
        (
            {
                "drift": {"n": "n*(r + s - n)"},
                "environment": {"s": SEASONS | {"rates": [[0, 1e-9], [10, 0]]}},
            },
            "too slowly",
        ),
        (
            {
                "drift": {"n": "n*(r + s - n)"},
                "environment": {"s": SEASONS | {"rates": [[0, 0], [0, 0]]}},
                "initial": {"s": 1},
            },
            "never forgets",
        ),
    ],
)
def test_what_the_theory_does_not_cover_is_named(tables, reason):
    dataset = judged(changed(LOGISTIC, **tables))
    assert reason in dataset.attrs["notes"]
    assert "invasion_rate" not in dataset.statistic


def test_a_rare_total_loss_is_the_end_however_short_the_run():
    assert judged(changed(LOGISTIC, jumps=flood(0, rate=0.01))).persistence_verdict[0] == "dies out"


@pytest.mark.parametrize("t_end", [0.5, 60])
@pytest.mark.parametrize("births", ["f", "where(mod(t - 0.6, 1) < 0.02, 200, 0)"])
def test_a_short_breeding_season_is_not_missed(births, t_end):
    season = TERMS | {"times": [0.6, 0.62], "values": [200, 0]}
    dataset = judged(
        {
            "drift": {"j": f"{births}*a - 1.5*j", "a": "0.5*j - 0.4*a - 0.01*a^2"},
            "environment": {"f": season} if births == "f" else {},
            "initial": {"j": 1, "a": 1},
            "run": {"t_end": t_end, "dt": 0.005, "paths": 1},
        }
    )
    year = [expm(t * np.array([[-1.5, f], [0.5, -0.4]])) for f, t in ((200, 0.02), (0, 0.98))]
    rate = np.log(np.linalg.eigvals(year[0] @ year[1]).max())
    assert errors_off(estimate(dataset, "invasion_rate", "j"), rate) < 4
    assert dataset.persistence_verdict.values[:2].tolist() == ["persists"] * 2


def test_nor_is_a_rare_mast_year():
    dataset = judged(
        {
            "map": {
                "seeds": "200*bernoulli(0.01)*trees",
                "trees": "0.95*trees + seeds/(1 + seeds)",
            },
            "initial": {"seeds": 1, "trees": 1},
            "run": {"t_end": 20, "paths": 32},
        }
    )
    assert dataset.persistence_verdict.sel(species="trees") == "persists"
