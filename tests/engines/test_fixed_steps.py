import platform

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.helpers import (
    SMALL,
    assert_same_bits,
    changed,
    community,
    competition,
    normals_of,
    run_bare,
)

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
@pytest.mark.parametrize("experiment", [EVERY_FUNCTION, community(9, scheme="log_euler")])
def test_baseline_x86_64_gives_the_same_bits_as_this_cpu(monkeypatch, experiment):
    native = run_bare(experiment, "step_check")
    monkeypatch.setenv("ENSEMBLES_CPU", "x86-64")
    assert_same_bits(native, run_bare(experiment, "step_check"))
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


@pytest.mark.parametrize("scheme", ["log_euler", "euler_maruyama"])
def test_every_summary_of_many_species_follows_a_numpy_loop(scheme):
    n, paths, steps, dt, sigma, threshold = 21, 5, 40, 0.05, 0.6, 0.05
    experiment = community(n, scheme=scheme, paths=paths, t_end=steps * dt, dt=dt)
    ds = run_bare(changed(experiment, persistence={"threshold": threshold}))
    shocks = sigma * dt**0.5 * normals_of(0, range(paths), n, steps)
    orbit, dip = [np.full((n, paths), 0.2)], 0.5825971579390107 * sigma * dt**0.5
    for shock in shocks:
        x = orbit[-1]
        change = dt * (1 - competition(n) @ x) + shock
        orbit.append(
            x * (np.exp(change - dt * sigma**2 / 2) if scheme == "log_euler" else 1 + change)
        )
    orbit = np.array(orbit).transpose(0, 2, 1)
    reach = orbit * (np.exp(-dip) if scheme == "log_euler" else 1 - dip)
    under = reach <= threshold
    assert 0 < under.any(axis=0).mean() < 1
    for name, expected in {
        "final": orbit[-1],
        "minimum": orbit.min(axis=0),
        "continuous_minimum": reach.min(axis=0),
        "time_average": np.trapezoid(orbit, axis=0) / steps,
        "extinction_time": np.where(under.any(axis=0), dt * under.argmax(axis=0), np.nan),
    }.items():
        np.testing.assert_allclose(ds[name], expected, rtol=1e-12, err_msg=name)


def test_rk4_of_many_species_follows_scipy():
    ds = run_bare(changed(community(11, paths=1, t_end=2, dt=0.01), noise=None))
    solution = solve_ivp(
        lambda t, x: x * (1 - competition(11) @ x), (0, 2), [0.2] * 11, rtol=1e-12, atol=1e-14
    )
    np.testing.assert_allclose(ds.final[0], solution.y[:, -1], rtol=1e-9)
