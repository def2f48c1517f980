import numpy as np
import pytest

import ensembles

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
