import numpy as np
import pytest
from scipy import stats

from ensembles.errors import ExperimentError
from tests.helpers import changed, errors_off, estimate, run_bare

UNCERTAIN = {
    "drift": {"n": "r*n"},
    "parameters": {"r": {"normal": [0.01, 0.03]}},
    "noise": {"kind": "multiplicative", "intensity": 0.1},
    "initial": {"n": 100},
    "persistence": {"threshold": 20},
    "run": {"t_end": 50, "dt": 0.1, "paths": 20_000, "keep_paths": 0},
}
LAWS = {
    "a": ({"uniform": [1, 3]}, stats.uniform(1, 2)),
    "b": ({"loguniform": [1, 30]}, stats.loguniform(1, 30)),
    "c": ({"normal": [1, 3]}, stats.norm(1, 3)),
    "d": ({"lognormal": [1, 0.5]}, stats.lognorm(0.5, scale=np.e)),
    "f": ({"beta": [2, 5]}, stats.beta(2, 5)),
    "g": ({"gamma": [2, 5]}, stats.gamma(2, scale=5)),
    "h": ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
}


def test_the_risk_under_an_uncertain_growth_rate():
    risk = estimate(run_bare(UNCERTAIN), "extinction_probability", "n")
    assert errors_off(risk, 0.153116) < 4


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_each_law_and_what_is_defined_from_the_draws(sampling):
    experiment = {
        "auxiliary": {"x": "total"},
        "parameters": {name: law for name, (law, _) in LAWS.items()} | {"total": "+".join(LAWS)},
        "initial": {"x": "a"},
        "run": {"t_end": 1, "dt": 1, "paths": 4096, "sampling": sampling},
    }
    dataset = run_bare(experiment)
    draws = dataset.parameter_draws
    for name, (_, law) in LAWS.items():
        gap = stats.kstest(draws.sel(drawn_parameter=name), law.cdf)
        assert gap.statistic < 1 / 4000 if sampling == "sobol" else gap.pvalue > 1e-4
    assert abs(stats.spearmanr(draws.values).statistic - np.eye(7)).max() < 4 / 64
    np.testing.assert_allclose(dataset.final[:, 0], draws.values.sum(axis=1) + draws.values[:, 0])


def test_a_law_may_follow_a_swept_parameter_and_a_threshold_the_draw():
    experiment = changed(
        UNCERTAIN,
        parameters={"r": {"uniform": ["worst", 0]}, "K": {"uniform": [10, 90]}},
        sweep={"worst": [-0.01, -0.1]},
        noise={"intensity": 0},
        persistence={"threshold": "K"},
        run={"paths": 200, "scheme": "log_euler"},
    )
    dataset = run_bare(experiment)
    r, level = (dataset.parameter_draws.sel(drawn_parameter=name).values for name in "rK")
    np.testing.assert_allclose(r[1], 10 * r[0])
    is_lost = dataset.extinction_time.values[..., 0] >= 0
    assert (is_lost == (100 * np.exp(50 * r) <= level)).all()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"parameters": {"r": {"normal": [0, -1]}}}, r"parameters\.r.*negative"),
        ({"parameters": {"r": {"triangular": [0, 1]}}}, "three values"),
        ({"jumps": {"a": {"rate": "r", "set": {"n": 1}}}}, r"negative for the draw of path \d"),
    ],
)
def test_bad_laws_and_bad_draws_are_refused(tables, message):
    with pytest.raises(ExperimentError, match=message):
        run_bare(changed(UNCERTAIN, **tables))
