"""The results folder around the store: what in it is ours, and what must be left alone."""

import json
from collections.abc import Mapping
from pathlib import PurePosixPath

from ensembles.errors import ExperimentError
from ensembles.store.files import PRIVATE, Files, LocalFiles
from ensembles.store.layout import RECEIPTS
from ensembles.store.metadata import Root
from ensembles.store.store import STORE, Store

SUMMARY, REPORT = "summary.csv", "report.html"
_WRITTEN = f"{PRIVATE}/written.json"
_CLUTTER = {PRIVATE, ".DS_Store", "Thumbs.db", "desktop.ini"}


def check_usable(files: Files, overwrite: bool) -> None:
    """Refuse a folder in which a run could damage something that it did not write."""
    if isinstance(files, LocalFiles):
        existing = next(path for path in (files.root, *files.root.parents) if path.exists())
        if not existing.is_dir():
            raise ExperimentError(f"{existing} is a file, not a folder", source=files.location)
    if Store(files).root():
        return
    names = set(files.names()) - _CLUTTER
    if STORE in names and not files.names(STORE) and files.read(STORE) is None:
        names.remove(STORE)
    in_the_way = names & {STORE, SUMMARY, REPORT}
    if in_the_way or (names and not overwrite):
        listed = ", ".join(sorted(in_the_way or names)[:4])
        advice = "" if in_the_way else ", or add --overwrite to write beside it"
        raise ExperimentError(
            f"the output folder holds something that ensembles did not write ({listed}); "
            f"choose another --out{advice}",
            source=files.location,
        )


def write_outputs(files: Files, outputs: Mapping[str, bytes]) -> None:
    """Write files beside the store, noting first that they are ours."""
    ours = _written(files)
    for key in outputs.keys() - ours:
        if files.read(key) is not None:
            cause = "ensembles did not write this file and will not replace it; move it away"
            raise ExperimentError(cause, source=files.address(key))
    files.write(_WRITTEN, json.dumps(sorted(ours | outputs.keys())).encode())
    for key, data in outputs.items():
        files.write(key, data)


def remove_outputs(files: Files) -> None:
    """Remove the summary, the report and its figures, which new results would contradict."""
    for key in _written(files):
        files.remove(key)
    files.remove(_WRITTEN)


def remove_results(files: Files) -> None:
    """Remove all that earlier runs wrote. If this is cut short, what is left is still sound."""
    store = Store(files)
    if root := store.root():
        store.write("zarr.json", Root({**root.identity, "complete": False}, {}).encode())
        remove_outputs(files)
        store.remove(RECEIPTS)
        for name in set(files.names(STORE)) - {"zarr.json"}:
            store.remove(name)
        files.remove(STORE)


def _written(files: Files) -> set[str]:
    try:
        listed = {str(key) for key in json.loads(files.read(_WRITTEN) or b"[]")}
    except (ValueError, TypeError):
        listed = set()
    # Whatever the list says, nothing outside the report's own folders is ever touched.
    paths = (PurePosixPath(key) for key in listed)
    inside = (p for p in paths if p.parent.name in ("figures", "tables") and len(p.parts) == 2)
    return {
        SUMMARY,
        REPORT,
        *(str(path) for path in inside if path.suffix and "\\" not in path.name),
    }
