import platform

import numpy as np
import pytest

from tests.helpers import SMALL, assert_same_bits, changed, run_bare

EVERY_FUNCTION = {
    "drift": {
        "x": "x*(1 - x^1.3) + 0.1*sin(t)^2*x",
        "y": "y*(tanh(x) - log(1 + y)*exp(-cos(x)) - y/(x + y))",
    },
    "noise": {
        "kind": "custom",
        "sources": {"a": {"x": "0.3*x"}, "b": {"y": "0.2*sqrt(y)"}},
        "correlation": 0.3,
    },
    "initial": {"x": {"loguniform": [0.1, 2]}, "y": {"lognormal": [0, 0.2]}},
    "sweep": {"scheme": ["milstein", "log_euler"]},
    "run": {"paths": 40, "t_end": 5, "dt": 0.01},
}


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="compiles for x86-64")
def test_baseline_x86_64_gives_the_same_bits_as_this_cpu(monkeypatch):
    native = run_bare(EVERY_FUNCTION, "step_check")
    monkeypatch.setenv("ENSEMBLES_CPU", "x86-64")
    assert_same_bits(native, run_bare(EVERY_FUNCTION, "step_check"))
    assert not native.failed.any()


def test_summaries_are_over_every_step_whatever_is_saved():
    experiment = changed(
        SMALL, run={"burn_in": 4}, observe={"ratio": "x/(1 + y)", "scarce": "y < 8"}
    )
    every = run_bare(changed(experiment, run={"save_every": 0.1}))
    sparse, late = (
        run_bare(changed(experiment, run={"save_every": 5})),
        every.trajectory.sel(time=slice(4, None)),
    )
    x, y = late.sel(species="x"), late.sel(species="y")
    assert np.array_equal(sparse.final, every.trajectory.isel(time=-1))
    assert np.array_equal(sparse.minimum, every.trajectory.min("time"))
    np.testing.assert_allclose(sparse.time_average, late.integrate("time") / 6, rtol=1e-12)
    for name, series in (("ratio", x / (1 + y)), ("scarce", 1.0 * (y < 8))):
        np.testing.assert_allclose(
            sparse.observed.sel(observable=name), series.integrate("time") / 6, rtol=1e-12
        )


def test_a_sweep_point_has_the_bits_of_a_run_of_its_own():
    swept = run_bare(changed(SMALL, sweep={"k": [40, 50, 60]}, run={"paths": 5}))
    alone = run_bare(
        changed(SMALL, sweep=None, parameters={"k": 60, "sigma2": 0.1}, run={"paths": 5})
    )
    assert np.array_equal(swept.trajectory.sel(k=60, sigma2=0.1), alone.trajectory)


def test_a_map_is_iterated_as_written():
    ds = run_bare(
        {
            "map": {"x": "3.2*x*(1 - x)"},
            "initial": {"x": 0.3},
            "run": {"paths": 1, "t_end": 20, "burn_in": 10},
        }
    )
    orbit = [0.3]
    for _ in range(20):
        orbit.append(3.2 * orbit[-1] * (1 - orbit[-1]))
    np.testing.assert_allclose(ds.trajectory.values.ravel(), orbit, rtol=1e-13)
    assert ds.time_average.item() == pytest.approx(np.mean(orbit[11:]))


def test_thirty_species_in_logs_follow_a_numpy_loop():
    a = np.random.default_rng(0).uniform(0, 0.03, (30, 30)) + np.eye(30)
    drift = {
        f"x{i}": f"x{i}*(1 - {' - '.join(f'{v}*x{j}' for j, v in enumerate(row))})"
        for i, row in enumerate(a)
    }
    run = {"scheme": "log_euler", "paths": 3, "t_end": 2, "dt": 0.1}
    ds, x = (
        run_bare({"drift": drift, "initial": dict.fromkeys(drift, 0.2), "run": run}),
        np.full(30, 0.2),
    )
    for _ in range(20):
        x *= np.exp(0.1 * (1 - a @ x))
    np.testing.assert_allclose(ds.final[2], x, rtol=1e-13)
