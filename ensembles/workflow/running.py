"""Run an experiment into a store: only what is missing, then the statistics."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from ensembles._version import __version__
from ensembles.errors import located
from ensembles.experiment.loading import Experiment
from ensembles.progress import Progress
from ensembles.runner import cluster
from ensembles.runner.blocks import Destination, check_version, run_blocks
from ensembles.runner.grouping import grouped
from ensembles.runner.interpreters import Interpreted
from ensembles.runner.jobs import job_queue_client
from ensembles.runner.plan import Plan
from ensembles.runner.setup import experiment_text
from ensembles.runner.sizing import blocks_a_task
from ensembles.runner.threads import Executor, Threads
from ensembles.schemes.choice import ADAPTIVE
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.precision import PATHS_NEEDED
from ensembles.store import folder
from ensembles.store.files import Files, MemoryFiles
from ensembles.store.layout import Block
from ensembles.store.locking import owning
from ensembles.store.metadata import Root
from ensembles.store.store import Store
from ensembles.studies.approximation import approximation_checks
from ensembles.studies.budget import Study
from ensembles.studies.forcing import forcing_checks
from ensembles.studies.grid_check import grid_checks
from ensembles.studies.persistence.study import Groundwork, head_starts
from ensembles.studies.sensitivity import sensitivity_studies
from ensembles.studies.stability import stability_studies
from ensembles.studies.step_check import step_checks
from ensembles.workflow import labels
from ensembles.workflow.finishing import finish
from ensembles.workflow.preparing import Permits, Work, prepare, with_more_paths
from ensembles.workflow.splitting import Splitting
from ensembles.workflow.summarising import Summary

# Statistics, or the files still to be written for a block or for each of several.
_Result = Outcome | dict[str, bytes] | list[Any]
_Task = Callable[[], _Result]


@contextmanager
def run_experiment(
    experiment: Experiment,
    files: Files,
    permits: Permits,
    workers: int | None,
    client: Any,
    progress: Progress,
) -> Iterator[Work]:
    """Bring the folder to the finished experiment, and hold its lock for the caller's outputs."""
    work, store = prepare(experiment, files, permits, workers), Store(files)
    with ExitStack() as stack:
        destination = Destination(store, stack.enter_context(owning(files)))
        if store.root() != work.earlier:
            work = prepare(experiment, files, permits, workers)
        if work.is_finished and (paths := _more_paths(store, work)):
            work = with_more_paths(work, store, paths, permits)
        for sentence in work.announcement():
            progress.say(sentence)
        if work.is_finished:
            _retitle(store, work.plan)
        else:
            local = Threads(workers)
            executor: Executor = local
            if client is None and workers is None and (table := experiment.spec.cluster):
                with located(source=experiment.source):
                    client = stack.enter_context(job_queue_client(table, progress.say))
            if client is not None:
                executor = remote = cluster.Distributed(client, progress.say)
                in_memory = isinstance(files, MemoryFiles)
                remote.check_workers(
                    partial(check_version, __version__) if in_memory else destination.check
                )
            destination.check()
            (folder.remove_results if permits.overwrite else folder.remove_outputs)(files)
            _carry_out(work, executor, local, destination, progress)
            while paths := _more_paths(store, work):
                progress.say(f"The precision is not yet reached: going on to {paths:,} paths.")
                work = with_more_paths(work, store, paths, permits)
                _carry_out(work, executor, local, destination, progress)
        yield work


def _more_paths(store: Store, work: Work) -> int | None:
    """How many [precision] asks for, if the finished store has fewer."""
    if not work.plan.system.goals:
        return None
    needed: int = store.existing_root().attributes[PATHS_NEEDED]
    return needed if needed > work.layout.paths else None


def _carry_out(
    work: Work,
    executor: Executor,
    local: Threads,
    destination: Destination,
    progress: Progress,
) -> None:
    plan, store = work.plan, destination.store
    identity = labels.identity(plan, work.layout, work.provenance)
    store.lay_out(identity, work.layout, labels.run_labels(plan))
    summary, splitting = Summary(plan, work.layout), Splitting(plan, store)
    laid: dict[int, Groundwork] = {}
    studies: list[_Task] = [*map(Interpreted, splitting.tasks()), *_studies(plan)]
    if executor is local:
        studies = [*head_starts(plan, laid), *studies]
    # A late path may draw a parameter that cannot be run.
    with located(source=plan.system.experiment.source):
        to = None if isinstance(store.files, MemoryFiles) else destination
        _simulate(work, studies, executor, store, to, summary, progress)
    for outcome in splitting.outcomes():
        summary.absorb(outcome)
    # Workers cannot read a store that is in this process's memory.
    finish(work, laid, summary, executor if to else local, executor, destination, progress)


def _retitle(store: Store, plan: Plan) -> None:
    root, spec = store.existing_root(), plan.system.spec
    words = {"title": spec.title, "experiment": experiment_text(spec)}
    if any(root.attributes[key] != value for key, value in words.items()):
        folder.remove_outputs(store.files)
        store.write("zarr.json", Root({**root.attributes, **words}, root.arrays).encode())


def _studies(plan: Plan) -> Iterator[Study]:
    wanted = plan.system.spec.analysis
    compares = wanted.step_check if wanted.approximation is None else wanted.approximation
    for on, studies in [
        (compares, approximation_checks),
        (wanted.step_check, step_checks),
        (wanted.step_check, forcing_checks),
        (wanted.step_check, grid_checks),
        (wanted.stability, stability_studies),
        (wanted.sensitivity is not False, sensitivity_studies),
    ]:
        yield from studies(plan) if on else ()


def _simulate(
    work: Work,
    studies: list[_Task],
    executor: Executor,
    store: Store,
    to: Destination | None,
    summary: Summary,
    progress: Progress,
) -> None:
    plan, layout = work.plan, work.layout
    missing, count = work.missing(), layout.block_count - len(work.done)

    def block_task(blocks: list[Block]) -> _Task:
        points = np.concatenate([layout.points_of(block.box).ravel() for block in blocks])
        setup = plan.variant_at(int(points[0])).setup
        task = partial(run_blocks, setup, plan.constants.take(points), layout, blocks, to)
        return Interpreted(task) if setup.scheme is ADAPTIVE else task

    def bundles(size: int) -> Iterator[_Task]:
        groups = grouped(plan, layout, islice(missing, size), size // executor.workers)
        while own := list(map(block_task, islice(groups, blocks_a_task(count, executor.workers)))):
            bundle = partial(_in_turn, own)
            yield Interpreted(bundle) if any(isinstance(t, Interpreted) for t in own) else bundle

    # Studies are uneven in size. With blocks after them, no worker is left alone with the last.
    late = count // 4
    tasks = chain(bundles(count - late), studies, bundles(late))

    def finished(result: _Result) -> None:
        if isinstance(result, list):
            for own in result:
                finished(own)
            return
        if isinstance(result, Outcome):
            summary.absorb(result)
        else:
            for key, data in result.items():
                store.write(key, data)
        progress.advance()

    progress.begin("Simulating", count + len(studies))
    executor.run(tasks, finished)


def _in_turn(tasks: Sequence[_Task]) -> list[_Result]:
    return [task() for task in tasks]
