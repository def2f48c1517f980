"""Keep a queue's jobs going: replace those that end, and give up on those that never connect.

Dask's own scaling does neither: it waits for ever, and never replaces a job of several processes.
"""

import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dask.config
from dask.utils import parse_timedelta

from ensembles.experiment.schema import Cluster
from ensembles.runner.job_options import JobOptions, as_bad_input, job_options
from ensembles.runner.queues import job_number, listed_jobs

_CONNECT_SECONDS = 600
_LOOK_SECONDS, _ASK_SECONDS, _REMIND_SECONDS = 0.2, 30, 600
_MOST_FAILURES = _MOST_FRUITLESS_ROUNDS = 3
_CAUSES = (
    "Likely causes: the nodes cannot reach the scheduler at {address} (set cluster.interface); "
    "they cannot run this Python (set cluster.python or job_script_prologue); they cannot read the "
    "certificates (set cluster.shared_temp_directory). Set cluster.log_directory to see what the "
    "jobs print, or raise cluster.connect_timeout"
)


@contextmanager
def job_queue_client(table: Cluster, say: Callable[[str], None]) -> Iterator[Any]:
    """A client of workers started through the queue; leaving cancels their jobs."""
    options = job_options(table)
    from distributed import Client

    with as_bad_input():
        cluster = options.cluster_class(**options.of_cluster)
    with _certificates_removed(cluster), cluster, Client(cluster, set_as_default=False) as client:
        keeper, finished = _Keeper(table, options, cluster, say), threading.Event()
        failures: list[Exception] = []

        def keep() -> None:
            try:
                while not finished.wait(_LOOK_SECONDS):
                    keeper.look()
            except Exception as error:
                # That wakes the run, wherever it waits.
                failures.append(error)
                client.close()

        thread = threading.Thread(target=keep, daemon=True)
        try:
            keeper.submit_all()
            thread.start()
            yield client
        except BaseException:
            if failures:
                raise failures[0] from None
            raise
        finally:
            finished.set()
            if thread.is_alive():
                thread.join()
            # Dask would report each worker that goes as a fault.
            with _silenced("distributed.scheduler", "distributed.core"):
                keeper.cancel_all()


@contextmanager
def _certificates_removed(cluster: Any) -> Iterator[None]:
    """dask-jobqueue leaves their temporary files to the garbage collector."""
    try:
        yield
    finally:
        for name in ("ca_file", "cert", "key"):
            if file := getattr(cluster, f"_job_{name}", None):
                with suppress(OSError):
                    file.close()


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in names]
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        for logger in loggers:
            logger.disabled = False


@dataclass
class _Slot:
    """The place of one job, and of those that follow it. Times are monotonic."""

    job: Any = None
    # When it last had a worker connected, and when it was first seen not to be waiting.
    last_seen: float | None = None
    started: float | None = None
    was_listed: bool = False
    failures: int = 0
    next_try: float = 0


