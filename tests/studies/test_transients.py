import numpy as np
import pytest
from scipy import stats

from ensembles.studies import invasion
from tests.helpers import covers, estimate, run_bare

SIGMAS = np.array([0.9, 0.95, 1.05, 1.1])
GROWTH = 0.5 - SIGMAS**2 / 2
COMPETITORS = {
    "x": "x*(0.5 - x - 0.3*w - 0.2*y)",
    "w": "w*(0.5 - w - 0.3*x - 0.2*y)",
    "y": "y*(0.5 - y - 0.3*x - 0.3*w)",
}
PREDATOR = {"x": "x*(0.5 - x - y/(0.2 + x))", "y": "y*(x/(0.2 + x) - 0.3)"}


def predators_rate(sigma):
    """Alone, the prey has a gamma law, or dies out."""
    prey = stats.gamma(1 / sigma**2 - 1, scale=sigma**2 / 2)
    return (prey.expect(lambda x: x / (0.2 + x)) if sigma < 1 else 0) - 0.3


@pytest.mark.parametrize(
    ("drift", "intensity", "truth"),
    [
        (COMPETITORS, "sigma", GROWTH - 0.6 * np.maximum(GROWTH, 0) / 1.3),
        (PREDATOR, {"x": "sigma", "y": 0}, np.array([*map(predators_rate, SIGMAS)])),
    ],
)
def test_rates_hold_where_residents_settle_or_die_slowly(monkeypatch, drift, intensity, truth):
    def covered(seed):
        experiment = {
            "drift": drift,
            "noise": {"kind": "multiplicative", "intensity": intensity},
            "initial": dict.fromkeys(drift, 0.4),
            "sweep": {"sigma": SIGMAS.tolist()},
            "run": {"paths": 1, "t_end": 60, "dt": 0.05, "seed": seed},
        }
        return covers(estimate(run_bare(experiment, "invasion"), "invasion_rate", "y"), truth)

    # A 95% interval misses three times in five about once in a thousand.
    assert (sum(map(covered, range(5))) >= 3).all()

    def unseen(model, growth, constants, rates, densities, present):
        return np.zeros(present.shape), np.zeros((*present.shape, 3))

    # The trend within the window does not show these transients.
    monkeypatch.setattr(invasion, "transient_errors", unseen)
    assert np.mean([covered(seed) for seed in range(2)]) < 0.5
