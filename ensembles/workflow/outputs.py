"""The files beside the store: summary.csv, and the report with its figures and tables."""

from importlib import import_module

from ensembles.progress import Progress
from ensembles.reporting.summary_csv import summary_csv
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.view import View
from ensembles.store import folder
from ensembles.store.chunks import DamageError
from ensembles.store.store import Store
from ensembles.workflow.opening import open_dataset


def load_the_report() -> Outcome:
    """A task that imports the plotting libraries, while a run's compiling leaves a core idle."""
    import_module("ensembles.reporting.page")
    return Outcome.note()


def write_outputs(
    store: Store, progress: Progress, *, report: bool, again: bool, workers: int | None = None
) -> View:
    """Write what is missing; with `again`, also what is already there."""
    view = View(open_dataset(store, chunked=False))
    present = set() if again else folder.outputs_present(store.files)
    if folder.SUMMARY not in present:
        folder.write_outputs(store.files, {folder.SUMMARY: summary_csv(view)})
    if report and folder.REPORT not in present:
        from ensembles.reporting.page import build_report  # Matplotlib is slow to import.

        try:
            folder.write_outputs(store.files, build_report(view, progress, workers))
        except ValueError as error:
            # zarr's message names neither the file nor the remedy.
            raise (DamageError("a chunk") if "checksum" in str(error) else error) from None
    return view
