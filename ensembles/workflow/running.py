"""Run an experiment into a store: only what is missing, then the statistics."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from ensembles._version import __version__
from ensembles.arrays import Floats
from ensembles.errors import ExperimentError, located
from ensembles.experiment.comparison import differences
from ensembles.experiment.loading import Experiment
from ensembles.progress import Progress
from ensembles.runner import cluster
from ensembles.runner.blocks import Destination, check_version, run_block
from ensembles.runner.plan import Plan, make_plan
from ensembles.runner.setup import experiment_text
from ensembles.runner.sizing import choose_layout, disk_bytes, size_in_words
from ensembles.runner.threads import Executor, Threads
from ensembles.statistics.outcome import Outcome
from ensembles.store import folder
from ensembles.store.chunks import ArraySpec
from ensembles.store.files import Files, MemoryFiles
from ensembles.store.layout import Block, Layout
from ensembles.store.locking import owning
from ensembles.store.metadata import Root
from ensembles.store.store import Store
from ensembles.studies.budget import Study
from ensembles.studies.invasion import invasion_studies
from ensembles.studies.stability import stability_studies
from ensembles.studies.step_check import step_checks
from ensembles.workflow import basins, labels
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.opening import stored_equilibrium, stored_experiment
from ensembles.workflow.summarising import Summary


@dataclass(frozen=True)
class Work:
    """What a run has to do. `done` holds the indices of the blocks that it can skip."""

    plan: Plan
    layout: Layout
    done: frozenset[tuple[int, ...]] = frozenset()
    earlier: Root | None = None
    is_finished: bool = False

    def missing(self) -> Iterator[Block]:
        return (block for block in self.layout.blocks() if block.index not in self.done)

    def announcement(self) -> list[str]:
        """What the user is told before the work starts."""
        lines = [f"Warning: {note}" for note in self.plan.system.notes]
        if self.is_finished:
            return [*lines, "This run is already complete; nothing to simulate."]
        if self.done:
            lines.append(
                f"Resuming: {len(self.done):,} of {self.layout.block_count:,} blocks are done."
            )
        return [*lines, *self.plan.choices()]

    def description(self) -> str:
        """What a run would do, for a dry run."""
        plan, spec = self.plan, self.plan.system.spec
        steps = sum(len(v.points) * v.setup.clock.steps for v in plan.variants) * spec.run.paths
        lines = [
            *self.announcement(),
            f"Work: {plan.sweep.size:,} points × {spec.run.paths:,} paths, {steps:.3g} path-steps, "
            f"in {self.layout.block_count:,} blocks.",
            f"Disk: up to {size_in_words(self.bytes_needed)} more.",
        ]
        if spec.cluster:
            with located(source=plan.system.experiment.source):
                script = cluster.job_script(spec.cluster)
            lines.append(f"Job script, submitted {spec.cluster.jobs} times:\n\n{script}")
        return "\n".join(lines)

    @property
    def bytes_needed(self) -> float:
        return disk_bytes(self.layout) * (1 - len(self.done) / self.layout.block_count)


def prepare(experiment: Experiment, files: Files, overwrite: bool) -> Work:
    """Check the experiment against the folder. Nothing is written."""
    labels.check_swept_names(experiment)
    folder.check_usable(files, overwrite)
    store = Store(files)
    root = store.root()
    if root is None or overwrite:
        plan = make_plan(experiment)
        work = Work(plan, choose_layout(plan), earlier=root)
    else:
        work = _continuation(experiment, store, root)
    freed = disk_bytes(root.layout) if root and root.is_complete and overwrite else 0
    if not work.is_finished and work.bytes_needed > (free := files.free_bytes() + freed):
        kept = work.layout.arrays["trajectory"].nbytes
        raise ExperimentError(
            f"the results need up to {size_in_words(work.bytes_needed)}, and {files.location} has "
            f"room for {size_in_words(free)}; trajectories take {size_in_words(kept)} of that, so "
            "lower keep_paths (statistics still use every path) or raise save_every",
            "run.keep_paths",
            experiment.source,
        )
    return work


def _continuation(experiment: Experiment, store: Store, root: Root) -> Work:
    stored, spec = stored_experiment(store, root).spec, experiment.spec
    keys = differences(stored, spec)
    if keys == ["run.paths"]:
        cause = (
            f"{store.files.location} holds {stored.run.paths:,} paths, and their number can only "
            "rise"
        )
        raise ExperimentError(cause, "run.paths", experiment.source)
    if keys:
        raise ExperimentError(
            f"differs from the experiment stored in {store.files.location}; choose another --out, "
            "or add --overwrite to replace those results",
            ", ".join(keys),
            experiment.source,
        )
    # The stored tables keep their order, which is the order of the dataset's axes.
    free = ("title", "description", "reference", "analysis", "cluster", "run")
    resumed = stored.model_copy(update={name: getattr(spec, name) for name in free})
    plan = make_plan(replace(experiment, spec=resumed), stored_equilibrium(store, root))
    layout = choose_layout(plan, root.layout)
    lost = store.missing_chunks(root) if root.is_complete else set()
    done = frozenset(
        block.index
        for block, digest in store.receipts(layout)
        if digest is not None and not (lost and lost.intersection(layout.keys_of(block)))
    )
    unchanged = not lost and layout == root.layout and stored.analysis == spec.analysis
    return Work(
        plan, layout, done, root, root.is_complete and unchanged and len(done) == layout.block_count
    )


@contextmanager
def run_experiment(
    experiment: Experiment,
    files: Files,
    overwrite: bool,
    workers: int | None,
    client: Any,
    progress: Progress,
) -> Iterator[Work]:
    """Bring the folder to the finished experiment, and hold its lock for the caller's outputs."""
    work, store = prepare(experiment, files, overwrite), Store(files)
    with ExitStack() as stack:
        destination = Destination(store, stack.enter_context(owning(files)))
        if store.root() != work.earlier:
            work = prepare(experiment, files, overwrite)
        for sentence in work.announcement():
            progress.say(sentence)
        if work.is_finished:
            _retitle(store, work.plan)
        else:
            local = Threads(workers)
            executor: Executor = local
            in_memory = isinstance(files, MemoryFiles)
            if client is None and workers is None and experiment.spec.cluster:
                progress.say("Waiting for the queue to start a first worker.")
                with located(source=experiment.source):
                    client = stack.enter_context(cluster.job_queue_client(experiment.spec.cluster))
            if client is not None:
                executor = remote = cluster.Distributed(client)
                remote.check_workers(
                    partial(check_version, __version__) if in_memory else destination.check
                )
            (folder.remove_results if overwrite else folder.remove_outputs)(files)
            store.lay_out(
                labels.identity(work.plan, work.layout), work.layout, labels.run_labels(work.plan)
            )
            summary = Summary(work.plan, work.layout)
            _simulate(work, executor, store, None if in_memory else destination, summary, progress)
            _finish(work, local, destination, summary, progress)
        yield work


