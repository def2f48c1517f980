"""The public functions. Each imports what it needs when called, so importing is instant."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ensembles.errors import ExperimentError, located
from ensembles.progress import Progress, in_notebook

if TYPE_CHECKING:
    import xarray as xr

    from ensembles.experiment.loading import Experiment

Place: TypeAlias = "str | os.PathLike[str]"
Source: TypeAlias = "Experiment | Place | Mapping[str, Any]"


def load(source: Place | Mapping[str, Any]) -> Experiment:
    """Read and check an experiment file, or a dict of the same shape.

    Raises `ExperimentError`, whose message names the file, the key and the cause. What needs
    an equilibrium or the initial values is checked when a run starts.
    """
    from ensembles.model.constants import sweep_constants
    from ensembles.model.system import build_system
    from ensembles.model.thresholds import check_thresholds
    from ensembles.runner.plan import variants_of

    experiment = _experiment(source)
    system = build_system(experiment)
    with located(source=experiment.source):
        check_thresholds(system, sweep_constants(system), experiment.sweep.where)
    if experiment.spec.run.t_end is not None:
        variants_of(system)
    return experiment


def run(
    experiment: Source,
    out: Place | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    mix_numerics: bool = False,
) -> xr.Dataset:
    """Run an experiment and return its dataset.

    With `out`, a folder or an s3:// URL, the dataset is lazy and `summary.csv` is written
    beside it; an unfinished run there is resumed, and `overwrite` replaces a different one.
    Without, the results stay in memory. `client` is a dask.distributed client; otherwise
    `workers` threads run here, by default one a core. `progress` defaults to on in a terminal
    or a notebook. Warnings go to the `ensembles` logger. `mix_numerics` goes on with a store whose
    paths would come out differently here, and marks it as mixed.
    """
    from ensembles.statistics.cautions import cautions
    from ensembles.statistics.view import View
    from ensembles.store.files import MemoryFiles, files_at
    from ensembles.store.store import Store
    from ensembles.workflow.opening import open_dataset
    from ensembles.workflow.outputs import write_outputs
    from ensembles.workflow.preparing import Permits
    from ensembles.workflow.running import run_experiment

    if workers is not None and workers < 1:
        raise ExperimentError("must be at least 1", "workers")
    files = MemoryFiles() if out is None else files_at(out)
    permits = Permits(overwrite, mix_numerics)
    shown = (sys.stderr.isatty() or in_notebook()) if progress is None else progress
    with (
        Progress(shown) as bar,
        run_experiment(_experiment(experiment), files, permits, workers, client, bar) as work,
    ):
        if out is None:
            view = View(open_dataset(Store(files), chunked=False).load())
        else:
            view = write_outputs(Store(files), bar, None, again=False)
    for sentence in [*(() if shown else work.plan.system.notes), *cautions(view)]:
        logging.getLogger("ensembles").warning(sentence)
    return view.dataset if out is None else open_dataset(Store(files))


def open(folder: Place) -> xr.Dataset:
    """The lazy dataset of a results folder. A partial run opens with a warning."""
    from ensembles.workflow.opening import open_dataset
    from ensembles.workflow.stored import store_at

    dataset = open_dataset(store_at(folder))
    if not dataset.attrs["complete"]:
        warnings.warn(
            f"{folder} is a partial run: statistics rest on the finished paths alone, "
            "which the variable `done` marks",
            stacklevel=2,
        )
    return dataset


def report(folder: Place) -> Path | str:
    """Write the report of a results folder afresh; return its path, or its URL in a bucket."""
    from dask.system import CPU_COUNT

    from ensembles.reporting.rendering.helpers import Helpers
    from ensembles.store.folder import REPORT
    from ensembles.workflow.outputs import write_outputs
    from ensembles.workflow.stored import store_at

    store = store_at(folder)
    with Progress(sys.stderr.isatty()) as bar, Helpers(CPU_COUNT) as helpers:
        write_outputs(store, bar, helpers, again=True)
    address = store.files.address(REPORT)
    return address if "://" in address else Path(address)


def analyze(experiment: Source, along: str | tuple[str, float, float] | None = None) -> xr.Dataset:
    """Theory alone: equilibria, their stability, and exact mean-square rates.

    `along`, such as "beta=0.05:3" or ("beta", 0.05, 3), follows the equilibria along a
    parameter and locates bifurcations.
    """
    from ensembles.theory.analysis import analyse

    return analyse(_experiment(experiment), along)


def recursive_approximation(
    experiment: Source, times: Sequence[float] | None = None, tolerance: float = 0.01
) -> xr.Dataset:
    """The four-stage recursive procedure of Sarma et al., beside the true solution.

    It applies to any drift that is smooth at the origin, from fixed initial values, at every
    point of the sweep; noise is left out. `times` defaults to 201 times up to `t_end`. The
    result holds `approximation`, `solution`, `relative_error`, `valid_until` (when the error
    of some species first passes `tolerance`) and `negative_from`.
    """
    from ensembles.theory.recursive import approximate

    return approximate(_experiment(experiment), times, tolerance)


def _experiment(source: Source) -> Experiment:
    from ensembles.experiment.loading import Experiment, read_experiment

    return source if isinstance(source, Experiment) else read_experiment(source)
