"""A slice of `make validate`."""

from dataclasses import replace

import numpy as np
import pytest

from validation import families
from validation.lotka_volterra import solve
from validation.persistence import FAMILIES, check, generated, run, score


@pytest.mark.parametrize(
    "family",
    [pytest.param(own, marks=[pytest.mark.slow] * ("seasons" in own.__name__)) for own in FAMILIES],
)
def test_no_verdict_is_wrong(family):
    counts = check(family, 1)
    assert counts["right"] > 0
    assert counts["wrong"] == counts["undecided"] == counts["missed"] == 0


def test_a_false_answer_is_caught():
    case = generated(families.saturating_responses, 0)
    false = replace(
        case,
        fates=case.fates | {"x": families.DIES_OUT},
        rates={key: rate + 0.01 for key, rate in case.rates.items()},
    )
    counts = score(false, run(case.experiment))
    assert (counts["wrong"], counts["missed"], counts["covered"]) == (1, 1, 0)


@pytest.mark.parametrize(("effect", "ends"), [(0.5, [(0, 1)]), (2, [(0,), (1,)])])
def test_the_answers_for_two_competitors(effect, ends):
    assert solve(np.ones(2), -np.array([[1, effect], [effect, 1]])).ends == ends


def test_no_verdict_moves_with_the_units():
    counts = check(list(FAMILIES)[1], 0)
    assert counts["rescaled"] > counts["changed"] == 0
