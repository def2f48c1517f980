"""What each command prints. Results go to standard output, everything else to standard error.

Imports are inside the functions, so that a command pays only for what it uses.
"""

import itertools
import shutil
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ensembles import api
from ensembles.errors import ExperimentError
from ensembles.progress import Progress

if TYPE_CHECKING:
    from ensembles.experiment.loading import Experiment
    from ensembles.reporting.rendering.helpers import Helpers
    from ensembles.statistics.view import View
    from ensembles.store.files import Files

_FOR_THE_SUMMARY = ["pandas", "xarray", "ensembles.workflow.outputs"]
_FOR_THE_REPORT = [
    "matplotlib.figure",
    "seaborn",
    "ensembles.reporting.page",
    "ensembles.reporting.rendering.warmed",
]
_IN_ASCII = str.maketrans({"≤": "<=", "≥": ">=", "∞": "inf"})


def _say(sentence: str) -> None:
    print(sentence, file=sys.stderr)


def run(arguments: Namespace) -> None:
    from ensembles.experiment.loading import read_experiment

    experiment = read_experiment(arguments.file, arguments.set)

    from dask.system import CPU_COUNT

    from ensembles.reporting.rendering.helpers import Helpers

    with Helpers(arguments.workers or CPU_COUNT) as helpers:
        if not (arguments.no_report or arguments.dry_run):
            helpers.start(helpers.count)
        _run(experiment, arguments, helpers)


def _run(experiment: "Experiment", arguments: Namespace, helpers: "Helpers") -> None:
    from ensembles.preloading import preloading
    from ensembles.runner.cluster import connected
    from ensembles.store.files import files_at
    from ensembles.store.store import Store
    from ensembles.workflow.preparing import Permits, prepare
    from ensembles.workflow.running import run_experiment

    files = files_at(arguments.out or Path("results", Path(arguments.file).stem))
    permits, workers = Permits(arguments.overwrite, arguments.mix_numerics), arguments.workers
    if arguments.dry_run:
        print(prepare(experiment, files, permits, workers).description())
        return
    with ExitStack() as stack:
        client = arguments.scheduler and stack.enter_context(connected(arguments.scheduler))
        progress = stack.enter_context(Progress(shown=True))
        with preloading(_FOR_THE_SUMMARY + _FOR_THE_REPORT * (not arguments.no_report)):
            stack.enter_context(
                run_experiment(experiment, files, permits, workers, client or None, progress)
            )

        from ensembles.workflow.outputs import write_outputs

        drawn_by = None if arguments.no_report else helpers
        view = write_outputs(Store(files), progress, drawn_by, again=False)
    _print_results(view, files, not arguments.no_report)


def _print_results(view: "View", files: "Files", has_report: bool) -> None:
    from ensembles.reporting.names import printer
    from ensembles.reporting.terminal import closing_words, wrapped
    from ensembles.statistics.cautions import cautions
    from ensembles.store import folder
    from ensembles.store.store import STORE

    width = min(shutil.get_terminal_size((100, 24)).columns - 1, 120)
    if "utf" in (sys.stdout.encoding or "").lower():
        print(closing_words(view, width, printer(view)), flush=True)
    else:
        print(closing_words(view, width, lambda text: text.translate(_IN_ASCII)), flush=True)
    for sentence in cautions(view):
        # In a log, a warning stays one line that can be searched for.
        _say(wrapped(sentence, width if sys.stderr.isatty() else 10**6, "Warning: "))
    print(f"\nDataset: {files.address(STORE)}\nSummary: {files.address(folder.SUMMARY)}")
    if has_report:
        print(f"Report:  {files.address(folder.REPORT)}")


def analyze(arguments: Namespace) -> None:
    from ensembles.experiment.loading import read_experiment

    experiment = read_experiment(arguments.file, arguments.set)
    if arguments.plot and not arguments.along:
        raise ExperimentError("a bifurcation diagram needs --along", "--plot")
    target = _picture_path(arguments)
    analysis = api.analyze(experiment, arguments.along)

    from ensembles.reporting.analysis_text import analysis_json, analysis_text

    print((analysis_json if arguments.json else analysis_text)(analysis))
    if target or (arguments.along and not arguments.json):
        from ensembles.figures import bifurcation_diagram

        stem = f"results/{Path(arguments.file).stem}-along-{analysis.attrs['along']}"
        names = (Path(f"{stem}{f'-{i}' * (i > 1)}.png") for i in itertools.count(1))
        species = analysis["species"].values[:4]
        panels = [partial(bifurcation_diagram, analysis, species=name) for name in species]
        _draw(panels, target or next(path for path in names if not path.exists()))


def report(arguments: Namespace) -> None:
    from ensembles.workflow.stored import store_at

    print(api.report(arguments.folder))
    if not store_at(arguments.folder).existing_root().is_complete:
        _say("Warning: this run is partial, and so is its report.")


