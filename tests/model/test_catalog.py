"""The long-run behaviour of the built-in models. Their equilibria are in tests/theory."""

import numpy as np
import pytest

from ensembles.experiment.loading import built_in_models, read_experiment
from ensembles.experiment.schema import NOISE_KINDS
from tests.helpers import EXAMPLE_1, changed, run_bare

USUAL = (0.5, 0.2, 0.2)


@pytest.mark.parametrize(
    ("values", "start", "limit"),
    [
        ((0.5, 0.5, 1, 0.5, 0.5), USUAL, (2 / 3, 4 / 9, 4 / 9)),
        ((0.5, 0.5, 0.6, 0.5, 0.5), USUAL, (0.75, 0.75, 0)),
        ((0.5, 0.5, 1, 2, 2), (0.5, 0.3, 0.1), (0.75, 0.75, 0)),
        ((0.5, 0.5, 1, 2, 2), (0.5, 0.1, 0.3), (0.75, 0, 0.75)),
        ((2.5, 2.5, 1, 0.5, 0.5), USUAL, (0, 0, 0)),
        ((0.5, 3, 1.5, 0.5, 0.5), USUAL, (0, 0, 0)),
        ((0.5, 3, 1.5, 0.5, 0.5), (0.5, 0.2, 0), (0.75, 0.75, 0)),
        ((2.5, 0.2, 1, 0.5, 0.8), USUAL, (0.5, 1 / 6, 5 / 12)),
        ((2.5, 0.2, 1, 0.5, 0.8), (0.5, 0.2, 0), (0, 0, 0)),
        ((2.5, 0.2, 1, 0.5, 0.8), (0.5, 0.3, 0.1), (0, 0, 0)),
    ],
)
def test_ratio_dependent_outcomes(values, start, limit):
    ds = run_bare(
        {
            "model": "ratio_dependent",
            "parameters": dict(zip(("c1", "c2", "m2", "alpha2", "beta1"), values, strict=True)),
            "initial": dict(zip("uvw", start, strict=True)),
            "run": {"paths": 1, "t_end": 2000},
        }
    )
    np.testing.assert_allclose(ds.final[0], limit, atol=1e-8)


def test_crowding_is_bounded_but_permanent_only_past_the_transcritical_point():
    experiment = {
        "model": "crowding",
        "parameters": EXAMPLE_1,
        "noise": {"kind": "none"},
        "initial": {"x": {"uniform": [1, 200]}, "y": {"uniform": [1, 100]}},
        "sweep": {"beta": [0.1, 0.13]},
        "run": {"scheme": "log_euler", "paths": 100, "t_end": 3000, "dt": 0.05},
    }
    ds = run_bare(experiment)
    assert (
        ds.final.sum("species") <= np.maximum(ds.initial.sel(species="x"), 50) * 1.8 / 0.06
    ).all()
    assert ds.final.sel(beta=0.1, species="y").max() < 1e-6 < 0.1 < ds.final.sel(beta=0.13).min()


def test_the_reference_workloads_median():
    ds = run_bare(
        {"model": "crowding", "run": {"paths": 10_000, "t_end": 100, "dt": 0.01, "keep_paths": 0}}
    )
    np.testing.assert_allclose(ds.final.median("path"), [40.11, 9.30], atol=0.03)


@pytest.mark.parametrize("name", built_in_models())
def test_every_model_runs_from_random_starts_with_every_noise(name):
    spec = read_experiment({"model": name}).spec
    linear = next(p for p in ("r", "b1", "a1") if p in spec.parameters)
    experiment = {
        "model": name,
        "noise": {"intensity": dict.fromkeys([*spec.species, linear], 0.01)},
        "equilibrium": {"near": {"x": 3.5}} if name == "transitions" else {},
        "initial": {s: {"uniform": [v / 2, v]} for s, v in spec.initial.items()},
        "sweep": {"noise": NOISE_KINDS[:-1]},
    }
    if name == "replenished":
        experiment = changed(experiment, parameters={"a2": -0.5})
    ds = run_bare(experiment | {"run": {"paths": 5, "t_end": 2}})
    assert not ds.failed.any()
    assert len(np.unique(ds.final.sum(["path", "species"]))) == 6
