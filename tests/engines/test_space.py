import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ensembles
from tests.helpers import changed, gbm, run_bare

RATIO = {
    "model": "ratio_dependent",
    "space": {"size": [1.0], "cells": [128], "diffusion": {"u": "d1", "v": "d2", "w": "d3"}},
    "initial": {
        "u": "0.5 + 0.3*cos(pi*s1)",
        "v": "0.2 + 0.1*cos(2*pi*s1)",
        "w": "0.2 - 0.1*cos(pi*s1)",
    },
    "run": {"paths": 1, "t_end": 5, "dt": 0.01},
}


@pytest.mark.parametrize(
    ("size", "cells", "mode", "wavenumber_squared"),
    [([2], [256], "cos(3*pi*s1/2)", 2.25), ([2, 1], [128, 96], "cos(pi*s1/2)*cos(2*pi*s2)", 4.25)],
)
def test_diffusion_keeps_mass_and_damps_modes_at_any_step(size, cells, mode, wavenumber_squared):
    space = {"size": size, "cells": cells, "diffusion": {"u": 0.05}}
    ds = run_bare(
        {
            "drift": {"u": 0},
            "space": space,
            "initial": {"u": f"2 + {mode}"},
            "run": {"paths": 1, "t_end": 1, "dt": 0.5},
        }
    )
    fields = ds.trajectory.values[0, :, 0]
    np.testing.assert_allclose(fields.reshape(3, -1).mean(axis=1), 2, rtol=1e-14)
    np.testing.assert_allclose(
        fields[-1] - 2,
        (fields[0] - 2) * np.exp(-0.05 * np.pi**2 * wavenumber_squared),
        rtol=1e-3,
        atol=1e-13,
    )
    np.testing.assert_allclose(ds.unevenness[:, 0], fields.reshape(3, -1).std(axis=1))


def test_reference_means():
    np.testing.assert_allclose(run_bare(RATIO).final[0], [0.722387, 0.353927, 0.338566], atol=3e-6)


@pytest.mark.parametrize("refined", ["space", "time"])
def test_second_order(refined):
    changes = [
        {"space": {"cells": [16 * k]}} if refined == "space" else {"run": {"dt": 0.2 / k}}
        for k in (1, 2, 4)
    ]
    coarse, middle, fine = (run_bare(changed(RATIO, **change)).final.values for change in changes)
    assert np.log2(abs(coarse - middle).max() / abs(middle - fine).max()) == pytest.approx(
        2, abs=0.1
    )


@pytest.mark.parametrize("scheme", ["milstein", "log_euler"])
def test_noise_is_common_to_the_cells_and_is_the_well_mixed_paths_own(scheme):
    mixed = changed(
        gbm(-0.1, 0.5, scheme=scheme, paths=20, t_end=4, dt=0.02),
        persistence={"threshold": 0.4},
        observe={"square": "x^2"},
    )
    spatial, mixed = (
        run_bare(mixed | {"space": {"size": 1, "cells": 4, "diffusion": {"x": 1}}}),
        run_bare(mixed),
    )
    np.testing.assert_allclose(spatial.trajectory.isel(s1=2), mixed.trajectory, rtol=1e-11)
    for name in (
        "minimum",
        "time_average",
        "extinction_time",
        "observed",
        "survival",
        "state_variance",
    ):
        np.testing.assert_allclose(spatial[name], mixed[name], rtol=1e-10)


def test_random_fields_are_smooth_in_range_and_each_paths_own():
    experiment = changed(
        RATIO,
        initial={"u": {"random_field": [0.1, 2]}},
        run={"paths": 150, "t_end": 0.1, "keep_paths": 140},
    )
    fields = run_bare(experiment).trajectory.sel(species="u").values
    start = fields[:, 0]
    assert 0.1 <= start.min() < start.max() <= 2
    assert len(np.unique(start[:, 0])) == 140
    assert abs(np.diff(start, 2)).mean() < 0.1 * start.std(axis=1).mean()
    assert np.array_equal(
        run_bare(changed(experiment, run={"paths": 3})).trajectory.sel(species="u"), fields[:3]
    )


def test_a_turing_system_forms_the_pattern_that_analyze_predicts():
    experiment = {
        "drift": {"u": "60*(0.1 - u + u^2*v)", "v": "60*(0.9 - u^2*v)"},
        "space": {"size": 1, "cells": 64, "diffusion": {"u": 0.5, "v": 5}},
        "initial": {"u": {"random_field": [0.99, 1.01]}, "v": "eq(v)"},
        "run": {"paths": 3, "t_end": 4, "dt": 0.001},
    }
    analysis = ensembles.analyze(experiment)
    rates = analysis.mode_rate.values[0]
    assert analysis.stable.item()
    assert rates[0] < 0 < rates.max()
    ds = run_bare(experiment)
    final = ds.trajectory.sel(species="u").values[:, -1]
    amplitudes = abs(final @ np.cos(np.pi * np.outer(ds.s1, np.arange(1, 20))))
    assert (amplitudes.argmax(axis=1) + 1 == rates.argmax()).all()
    assert np.ptp(final, axis=1).min() > 0.3


def test_rounding_does_not_seed_the_land_ahead_of_a_front():
    space = {"size": 1, "cells": 128, "diffusion": {"u": 2e-5}}
    ds = run_bare(
        {
            "drift": {"u": "u*(1 - u)"},
            "space": space,
            "initial": {"u": "s1 < 0.05"},
            "run": {"paths": 1, "t_end": 60, "dt": 0.05},
        }
    )

    def slope(_, u):
        return u * (1 - u) + 2e-5 * 128**2 * np.diff(np.pad(u, 1, "edge"), 2)

    exact = solve_ivp(
        slope, (0, 60), 1.0 * (ds.s1.values < 0.05), rtol=1e-8, atol=1e-100, max_step=0.05
    ).y[:, -1]
    assert ds.final.item() == pytest.approx(exact.mean(), abs=1e-3)
    assert exact.mean() < 0.6


def test_a_species_that_starts_at_zero_is_watched_as_in_the_well_mixed_model():
    events = {"in": {"rate": "10", "change": {"u": 1}}, "out": {"rate": "u", "change": {"u": -1}}}
    mixed = {
        "events": events,
        "noise": {"kind": "demographic"},
        "initial": {"u": 0},
        "run": {"paths": 200, "t_end": 4, "dt": 0.01},
    }
    spatial = run_bare(mixed | {"space": {"size": 1, "cells": 2}})
    np.testing.assert_allclose(
        spatial.continuous_minimum, run_bare(mixed).continuous_minimum, rtol=1e-9
    )
