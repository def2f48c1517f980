"""Every rule through every engine, against one another and against the exact answer."""

import numpy as np
import pytest

from tests.helpers import changed, run_bare

DT = 0.004
ENGINES = {
    "fixed steps": {"run": {"scheme": "rk4"}},
    "space": {"space": {"size": 1, "cells": 2}},
    "adaptive": {"run": {"scheme": "adaptive"}},
}
NAN, PI = np.nan, np.pi


def model(drift, initial, t_end=20, at_zero="auto", **tables):
    run = {"paths": 1, "t_end": t_end, "dt": DT, "at_zero": at_zero, "burn_in": 1}
    return {"drift": drift, "initial": initial, "run": run, **tables}


def swinging(at_zero):
    """cos t, until it meets zero. Clipped, it later only touches zero, which is left out."""
    return model({"x": "-sin(t)"}, {"x": 1}, 20 if at_zero == "allow" else 8, at_zero)


def ages(**persistence):
    drift, observe = {"a": "-a", "b": "-b", "c": "b"}, {"total": "a + 2*b", "c_too": "c"}
    persistence = {"threshold": {"total": "3*k"}} | persistence
    tables = {"observe": observe, "parameters": {"k": 0.5}, "persistence": persistence}
    return model(drift, {"a": 1, "b": 1, "c": 1}, 3, **tables)


PRESSED = {"extinction_time": [PI / 2], "minimum": [0], "final": [1 + np.cos(8)]}
CASES = {
    "a threshold": (
        model({"x": "-x", "y": "-y"}, {"x": 1, "y": 0.2}, 3, persistence={"threshold": 0.5}),
        {"extinction_time": [np.log(2), 0], "continuous_minimum": np.exp(-3) * np.array([1, 0.2])},
    ),
    "absorption": (
        model(
            {"x": "0.1 - x", "y": "x"},
            {"x": 1, "y": 1},
            3,
            persistence={"threshold": {"x": 0.55}, "absorb": True},
        ),
        {
            "extinction_time": [np.log(2), NAN],
            "final": [0, 1.45 + 0.1 * np.log(2)],
            "continuous_minimum": [0, 1],
            "zero_hits": [0, 0],
        },
    ),
    "nothing lives on what is absorbed": (
        model(
            {"x": "2 - 4*x"},
            {"x": 1, "present": 0},
            3,
            auxiliary={"present": "x > 0"},
            persistence={"threshold": 0.75, "absorb": True},
        ),
        {"final": [0, np.log(2) / 4]},
    ),
    "an inflow that switches on": (
        model(
            {"x": "(t > 2) - x", "y": "max(t - 2, 0)"},
            {"x": 0, "y": 0, "doses": 0},
            3,
            auxiliary={"doses": "(t > 1.5)*x*4"},
            persistence={"threshold": 0},
        ),
        {"final": [1 - np.exp(-1), 0.5, 4 * np.exp(-1)], "failed": False},
    ),
    "a total's threshold": (
        ages(),
        {"observed_extinction_time": [np.log(2), NAN], "extinction_time": [NAN] * 3},
    ),
    "a total absorbed": (
        ages(absorb=True),
        {
            "extinction_time": [np.log(2), np.log(2), NAN],
            "final": [0, 0, 1.5],
            "observed_continuous_minimum": [0, NAN],
        },
    ),
    "auto": (swinging("auto"), PRESSED | {"zero_hits": [PI / 2 / DT]}),
    "clip": (swinging("clip"), PRESSED | {"zero_hits": [PI / 2 / DT]}),
    "absorb at zero": (swinging("absorb"), PRESSED | {"final": [0], "zero_hits": [1]}),
    "allow": (swinging("allow"), {"minimum": [-1], "final": [np.cos(20)], "zero_hits": [3]}),
    "late arrivals": (
        model(
            {"x": "sin(t)", "never": "never"},
            {"x": 0, "never": 0},
            6,
            observe={"twice": "2*x"},
            persistence={"threshold": {"x": 1, "twice": 1}},
        ),
        {
            "extinction_time": [1.5 * PI, NAN],
            "observed_extinction_time": [5 * PI / 3],
            "continuous_minimum": [1 - np.cos(6), np.inf],
        },
    ),
    "failure": (
        model(
            {"x": "x^2", "early": "-5*early", "late": "-late"},
            {"x": 1, "early": 1, "late": 1},
            5,
            persistence={"threshold": 0.1},
        ),
        {"failed": True, "extinction_time": [NAN, np.log(10) / 5, NAN], "minimum": [NAN] * 3},
    ),
    "an auxiliary variable": (
        model(
            {"x": "z*x"},
            {"x": 1, "z": 1},
            auxiliary={"z": "-sin(t)"},
            at_zero="absorb",
            persistence={"threshold": 0.1, "absorb": True},
        ),
        {
            "final": [np.exp(np.sin(20)), np.cos(20)],
            "minimum": [np.exp(-1), -1],
            "zero_hits": [0, 0],
            "extinction_time": [NAN, NAN],
        },
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_engines_agree(case):
    experiment, exact = CASES[case]
    first, *others = runs = [run_bare(changed(experiment, **tables)) for tables in ENGINES.values()]
    for engine, ds in zip(ENGINES, runs, strict=True):
        for name, expected in exact.items():
            # An event is dated, and a species removed, at the end of a step.
            tolerance = 0.5 if name == "zero_hits" else 1.01 * DT
            np.testing.assert_allclose(
                ds[name][0], expected, atol=tolerance, err_msg=f"{engine} {name}"
            )
    for ds in others:
        assert np.array_equal(ds.zero_hits, first.zero_hits)
        for name, array in first.data_vars.items():
            if "path" in array.dims:
                np.testing.assert_allclose(ds[name], array, atol=1.01 * DT, err_msg=name)


@pytest.mark.parametrize("absorb", [False, True])
@pytest.mark.parametrize("at_zero", ["auto", "absorb", "clip", "allow"])
def test_uniform_fields_follow_the_well_mixed_paths_under_noise(at_zero, absorb):
    experiment = {
        "drift": {"x": "z - x", "y": "x - y"},
        "auxiliary": {"z": "-z"},
        "observe": {"total": "x + y"},
        "noise": {"kind": "additive", "intensity": {"x": 0.3, "y": 0.1, "z": 0.5}},
        "initial": {"x": 0.5, "y": 0, "z": 0.3},
        "persistence": {"threshold": {"total": 0.2, "y": 0.02}, "absorb": absorb},
        "run": {"paths": 40, "t_end": 3, "dt": 0.02, "at_zero": at_zero},
    }
    mixed, spatial = run_bare(experiment), run_bare(experiment | ENGINES["space"])
    assert 0 < mixed.observed_extinction_time.notnull().mean() < 1
    assert ("noise_cutoff_time" in mixed) == (at_zero != "allow")
    for name, array in mixed.data_vars.items():
        if "path" in array.dims:
            # In space, no dip is allowed for at the start itself.
            is_later = array < 0.4 if name.endswith("continuous_minimum") else True
            np.testing.assert_allclose(
                spatial[name].where(is_later), array.where(is_later), atol=1e-12, err_msg=name
            )
