import re

import numpy as np
import pytest

import ensembles
from tests.helpers import changed, estimate, run_bare

SCHNAKENBERG = {
    "drift": {"u": "0.1 - u + u^2*v", "v": "0.9 - u^2*v"},
    "parameters": {"d": 10},
    "space": {"size": [500], "cells": [1024], "diffusion": {"u": 1, "v": "d"}},
}


def test_a_turing_instability_on_a_long_domain():
    analysis = ensembles.analyze(SCHNAKENBERG, "d=2:20")
    rates = analysis.mode_rate.values[0]
    assert (rates.argmax(), rates.max()) == (90, pytest.approx(0.0572, abs=1e-4))
    assert analysis.bifurcation_kind.values.tolist() == ["turing"]
    # On an endless line, (0.8 d − 1)² = 4 d.
    assert analysis.bifurcation_value.item() == pytest.approx(
        max(np.roots([0.64, -5.6, 1])), rel=1e-4
    )


def test_noise_can_destabilise_a_wave_before_the_uniform_state():
    space = {"size": [20], "cells": [64], "diffusion": {"u": 1, "v": 8}}
    noise = {"kind": "equilibrium", "intensity": {"u": "sigma"}}
    analysis = ensembles.analyze(
        SCHNAKENBERG | {"space": space, "noise": noise, "parameters": {"sigma": 0.3}}
    )

    def rate(sigma):
        slope, unit = np.diag([sigma, 0]), np.eye(2)
        drifts = (
            [[0.8, 1], [-1.8, -1]] - (k * np.pi / 20) ** 2 * np.diag([1, 8]) for k in range(64)
        )
        operators = (np.kron(j, unit) + np.kron(unit, j) + np.kron(slope, slope) for j in drifts)
        return max(np.linalg.eigvals(operator).real.max() for operator in operators)

    assert analysis.ms_rate.item() == pytest.approx(rate(0.3))
    assert rate(analysis.exact_noise_limit.item()) == pytest.approx(0, abs=1e-8)


def test_waves_too_short_for_the_grid_are_named_and_the_advice_finds_them():
    coarse = ensembles.analyze(changed(SCHNAKENBERG, space={"cells": [16]}))
    assert coarse.mode_rate.max() < 0
    cells = int(re.search(r"Try cells = \[(\d+)\]", coarse.attrs["notes"])[1])
    fine = ensembles.analyze(changed(SCHNAKENBERG, space={"cells": [cells]}))
    assert fine.mode_rate.max() > 0
    assert "Try cells" not in fine.attrs["notes"]


def test_a_release_between_the_cells_centres_is_noticed():
    experiment = {
        "drift": {"u": "u*(1 - u)"},
        "space": {"size": [100], "cells": [32], "diffusion": {"u": 1}},
        "initial": {"u": "where(s1 < 0.5, 1, 0)"},
        "run": {"paths": 1, "t_end": 20, "dt": 0.05},
    }
    dataset = run_bare(experiment, "step_check")
    assert estimate(dataset, "final_mean_grid_bias", "u")[0] < -0.3
    assert estimate(dataset, "suggested_cells")[0] >= 256
