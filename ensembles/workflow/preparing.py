"""What a run has to do, given what its folder already holds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ensembles.errors import ExperimentError, located
from ensembles.experiment.comparison import differences
from ensembles.experiment.data_files import require_data, unread, with_stored_data
from ensembles.experiment.loading import Experiment
from ensembles.runner.job_options import job_script
from ensembles.runner.plan import Plan, make_plan
from ensembles.runner.sizing import choose_layout, disk_bytes, size_in_words
from ensembles.runner.threads import Threads
from ensembles.store import folder
from ensembles.store.files import Files
from ensembles.store.layout import Block, Layout
from ensembles.store.metadata import Root
from ensembles.store.store import Store
from ensembles.workflow import labels, numerics
from ensembles.workflow.choosing import as_stored, settled, with_new_goals
from ensembles.workflow.stored import stored_equilibrium, stored_experiment


@dataclass(frozen=True)
class Permits:
    """What the user allows a run to do to results that are there already."""

    overwrite: bool = False
    mix_numerics: bool = False


@dataclass(frozen=True)
class Work:
    """What a run has to do. `done` holds the indices of the blocks that it can skip."""

    plan: Plan
    layout: Layout
    provenance: Mapping[str, Any]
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
        steps = sum(
            len(v.points) * v.setup.clock.steps * v.setup.distinct_paths for v in plan.variants
        )
        lines = [
            *self.announcement(),
            f"Work: {plan.sweep.size:,} points × {spec.run.paths:,} paths, {steps:.3g} path-steps, "
            f"in {self.layout.block_count:,} blocks.",
            f"Disk: up to {size_in_words(self.bytes_needed)} more.",
        ]
        if spec.cluster:
            with located(source=plan.system.experiment.source):
                script = job_script(spec.cluster)
            lines.append(f"Job script, submitted {spec.cluster.jobs} times:\n\n{script}")
        return "\n".join(lines)

    @property
    def bytes_needed(self) -> float:
        return disk_bytes(self.layout) * (1 - len(self.done) / self.layout.block_count)


def prepare(
    experiment: Experiment, files: Files, permits: Permits, workers: int | None = None
) -> Work:
    """Check the experiment against the folder. Nothing is written."""
    overwrite = permits.overwrite
    labels.check_swept_names(experiment)
    folder.check_usable(files, overwrite)
    store = Store(files)
    root = store.root()
    if root is not None and unread(experiment.spec):
        spec, notes = with_stored_data(experiment.spec, stored_experiment(store, root).spec)
        experiment = replace(experiment, spec=spec, notes=(*experiment.notes, *notes))
    with located(source=experiment.source):
        require_data(experiment.spec)
    if root is None or overwrite:
        plan = make_plan(settled(experiment, Threads(workers)))
        work = Work(plan, choose_layout(plan), numerics.provenance(), earlier=root)
    else:
        work = _continuation(experiment, store, root, permits.mix_numerics, Threads(workers))
    freed = disk_bytes(root.layout) if root and root.is_complete and overwrite else 0
    return _with_room(work, files, freed)


def _with_room(work: Work, files: Files, freed: int = 0) -> Work:
    if not work.is_finished and work.bytes_needed > (free := files.free_bytes() + freed):
        kept = work.layout.arrays["trajectory"].nbytes
        raise ExperimentError(
            f"the results need up to {size_in_words(work.bytes_needed)}, and {files.location} has "
            f"room for {size_in_words(free)}; trajectories take {size_in_words(kept)} of that, so "
            "lower keep_paths (statistics still use every path) or raise save_every",
            "run.keep_paths",
            work.plan.system.experiment.source,
        )
    return work


def with_more_paths(work: Work, store: Store, paths: int, permits: Permits) -> Work:
    """The next round of a run to a precision."""
    experiment = work.plan.system.experiment
    larger = replace(experiment, spec=experiment.spec.running_with(paths=paths))
    root = store.existing_root()
    return _with_room(_work_left(larger, store, root, permits.mix_numerics, False), store.files)


def _continuation(
    experiment: Experiment, store: Store, root: Root, may_mix: bool, threads: Threads
) -> Work:
    earlier = stored_experiment(store, root)
    experiment = as_stored(experiment, earlier)
    stored, spec = earlier.spec, experiment.spec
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
    free = ("title", "description", "reference", "analysis", "cluster", "run", "precision")
    resumed = stored.model_copy(update={name: getattr(spec, name) for name in free})
    experiment = replace(experiment, spec=resumed)
    if spec.precision.named and stored.precision != spec.precision:
        experiment = replace(experiment, choices=with_new_goals(experiment, threads))
    asks = (spec.analysis, spec.precision, experiment.choices)
    is_same = asks == (stored.analysis, stored.precision, earlier.choices)
    return _work_left(experiment, store, root, may_mix, is_same)


def _work_left(
    experiment: Experiment, store: Store, root: Root, may_mix: bool, asks_the_same: bool
) -> Work:
    plan = make_plan(experiment, stored_equilibrium(store, root))
    layout = choose_layout(plan, root.layout)
    lost = store.missing_chunks(root) if root.is_complete else set()
    done = frozenset(
        block.index
        for block, digest in store.receipts(layout)
        if digest is not None and not (lost and lost.intersection(layout.keys_of(block)))
    )
    if len(done) < layout.block_count:
        provenance = numerics.provenance_after_adding(store, root, plan, may_mix)
        return Work(plan, layout, provenance, done, root)
    is_finished = root.is_complete and not lost and asks_the_same
    return Work(plan, layout, numerics.stored_provenance(root), done, root, is_finished)