class _Keeper:
    def __init__(
        self, table: Cluster, options: JobOptions, cluster: Any, say: Callable[[str], None]
    ) -> None:
        self._table, self._options, self._cluster, self._say = table, options, cluster, say
        self._slots, self._numbers = [_Slot() for _ in range(table.jobs)], itertools.count()
        self._timeout = table.connect_timeout or _CONNECT_SECONDS
        self._pause = min(_ASK_SECONDS, self._timeout / 4)
        self._grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._next_question, self._said, self._said_at = 0.0, "", 0.0
        self._has_connected, self._trouble = False, ""
        self._tasks, self._fruitless = (0, 0), 0

    def submit_all(self) -> None:
        for slot in self._slots:
            self._submit(slot)

    def cancel_all(self) -> None:
        for slot in self._slots:
            self._cancel(slot)

    def look(self) -> None:
        now, scheduler = time.monotonic(), self._cluster.scheduler
        if (tasks := (scheduler.n_tasks, len(scheduler.tasks))) != self._tasks:
            self._tasks, self._fruitless = tasks, 0
        names = {str(w["name"]) for w in list(self._cluster.scheduler_info["workers"].values())}
        # A job's processes are numbered after it.
        names |= {name.rpartition("-")[0] for name in names}
        for slot in self._slots:
            if slot.job and slot.job.name in names:
                slot.last_seen, slot.failures, self._has_connected = now, 0, True
            elif slot.last_seen is not None and now - slot.last_seen > self._grace:
                self._cancel(slot)
                self._fruitless += 1
        if self._fruitless >= _MOST_FRUITLESS_ROUNDS * len(self._slots):
            raise RuntimeError(
                f"{self._fruitless} jobs ended while no task finished. A task may need more than "
                "cluster.walltime or cluster.memory; set cluster.log_directory to see what the "
                "jobs print"
            )
        awaited = [slot for slot in self._slots if slot.job and slot.last_seen is None]
        if awaited and now >= self._next_question:
            self._next_question = now + self._pause
            self._ask_about(awaited, now, is_idle=not names)
        self._replace(now)

    def _ask_about(self, awaited: list[_Slot], now: float, is_idle: bool) -> None:
        listed = listed_jobs(self._table.kind)
        for slot in awaited:
            job = f"job {slot.job.job_id}"
            if listed is None:
                # What it last said stands, unless the user has set a limit.
                slot.started = slot.started or (now if self._table.connect_timeout else None)
            elif (is_waiting := listed.get(job_number(slot.job.job_id))) is not None:
                slot.started, slot.was_listed = None if is_waiting else slot.started or now, True
            elif slot.was_listed or now - (slot.started or now) >= 2 * self._pause:
                self._fail(slot, now, f"{job} ended without connecting")
            else:
                # A queue may take a moment to list a new job.
                slot.started = slot.started or now
            if slot.started and now - slot.started >= self._timeout:
                self._fail(slot, now, f"{job} did not connect in {self._timeout:g} s")
        if not is_idle or not (left := [slot for slot in awaited if slot.job]):
            return
        waiting = sum(slot.started is None for slot in left)
        state = (
            f"Jobs in the queue: {waiting}; started, and given {self._timeout:g} s to connect: "
            f"{len(left) - waiting}."
        )
        if listed is None:
            state = "The queue cannot be asked whether the jobs have started."
            state += " Set cluster.connect_timeout to give up after a time." * bool(waiting)
        self._remind(f"No worker is connected. {state}", now)

    def _remind(self, sentence: str, now: float) -> None:
        if sentence != self._said or now - self._said_at > _REMIND_SECONDS:
            self._said, self._said_at = sentence, now
            self._say(sentence)

    def _fail(self, slot: _Slot, now: float, trouble: str) -> None:
        self._cancel(slot)
        slot.failures, slot.next_try = slot.failures + 1, now + self._pause
        self._say(f"Warning: {trouble}.")
        self._trouble = f"{trouble}. {_CAUSES.format(address=self._cluster.scheduler_address)}"

    def _replace(self, now: float) -> None:
        # Until some job has connected, a second try would fail as the first did.
        allowed = _MOST_FAILURES if self._has_connected else 1
        hopeful = [slot for slot in self._slots if slot.job or slot.failures < allowed]
        if not hopeful:
            raise RuntimeError(self._trouble)
        for slot in (slot for slot in hopeful if not slot.job and now >= slot.next_try):
            try:
                self._submit(slot)
            except RuntimeError as error:
                self._fail(slot, now, str(error))
                self._trouble = str(error)

    def _submit(self, slot: _Slot) -> None:
        cluster = self._cluster
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        name = f"{cluster.name}-job{next(self._numbers)}"
        slot.job = job = self._options.job(address, name, cluster.new_spec["options"]["security"])
        try:
            cluster.sync(job.start)
        except Exception as error:
            raise RuntimeError(f"the queue did not take the job: {str(error).strip()}") from None

    def _cancel(self, slot: _Slot) -> None:
        if slot.job and slot.job.job_id:
            # It may have ended by itself.
            with suppress(OSError):
                self._cluster.sync(slot.job.close)
        slot.job, slot.last_seen, slot.started, slot.was_listed = None, None, None, False
