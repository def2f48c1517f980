"""Run the same tasks on dask.distributed: a given client or scheduler, or a job queue."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ensembles.errors import ExperimentError, unknown
from ensembles.experiment.schema import Cluster

T = TypeVar("T")

_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "local": "LocalCluster",
}
_TASKS_PER_THREAD = 3


class Distributed:
    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def workers(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def check_workers(self, check: Callable[[], None]) -> None:
        """Wait for a first worker, and run a check on all that are there."""
        self._client.wait_for_workers(1)
        try:
            self._client.run(_call, check)
        except ModuleNotFoundError as error:
            raise ExperimentError(
                f"a worker cannot import {error.name}; install it there"
            ) from None
        except RuntimeError as error:
            raise ExperimentError(str(error)) from None

    def run(self, tasks: Iterable[Callable[[], T]], finished: Callable[[T], None]) -> None:
        from distributed import as_completed

        waiting, running = iter(tasks), set[Any]()
        arrivals, window = as_completed(loop=self._client.loop), 0
        try:
            for count in range(2**62):
                # Workers come and go; the window follows them.
                if count % max(window // _TASKS_PER_THREAD, 1) == 0:
                    window = _TASKS_PER_THREAD * max(sum(self._client.nthreads().values()), 2)
                for task in islice(waiting, max(window - len(running), 0)):
                    running.add(future := self._client.submit(_call, task, pure=False))
                    arrivals.add(future)
                if not running:
                    return
                future = next(arrivals)
                finished(future.result())
                running.remove(future)
                future.release()
        finally:
            if running:
                self._client.cancel(list(running))


def _call(task: Callable[[], T]) -> T:
    return task()


def _needs_extra(key: str) -> ExperimentError:
    return ExperimentError("this needs the cluster extra: pip install '.[cluster]'", key)


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """A client of the scheduler at an address, or named in a scheduler file."""
    try:
        from distributed import Client
    except ImportError:
        raise _needs_extra("--scheduler") from None
    if Path(scheduler).is_file():
        where = {"scheduler_file": scheduler}
    elif re.search(r":\d+/?$", scheduler):
        where = {"address": scheduler}
    else:
        cause = f"{scheduler} is neither an address such as tcp://host:8786 nor a scheduler file"
        raise ExperimentError(cause, "--scheduler")
    with Client(**where, set_as_default=False) as client:
        yield client


def job_script(table: Cluster) -> str:
    """The script that each job would run. Nothing is started and no port is opened."""
    cluster_class, options = _job_queue(table)
    own = inspect.signature(cluster_class.__mro__[1].__init__).parameters
    secure = options["security"]
    options = {key: value for key, value in options.items() if key not in own or key == "interface"}
    if secure:
        from distributed import Security

        files = {f"tls_{name}": "<temporary>" for name in ("ca_file", "worker_cert", "worker_key")}
        options |= {"protocol": "tls://", "security": Security(**files)}
    with _as_bad_input():
        return str(
            cluster_class.job_cls("<scheduler address>", name="<name>", **options).job_script()
        )


@contextmanager
def job_queue_client(table: Cluster) -> Iterator[Any]:
    """A client of workers started through the queue; leaving shuts them down."""
    cluster_class, options = _job_queue(table)
    from distributed import Client

    with _as_bad_input():
        cluster = cluster_class(**options)

    async def submit() -> None:
        cluster.scale(jobs=table.jobs)
        await cluster

    try:
        # Left to the background, a refused job would be tried again for ever.
        cluster.sync(submit)
    except (RuntimeError, OSError) as error:
        # Closing asserts that every job had started.
        with suppress(AssertionError, RuntimeError, OSError):
            cluster.close()
        raise RuntimeError(f"the queue did not take the job: {str(error).strip()}") from None
    with cluster, Client(cluster, set_as_default=False) as client:
        # Adapting, unlike scaling, replaces the workers that retire before their wall time.
        cluster.adapt(minimum_jobs=table.jobs, maximum_jobs=table.jobs)
        yield client


@contextmanager
def _as_bad_input() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ExperimentError(str(error), "cluster") from None


def _job_queue(table: Cluster) -> tuple[Any, dict[str, Any]]:
    try:
        import dask_jobqueue.local
    except ImportError:
        raise _needs_extra("cluster") from None
    module = dask_jobqueue.local if table.kind == "local" else dask_jobqueue
    cluster_class = getattr(module, _CLASSES[table.kind])
    options = dict(table.model_extra or {})
    classes = (*cluster_class.__mro__[:2], *cluster_class.job_cls.__mro__[:-2])
    known = {name for cls in classes for name in inspect.signature(cls.__init__).parameters}
    for key, value in options.items():
        if key not in known:
            raise ExperimentError(unknown("key", key, sorted(known - {"self"})), "cluster")
        if isinstance(value, str) and not value.isprintable():
            cause = "a line break here would become a line of the job script"
            raise ExperimentError(cause, f"cluster.{key}")
    # The kernel releases the GIL, so one process of many threads shares one compilation.
    options.setdefault("processes", 1)
    options["security"] = options.get("security", True) or None
    options.setdefault("shared_temp_directory", "~")
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if table.kind == "local":
        scheduler["host"] = "127.0.0.1"
    options["scheduler_options"] = scheduler | options.get("scheduler_options", {})
    given = [str(argument) for argument in options.get("worker_extra_args", [])]
    options["worker_extra_args"] = [
        *given,
        *_worker_defaults(table, given, options.get("walltime")),
    ]
    return cluster_class, options


def _worker_defaults(table: Cluster, given: list[str], walltime: object) -> list[str]:
    defaults = {"--no-dashboard": [], "--dashboard-address": ["127.0.0.1:0"]}
    if table.kind == "local":
        defaults["--host"] = ["127.0.0.1"]
    if walltime is not None:
        seconds = _seconds(str(walltime), table.kind)
        margin = min(0.1 * seconds, 300)
        defaults["--lifetime"] = [f"{seconds - margin:.0f}s"]
        defaults["--lifetime-stagger"] = [f"{margin / 3:.0f}s"]
    named = {re.split("[= ]", argument)[0] for argument in given}
    return [
        part for flag, values in defaults.items() if flag not in named for part in (flag, *values)
    ]


def _seconds(walltime: str, kind: str) -> int:
    """Each queue reads the short forms in its own way."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime.strip())
    if not match:
        raise ExperimentError('expected a time such as "02:00:00"', "cluster.walltime")
    parts = [int(part) for part in match[2].split(":")]
    if match[1] or len(parts) == 3 or (kind == "lsf" and len(parts) == 2):
        units = [3600, 60, 1]
    else:
        units = [60, 1] if len(parts) == 2 or kind in ("slurm", "lsf") else [1]
    return 86400 * int(match[1] or 0) + sum(p * u for p, u in zip(parts, units, strict=False))