def export(arguments: Namespace) -> None:
    from ensembles.export import writers
    from ensembles.workflow.stored import store_at

    if "://" in arguments.to:
        raise ExperimentError("give a file on this machine, and copy it from there", "--to")
    store, target = store_at(arguments.folder), Path(arguments.to).expanduser()
    with Progress(shown=True) as progress:
        writers.export(store, target, arguments.overwrite, progress)
    print(target)
    if not store.existing_root().is_complete:
        _say("Warning: this run is partial, and the file has results for its finished paths alone.")


def status(arguments: Namespace) -> None:
    from ensembles.store.locking import is_live
    from ensembles.workflow.stored import store_at

    store = store_at(arguments.folder)
    root = store.existing_root()
    layout, blocks, paths = root.layout, 0, 0
    for block, digest in store.receipts(layout):
        if digest is not None:
            blocks, paths = blocks + 1, paths + len(block.paths) * layout.points_of(block.box).size
    total = layout.arrays["done"].nbytes
    if root.is_complete and (blocks < layout.block_count or store.missing_chunks(root)):
        state = "damaged: files are missing; run the same command again to repair it"
    elif root.is_complete:
        state = "complete"
    elif is_live(store.files):
        state = "partial, and running"
    else:
        state = "partial; run the same command again to finish it"
    print(f"{store.files.location}: {state}")
    print(
        f"{paths:,} of {total:,} paths ({100 * paths // total}%), {blocks:,} of "
        f"{layout.block_count:,} blocks"
    )


def verify(arguments: Namespace) -> bool:
    from ensembles.store.locking import owning
    from ensembles.store.verification import verify_store
    from ensembles.workflow.stored import store_at

    store = store_at(arguments.folder)
    store.existing_root()
    with owning(store.files):
        verdict = verify_store(store)
    for fault in verdict.faults:
        print(fault)
    unfinished = f"; {verdict.missing_blocks:,} are not yet run" if verdict.missing_blocks else ""
    print(f"Sound blocks: {verdict.sound_blocks:,}{unfinished}.")
    if verdict.faults:
        print("The damage is marked: run the experiment again to repair it.")
    return not verdict.faults


def replay(arguments: Namespace) -> None:
    from ensembles.workflow import replay as replaying
    from ensembles.workflow.stored import store_at

    target = _picture_path(arguments)
    path = replaying.replay(store_at(arguments.folder), arguments.path, arguments.at)
    _say(path.label)
    if path.warning:
        _say(f"Warning: {path.warning}")
    if target:
        from ensembles.reporting.plots.dynamics import one_path

        _draw([lambda ax: one_path(ax, path.label, path.species, path.times, path.states)], target)
        return
    print(",".join(["(time)" if "time" in path.species else "time", *path.species]))
    rows = zip(path.times, path.states, strict=True)
    sys.stdout.writelines(",".join(map(repr, [float(t), *x.tolist()])) + "\n" for t, x in rows)


def models(_: Namespace) -> None:
    from textwrap import fill

    from ensembles.experiment.loading import built_in_models, read_experiment

    for name, path in built_in_models().items():
        spec = read_experiment(path).spec
        values = (
            f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in spec.parameters.items()
        )
        print(f"{name}: {spec.title}")
        for pattern, table in (("d{}/dt", spec.drift), ("next {}", spec.map), ("{}", spec.let)):
            for key, text in table.items():
                print(f"    {pattern.format(key)} = {text}")
        for text in (
            spec.description,
            f"Defaults: {', '.join(values)}",
            f"Source: {spec.reference}",
        ):
            print(fill(text, 96, initial_indent="  ", subsequent_indent="  "))
        print()


def new(arguments: Namespace) -> None:
    from ensembles.experiment.templates import new_file_text
    from ensembles.store.folder import check_folder

    path = Path(arguments.name.removesuffix(".toml") + ".toml")
    if path.name == ".toml":
        raise ExperimentError("give the file a name", "NAME")
    text = new_file_text(path, arguments.model)
    check_folder(path.absolute().parent, str(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ExperimentError(
            "this file exists already; choose another name", source=str(path)
        ) from None
    print(path)
    _say(f"Next: ensembles run {path}")


def _picture_path(arguments: Namespace) -> Path | None:
    from ensembles.store.folder import check_folder

    if not arguments.plot:
        return None
    path = Path(arguments.plot)
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ExperimentError("the name must end in .png, .pdf or .svg", "--plot", str(path))
    check_folder(path.absolute().parent, str(path))
    if path.exists() and not arguments.overwrite:
        raise ExperimentError(
            "this file exists; add --overwrite to replace it", "--plot", str(path)
        )
    return path


def _draw(panels: Sequence[Callable[[Any], object]], path: Path) -> None:
    from ensembles.reporting.plots.canvas import rendered, sheet

    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(rendered(sheet(panels, 2), path.suffix[1:].lower()))
    _say(f"Picture: {path}")
