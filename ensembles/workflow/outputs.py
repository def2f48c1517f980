"""The files beside the store: summary.csv, and the report with its figures and tables."""

from ensembles.progress import Progress
from ensembles.reporting.rendering.helpers import Helpers
from ensembles.reporting.summary_csv import summary_csv
from ensembles.statistics.view import View
from ensembles.store import folder
from ensembles.store.chunks import naming_damage
from ensembles.store.store import Store
from ensembles.workflow.opening import open_view


def write_outputs(
    store: Store, progress: Progress, helpers: Helpers | None, *, again: bool
) -> View:
    """Write what is missing; with `again`, also what is there. The report needs `helpers`."""
    view = open_view(store)
    present = set() if again else folder.outputs_present(store.files)
    if folder.SUMMARY not in present:
        folder.write_outputs(store.files, {folder.SUMMARY: summary_csv(view)})
    if helpers and folder.REPORT not in present:
        from ensembles.reporting.page import build_report  # Matplotlib is slow to import.

        with naming_damage():
            folder.write_outputs(store.files, build_report(view, progress, helpers))
    return view
