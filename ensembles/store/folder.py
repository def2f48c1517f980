"""The results folder around the store: what in it is ours, and what must be left alone."""

import json
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from ensembles.errors import ExperimentError
from ensembles.store.files import PRIVATE, Files, LocalFiles
from ensembles.store.layout import RECEIPTS
from ensembles.store.metadata import Root
from ensembles.store.store import STORE, Store

SUMMARY, REPORT = "summary.csv", "report.html"
_WRITTEN = f"{PRIVATE}/written.json"
# A copied folder may have lost that hidden list; these two files say for themselves whose they are.
_SIGNATURES = {SUMMARY: b"species,statistic,value,low,high", REPORT: b'content="ensembles"'}
_CLUTTER = {PRIVATE, ".DS_Store", "Thumbs.db", "desktop.ini"}


def check_folder(path: Path, source: str) -> None:
    """Refuse a path that cannot become a folder."""
    try:
        existing = next(part for part in (path, *path.parents) if part.exists())
    except OSError as error:
        raise ExperimentError(str(error.strerror), source=source) from None
    if not existing.is_dir():
        raise ExperimentError(f"{existing} is a file, not a folder", source=source)


def check_usable(files: Files, overwrite: bool) -> None:
    """Refuse a folder in which a run could damage something that it did not write."""
    if isinstance(files, LocalFiles):
        check_folder(files.root, files.location)
    if Root.decode(files.read("zarr.json")):
        cause = "this is the store itself; give the folder that holds it"
        raise ExperimentError(cause, source=files.location)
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
    # Without the list, the figures beside our report are taken to be its own.
    unlisted = REPORT in ours and files.read(_WRITTEN) is None
    for key in outputs.keys() - ours:
        if files.read(key) is not None and not (unlisted and "/" in key):
            cause = "ensembles did not write this file and will not replace it; move it away"
            raise ExperimentError(cause, source=files.address(key))
    files.write(_WRITTEN, json.dumps(sorted(ours | outputs.keys())).encode())
    for key, data in outputs.items():
        files.write(key, data)


def outputs_present(files: Files) -> set[str]:
    """Which of the summary and the report are there, and ours."""
    return _written(files).intersection(files.names())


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
        store.remove_arrays(root.layout.own_names)


def _written(files: Files) -> set[str]:
    try:
        listed = {str(key) for key in json.loads(files.read(_WRITTEN) or b"[]")}
    except (ValueError, TypeError):
        listed = set()
    # Whatever the list says, nothing outside the report's own folders is ever touched.
    paths = (PurePosixPath(key) for key in listed)
    inside = (p for p in paths if p.parent.name in ("figures", "tables") and len(p.parts) == 2)
    ours = {str(path) for path in inside if path.suffix and "\\" not in path.name}
    for name, signature in _SIGNATURES.items():
        if name in listed or signature in (files.read(name) or b"")[:2000]:
            ours.add(name)
    return ours
