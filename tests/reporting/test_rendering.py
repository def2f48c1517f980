import matplotlib as mpl

from ensembles.progress import Progress
from ensembles.reporting import page
from ensembles.runner.interpreters import Interpreted
from ensembles.statistics.view import View
from tests.helpers import gbm, run_bare


def test_other_interpreters_draw_the_same_files_under_the_users_settings(monkeypatch):
    monkeypatch.setattr(page, "Interpreted", Interpreted)
    monkeypatch.setattr(page, "_MOST_WORKERS", 2)
    view = View(run_bare(gbm(-1, 0.3, paths=30, t_end=1, dt=0.1)))
    with mpl.rc_context({"savefig.facecolor": "yellow"}):
        alone, shared = (page.build_report(view, Progress(False), workers) for workers in (1, 2))
    assert sum(name.endswith(".pdf") for name in alone) >= 2
    assert [name for name in alone if alone[name] != shared[name]] == []