def _retitle(store: Store, plan: Plan) -> None:
    root, spec = store.existing_root(), plan.system.spec
    words = {"title": spec.title, "experiment": experiment_text(spec)}
    if any(root.attributes[key] != value for key, value in words.items()):
        folder.remove_outputs(store.files)
        store.write("zarr.json", Root({**root.attributes, **words}, root.arrays).encode())


def _studies(plan: Plan) -> Iterator[Study]:
    wanted = plan.system.spec.analysis
    for on, studies in [
        (wanted.invasion, invasion_studies),
        (wanted.step_check, step_checks),
        (wanted.stability, stability_studies),
    ]:
        yield from studies(plan) if on else ()


def _simulate(
    work: Work,
    executor: Executor,
    store: Store,
    to: Destination | None,
    summary: Summary,
    progress: Progress,
) -> None:
    plan, layout, studies = work.plan, work.layout, list(_studies(work.plan))

    def tasks() -> Iterator[Callable[[], dict[str, bytes] | Outcome]]:
        for block in work.missing():
            points = layout.points_of(block.box).ravel()
            setup = plan.variant_at(int(points[0])).setup
            yield partial(run_block, setup, plan.constants.take(points), layout, block, to)
        yield from studies

    def finished(result: dict[str, bytes] | Outcome) -> None:
        if isinstance(result, Outcome):
            summary.absorb(result)
        else:
            for key, data in result.items():
                store.write(key, data)
        progress.advance()

    progress.begin("Simulating", layout.block_count - len(work.done) + len(studies))
    executor.run(tasks(), finished)


def _finish(
    work: Work, local: Threads, to: Destination, summary: Summary, progress: Progress
) -> None:
    plan, layout, store = work.plan, work.layout, to.store
    with_basins = any(basins.has_basins(variant.setup) for variant in plan.variants)
    if with_basins and (objection := basins.basin_objection(plan)):
        summary.absorb(Outcome.note(f"Attractors are not sought: {objection}."))
        with_basins = False
    label_spec = basins.label_spec(layout)

    def of_box(box: tuple[int, ...]) -> list[Outcome]:
        def keep(spec: ArraySpec, values: Floats) -> None:
            store.write(spec.key(box), spec.encode(values))

        def keep_labels(block: Block, values: NDArray[Any]) -> None:
            shaped = values.reshape(*layout.points_of(box).shape, -1)
            store.write(label_spec.key(block.index), label_spec.encode(shaped))

        reader = BoxReader(store, layout, box, list(layout.blocks_of(box)))
        outcomes = summary.of_box(reader, keep)
        return [*outcomes, basins.label_box(plan, reader, keep_labels)] if with_basins else outcomes

    def finished(outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            summary.absorb(outcome)
        progress.advance()

    progress.begin("Statistics", layout.block_count // layout.blocks_per_box)
    local.run((partial(of_box, box) for box in layout.boxes()), finished)
    to.check()
    written = [*summary.series, *([label_spec] if with_basins else [])]
    variables = summary.variables()
    store.seal(summary.attributes(), written, variables)
