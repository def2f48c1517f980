"""Every example file, at a small size."""

import pytest

import ensembles
from ensembles.experiment.loading import read_experiment
from ensembles.reporting.findings import findings
from ensembles.reporting.methods import methods
from ensembles.reporting.sections import sections
from ensembles.statistics.view import View
from ensembles.store.metadata import Root
from tests.helpers import ROOT


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("experiments/*.toml")), ids=lambda path: path.stem
)
def test_it_runs(path):
    tables = read_experiment(path).spec.tables()
    step = tables["run"].get("dt", 1)
    tables["run"] |= {"paths": 4, "t_end": 20 * step, "save_every": 5 * step, "burn_in": 0}
    tables["sweep"] = {
        name: values if name == "noise" else values[:2] for name, values in tables["sweep"].items()
    }
    ds = ensembles.run(tables)
    assert ds.done.all()
    assert not ds.failed.any()
    assert set(ds.variables) <= Root(ds.attrs, {}).layout.own_names
    view = View(ds)
    assert findings(view)
    assert f"seed {tables['run']['seed']}" in methods(view)
    assert "Paths" in sections(view)
