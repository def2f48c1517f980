"""From [cluster] and the site's jobqueue.yaml to the options of the scheduler and of each job."""

import inspect
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask.config

from ensembles.errors import ExperimentError, needs_extra, unknown
from ensembles.experiment.schema import Cluster

_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "local": "LocalCluster",
}
_LISTS = ("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args")
# These queues have no word for an unlimited time, so the line that would give it is left out.
_TIME_DIRECTIVES = {"pbs": "-l walltime=", "sge": "-l h_rt=", "lsf": "#BSUB -W"}
_UNLIMITED = {"unlimited", "infinite", "infinity", "-1"}


@dataclass(frozen=True)
class JobOptions:
    """The one source of the script that a dry run shows and of those that are submitted."""

    cluster_class: Any
    of_cluster: dict[str, Any]
    of_job: dict[str, Any]

    def job(self, address: str, name: str, security: Any) -> Any:
        with as_bad_input():
            return self.cluster_class.job_cls(address, name=name, security=security, **self.of_job)


def job_script(table: Cluster) -> str:
    """Nothing is started and no port is opened, so <…> stands for what only a run can know."""
    options, security = job_options(table), None
    if options.of_cluster["security"]:
        from distributed import Security

        files = {f"tls_{name}": "<temporary>" for name in ("ca_file", "worker_cert", "worker_key")}
        security = Security(**files)
    return str(options.job("<scheduler address>", "<name>", security).job_script())


@contextmanager
def as_bad_input() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ExperimentError(str(error), "cluster") from None
    except KeyError as error:
        cause = f"Dask's configuration has no {error} in this section of jobqueue; add it there"
        raise ExperimentError(cause, "cluster.config_name") from None


def job_options(table: Cluster) -> JobOptions:
    """The file's keys come first, then the site's, then our defaults."""
    cluster_class, options = _cluster_class(table.kind), dict(table.model_extra or {})
    options |= {key: [own] for key in _LISTS if isinstance(own := options.get(key), str)}
    _check_keys(options, cluster_class)
    section = options.setdefault("config_name", table.kind)
    if section not in (sections := dask.config.get("jobqueue")):
        raise ExperimentError(
            unknown("section of jobqueue", section, sections), "cluster.config_name"
        )

    def of_site(key: str) -> Any:
        return dask.config.get(f"jobqueue.{section}.{key}", None)

    def setting(key: str, default: Any = None) -> Any:
        return next((own for own in (options.get(key), of_site(key)) if own is not None), default)

    seconds = _seconds(setting("walltime"), table.kind)
    if table.kind == "htcondor":
        options.pop("walltime", None)
        if seconds:
            limit = f"JobStatus == 2 && time() - EnteredCurrentStatus > {seconds}"
            with as_bad_input():
                directives = dict(setting("job_extra_directives") or setting("job_extra") or {})
            options["job_extra_directives"] = {"periodic_remove": limit, **directives}
    elif not seconds and table.kind in _TIME_DIRECTIVES:
        skipped = setting("job_directives_skip") or setting("header_skip") or ()
        options["job_directives_skip"] = [*skipped, _TIME_DIRECTIVES[table.kind]]
    cores, processes = setting("cores"), setting("processes", 1)
    if (
        not isinstance(processes, int)
        or processes < 1
        or (isinstance(cores, int) and processes > cores)
    ):
        raise ExperimentError("expected a whole number from 1 up to cores", "cluster.processes")
    interface, is_secure = setting("interface"), options.get("security", True)
    is_loopback = table.kind == "local" and not interface
    given = [str(part) for part in setting("worker_extra_args") or setting("extra") or ()]
    options |= {
        # The kernel releases the GIL, so one process of many threads shares one compilation.
        "processes": processes,
        "interface": interface,
        "protocol": options.get("protocol") or ("tls://" if is_secure else None),
        "security": is_secure or None,
        "shared_temp_directory": setting("shared_temp_directory", "~"),
        "worker_extra_args": [*given, *_worker_defaults(given, seconds, is_loopback)],
        "scheduler_options": _scheduler_options(options, of_site("scheduler_options"), is_loopback),
    }
    # `jobs` says how many there are.
    options.pop("n_workers", None)
    own = set(inspect.signature(cluster_class.__mro__[1].__init__).parameters)
    own -= {"interface", "protocol", "config_name"}
    return JobOptions(cluster_class, options, {k: v for k, v in options.items() if k not in own})


def _cluster_class(kind: str) -> Any:
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue.local
    except ImportError:
        raise needs_extra("cluster", "cluster") from None
    # The import makes Ctrl-C exit with the status of success.
    if signal.getsignal(signal.SIGINT) is not on_ctrl_c:
        signal.signal(signal.SIGINT, on_ctrl_c)
    return getattr(dask_jobqueue.local if kind == "local" else dask_jobqueue, _CLASSES[kind])


def _check_keys(options: dict[str, Any], cluster_class: Any) -> None:
    classes = (*cluster_class.__mro__[:2], *cluster_class.job_cls.__mro__[:-2])
    known = {name for cls in classes for name in inspect.signature(cls.__init__).parameters}
    known = (known - {"self"}) | {"walltime", *Cluster.model_fields}
    for key, value in options.items():
        if key not in known:
            raise ExperimentError(unknown("key", key, sorted(known)), "cluster")
        if isinstance(value, str) and not value.isprintable():
            cause = "a line break here would become a line of the job script"
            raise ExperimentError(cause, f"cluster.{key}")


def _scheduler_options(
    options: dict[str, Any], of_site: dict[str, Any] | None, is_loopback: bool
) -> dict[str, Any]:
    merged: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    merged |= {"host": "127.0.0.1"} if is_loopback else {}
    for layer in (of_site or {}, options.get("scheduler_options", {})):
        if not isinstance(layer, dict):
            raise ExperimentError("expected a table", "cluster.scheduler_options")
        own = {key.replace("-", "_"): value for key, value in layer.items()}
        # These are two ways to say where it listens, and Dask takes only one.
        if own.keys() & {"host", "interface"}:
            merged = {k: v for k, v in merged.items() if k not in ("host", "interface")}
        merged |= own
    return merged


def _worker_defaults(given: list[str], seconds: int | None, is_loopback: bool) -> list[str]:
    named = {word for argument in given for word in re.split("[= ]", argument)}
    defaults = {"--no-dashboard": [], "--dashboard-address": ["127.0.0.1:0"]}
    if is_loopback and "--interface" not in named:
        defaults["--host"] = ["127.0.0.1"]
    if seconds:
        margin = min(0.1 * seconds, 300)
        defaults["--lifetime"] = [f"{seconds - margin:.0f}s"]
        defaults["--lifetime-stagger"] = [f"{margin / 3:.0f}s"]
    return [
        part for flag, values in defaults.items() if flag not in named for part in (flag, *values)
    ]


def _seconds(walltime: object, kind: str) -> int | None:
    """None for no limit. Each queue reads the short forms in its own way."""
    if walltime is None or (text := str(walltime).strip()).lower() in _UNLIMITED:
        return None
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        cause = f'expected a time such as "02:00:00", here or in jobqueue.yaml, not {text!r}'
        raise ExperimentError(cause, "cluster.walltime")
    parts = [int(part) for part in match[2].split(":")]
    if match[1] or len(parts) == 3 or (kind == "lsf" and len(parts) == 2):
        units = [3600, 60, 1]
    else:
        units = [60, 1] if len(parts) == 2 or kind in ("slurm", "lsf") else [1]
    within_days = sum(p * u for p, u in zip(parts, units, strict=False))
    return 86400 * int(match[1] or 0) + within_days or None
