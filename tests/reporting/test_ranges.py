import numpy as np
import pytest

from ensembles.experiment.sweep import Sweep
from ensembles.reporting import ranges
from ensembles.statistics.intervals import around, exact

X = np.linspace(0, 1, 11)
LINE = ranges.Line("s", X, np.arange(11))


def phrases(labels, rate):
    found = ranges.in_ranges(LINE, np.array(labels), lambda *_: rate, "unsure")
    return ranges.joined([label + where for label, where in found])


def test_a_border_is_the_root_and_without_one_only_the_grid_is_claimed():
    rate = X**2 - 0.2
    labels = np.where(rate < 0, "stable", "unstable")
    assert phrases(labels, exact(rate)) == "stable for s < 0.447, and unstable beyond that"
    assert phrases(labels, None) == "stable for s ≤ 0.4, and unstable for s ≥ 0.5"


def test_a_verdict_that_returns_has_both_borders():
    rate = (X - 0.25) * (0.75 - X)
    assert phrases(np.where(rate < 0, "a", "b"), exact(rate)) == (
        "a for s < 0.25, b from there up to s = 0.75, and a beyond that"
    )


def test_an_unsure_point_lies_within_the_borders_interval():
    labels = ["a"] * 5 + ["unsure"] + ["b"] * 5
    text = phrases(labels, around(X - 0.48, np.full(11, 0.005)))
    assert text == "a for s < 0.480 [0.475, 0.500], and b beyond that"


def test_every_crossing_has_its_direction_and_noise_is_none():
    risk = around(0.5 + 2 * (X - 0.25) * (0.75 - X), np.full(11, 1e-6))
    assert list(ranges.passes(LINE, risk, 0.5, "50%")) == [
        "rises past 50% at s = 0.25",
        "falls below 50% at s = 0.75",
    ]
    assert ", then falls to " in ranges.course(LINE, risk)
    noise = around(0.5 + 0.01 * (-1) ** np.arange(11), np.full(11, 0.02))
    assert list(ranges.passes(LINE, noise, 0.5, "50%")) == []
    assert ranges.course(LINE, noise).endswith("the intervals overlap")


@pytest.mark.parametrize(
    ("other", "shift", "text"),
    [
        ({"scheme": ["a", "b"]}, 0, "X rises from 0 at s = 0 to 1 at s = 1; both schemes agree."),
        ({"K": [5]}, 0, "X rises from 0 at s = 0 to 1 at s = 1."),
        (
            {"scheme": ["a", "b"]},
            1,
            "With scheme = a, X rises from 0 at s = 0 to 1 at s = 1. "
            "With scheme = b, it rises from 1 at s = 0 to 2 at s = 1.",
        ),
    ],
)
def test_lines_are_merged_only_where_they_agree(other, shift, text):
    # The order of the axes, and of the values, is the user's.
    sweep = Sweep({"s": [1, 0, 0.5]} | other)
    values = sweep.column("s") + shift * (np.arange(sweep.size) % 2)
    assert ranges.told(sweep, "X", exact(values)) == text


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        (["stable", "stable", "stable"], "X is stable, whatever the noise."),
        (["stable", "stable", ""], "With noise = a or b, X is stable."),
    ],
)
def test_nothing_is_claimed_of_a_point_that_has_no_verdict(labels, text):
    sweep = Sweep({"noise": ["a", "b", "c"]})
    assert ranges.by_label(sweep, ("X is", "it is"), np.array(labels)) == text


def test_a_range_never_spans_a_gap_in_the_verdicts():
    labels = np.array(["stable", "stable", "", "", "stable"], dtype=object)
    text = ranges.by_label(Sweep({"T": [1, 2, 3, 4, 5]}), ("X is", "it is"), labels, gap="open")
    assert text == "X is stable for T ≤ 2, open for 3 ≤ T ≤ 4, and stable at T = 5."


@pytest.mark.parametrize(
    ("root", "grid", "text"),
    [
        (2003.5, range(2001, 2006), "2003.5"),
        (298.4, (298, 298.2, 298.6), "298.4"),
        (-8e-14, (-1, 1), "0"),
    ],
)
def test_a_threshold_has_the_digits_that_its_grid_needs(root, grid, text):
    assert ranges.critical(around(np.array(root), np.array(1e-8)), np.array(grid)) == text


@pytest.mark.parametrize(("waves", "legs"), [(0.25, 1), (0.5, 2), (1, 3), (2.5, None)])
def test_no_turn_is_passed_over(waves, legs):
    text = ranges.course(LINE, around(np.sin(2 * np.pi * waves * X), np.full(11, 0.01)))
    assert text.count(", then ") == legs - 1 if legs else "several times" in text


def test_settings_that_agree_are_told_once_and_the_odd_one_after():
    sweep = Sweep({"scheme": ["a", "b"], "dt": [0.1, 1.0], "s": [0.0, 1.0]})
    values = sweep.column("s") + np.repeat([0, 0, 0, 1], 2)
    assert ranges.told(sweep, "x", exact(values)) == (
        "X rises from 0 at s = 0 to 1 at s = 1. "
        "But with scheme = b and dt = 1, it rises from 1 at s = 0 to 2 at s = 1."
    )
    assert "But" not in ranges.told(sweep, "x", exact(values + np.repeat([2, 0, 0, 0], 2)))


def test_intervals_that_lie_apart_are_never_said_to_overlap():
    assert ranges.course(LINE, around(40 + X / 500, np.full(11, 1e-4))).endswith("hardly changes")


def test_a_grid_of_three_parameters_is_counted_before_an_example():
    sweep = Sweep({"a": [0.0, 1.0], "b": [0.0, 1.0], "s": [0.0, 1.0, 2.0]})
    labels = np.where(sweep.column("s") > sweep.column("a"), "up", "down")
    assert ranges.by_label(sweep, ("x is", "it is"), labels) == (
        "X is down at 6 of the 12 points, and up at 6. "
        "For example, with a = 0 and b = 0, it is down at s = 0, and up for s ≥ 1."
    )
