import numpy as np
import pytest

import ensembles
from ensembles.reporting.findings import findings
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.helpers import changed, errors_off, estimate, events, run_bare

BATCHES = events({"X": 0}, arrive=(1, {"X": 100}), die=("4*X", {"X": -1})) | {
    "noise": {"kind": "demographic"},
    "run": {"paths": 2000, "t_end": 5, "dt": 0.002, "keep_paths": 0},
}


@pytest.mark.parametrize(
    ("tables", "scheme"),
    [({}, "gillespie"), ({"drift": {"food": "-food"}, "initial": {"food": 1}}, "tau_leap")],
)
def test_a_misleading_diffusion_is_the_first_finding_and_its_advice_works(tables, scheme):
    experiment = changed(BATCHES, **tables)
    ds = run_bare(experiment, "step_check")
    bias, view = estimate(ds, "final_mean_approximation_bias", "X"), View(ds)
    assert errors_off(bias, estimate(ds, "final_mean", "X")[0] - 25) < 4 < errors_off(bias, 0)
    assert findings(view)[0].endswith(f'Use scheme = "{scheme}".')
    assert [text for text in cautions(view) if " X" in text] == findings(view)[:1]
    counted = run_bare(changed(experiment, run={"scheme": scheme}))
    assert errors_off(estimate(counted, "final_mean", "X"), 25) < 4


@pytest.mark.slow
def test_a_good_diffusion_passes_though_the_first_draws_are_unlike_the_rest(tmp_path):
    rows = tmp_path / "sorted.csv"
    rows.write_text("\n".join(["a", *map(str, np.linspace(2000, 20_000, 2000))]))
    experiment = changed(
        BATCHES,
        events={"arrive": {"rate": "a", "change": {"X": 1}}},
        initial={"X": 1000},
        draws={"file": str(rows)},
    )
    ds = run_bare(experiment, "step_check")
    assert 32 <= estimate(ds, "exact_check_paths")[0] < 2000
    assert errors_off(estimate(ds, "final_mean_approximation_bias", "X"), 0) < 4
    assert not cautions(View(ds))


def test_densities_are_not_compared_and_the_notes_say_why():
    view = View(run_bare(changed(BATCHES, initial={"X": 0.5}), "step_check"))
    assert "final_mean_approximation_bias" not in view
    assert any("0.5 is not a whole number" in note for note in view.listed("notes"))


def test_one_report_compares_exact_events_with_the_diffusion(tmp_path):
    both = changed(BATCHES, sweep={"scheme": ["euler_maruyama", "gillespie"]}, run={"paths": 200})
    ds = ensembles.run(both, tmp_path / "both")
    assert np.isfinite(estimate(ds, "exact_check_paths")[:, 0]).tolist() == [True, False]
    page = ensembles.report(tmp_path / "both").read_text("utf-8")
    assert all(words in page for words in ("arrive:", "With demographic noise", "Gillespie 1977"))
