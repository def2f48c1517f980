import shutil

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import ensembles
from ensembles import figures
from ensembles.reporting.numbers import with_interval
from tests.helpers import ROOT, SMALL, changed

GRID = {"sigma1": [0, 0.1, 0.2, 0.3], "sigma2": [0, 0.1, 0.2, 0.3], "dt": [0.1, 0.5]}
EXPERIMENTS = {
    "noisy": changed(SMALL, sweep=GRID, run={"paths": 20}),
    "starts": {
        "model": "transitions",
        "initial": {"x": {"uniform": [0.1, 5]}},
        "run": {"paths": 50, "t_end": 10},
    },
    "map": {"model": "crowding_map", "sweep": {"beta": [0.5, 0.7]}},
    "communities": {
        "model": "crowding",
        "noise": {"kind": "multiplicative", "intensity": 0.1},
        "run": SMALL["run"],
    },
    "drawn": changed(
        SMALL,
        parameters={"r": {"uniform": [0.1, 0.3]}},
        initial={"x": 30, "y": 8},
        noise={"kind": "multiplicative", "intensity": "sigma2"},
        run={"paths": 100},
        analysis={"invasion": False},
    ),
    "space": changed(SMALL, space={"size": [1, 1], "cells": [4, 3]}, run={"paths": 2}),
}
NEEDS = {
    "basins": "starts",
    "quasi_stationary": "split",
    "parameter_influence": "drawn",
    "orbit_diagram": "map",
    "field": "space",
    "unevenness": "space",
    "invasion_graph": "communities",
}


@pytest.fixture(scope="module")
def datasets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("split")
    shutil.unpack_archive(ROOT / "tests/store/fixtures/format_3.zip", folder)
    return {"split": ensembles.open(folder)} | {
        name: ensembles.run(tables, tmp_path_factory.mktemp(name))
        for name, tables in EXPERIMENTS.items()
    }


@pytest.mark.parametrize(
    "name", [name for name in figures.__all__ if name != "bifurcation_diagram"]
)
def test_each_figure_draws_a_lazy_dataset_on_the_given_axis(name, datasets):
    ax, settings = Figure().subplots(), dict(mpl.rcParams)
    assert getattr(figures, name)(datasets[NEEDS.get(name, "noisy")], ax) is ax
    assert ax.has_data() or ax.texts
    assert ax.get_xlabel() or not ax.axison
    assert dict(mpl.rcParams) == settings


def test_a_figure_makes_its_own_axis_and_draws_the_selected_point(datasets):
    one = datasets["noisy"].sel(sigma1=0.1, sigma2=0.2, dt=0.5)
    assert np.array_equal(
        figures.paths(one, species="y").lines[-1].get_ydata(), one.state_mean.sel(species="y")
    )
    with pytest.raises(ValueError, match="does not apply"):
        figures.basins(one)


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        ((0.024551, 0.022882, 0.026206), "0.0246 [0.0229, 0.0262]"),
        ((0, 0, 0.000959), "0 [0, 0.00096]"),
        ((12345.6, 11000, 13700), "12300 [11000, 13700]"),
        ((0.5, -np.inf, 0.61), "0.50 [-∞, 0.61]"),
        ((0.123456789, np.nan, np.nan), "0.12346"),
    ],
)
def test_numbers_carry_the_digits_that_their_interval_supports(estimate, text):
    assert with_interval(np.array(estimate)) == text
