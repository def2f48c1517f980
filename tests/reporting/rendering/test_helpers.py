from functools import partial

import matplotlib as mpl

from ensembles.progress import Progress
from ensembles.reporting import page
from ensembles.reporting.plots.canvas import rendering, sheet
from ensembles.reporting.rendering.helpers import Helpers
from ensembles.reporting.sections import Picture, sections
from ensembles.statistics.view import View
from tests.helpers import gbm, run_bare


def test_a_helper_draws_the_same_files_under_the_users_settings_and_imports_little():
    view = View(run_bare(gbm(-1, 0.3, paths=100, t_end=1, dt=0.1)))
    pictures = [p for items in sections(view).values() for p in items if isinstance(p, Picture)]
    assert "risk_curve" in [picture.name for picture in pictures], "it has a logarithmic axis"
    with mpl.rc_context({"savefig.facecolor": "yellow"}), Helpers(2) as helpers:
        for picture in pictures:
            task = rendering(sheet(picture.panels), {"png": "png", "pdf": "pdf"})
            assert helpers.call(task) == task()
        loaded = helpers.call(partial(eval, "set(__import__('sys').modules)"))
        assert loaded.isdisjoint({"pandas", "scipy", "seaborn", "sympy", "xarray"})
        alone = page.build_report(view, Progress(False), Helpers(1))
        helpers.count = 1
        assert page.build_report(view, Progress(False), helpers) == alone
