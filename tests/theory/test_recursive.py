import numpy as np
import pytest

import ensembles
from tests.helpers import ROOT


def test_the_procedure_equals_its_closed_form_on_the_papers_grid():
    result = ensembles.recursive_approximation(ROOT / "experiments/replenished_grid.toml")
    t, a2 = result["time"], result.a2
    first, second = np.expm1(t), 0.5 * np.expm1(a2 * t) / a2
    prey = np.exp(t) * (1 - first - second)
    predator = 0.5 * np.exp(a2 * t) * (1 - result.a22 * second + result.a21 * first)
    assert result.valid_until.size == 48
    assert abs(result.approximation.sel(species="N1") - prey).max() < 1e-8
    assert abs(result.approximation.sel(species="N2") - predator).max() < 1e-8


def test_reference_values():
    result = ensembles.recursive_approximation({"model": "replenished"}, [0.2, 1])
    assert result.approximation[0].values == pytest.approx([0.822525, 0.645871], abs=1e-6)
    assert result.solution[0].values == pytest.approx([0.902038, 0.631610], abs=1e-6)
    assert result.valid_until.item() == pytest.approx(0.073388, abs=1e-6)
    assert result.negative_from.item() == pytest.approx(0.528994, abs=1e-6)


def test_it_is_exact_for_a_linear_system_with_inflow():
    experiment = {"drift": {"a": "1 - a + b", "b": "-a - 2*b + t"}, "initial": {"a": 1, "b": 2}}
    result = ensembles.recursive_approximation(experiment, [1, 2])
    np.testing.assert_allclose(result.approximation, result.solution, rtol=1e-9)


def test_a_singular_origin_is_refused():
    with pytest.raises(ensembles.ExperimentError, match="smooth at the origin"):
        ensembles.recursive_approximation({"model": "ratio_dependent"})
