import errno
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from unittest.mock import patch

import pytest
from botocore.exceptions import EndpointConnectionError
from s3fs import S3FileSystem

import ensembles
from ensembles.store import locking, patience
from ensembles.store.files import LocalFiles, RemoteFiles
from ensembles.store.locking import current_token, is_live, owning
from tests.helpers import SMALL, run_bare


def without_locks(code):
    return patch("fcntl.flock", side_effect=OSError(code, os.strerror(code)))


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_a_run_that_died_elsewhere_holds_the_folder_for_a_minute(code, tmp_path):
    with without_locks(code):
        with (
            patch("socket.gethostname", return_value="node17"),
            patch.object(locking, "_release"),
            owning(LocalFiles(tmp_path)),
        ):
            pass
        with pytest.raises(ensembles.ExperimentError, match=r"died on node17.* free in \d+ s"):
            run_bare(SMALL, out=tmp_path)
        later = time.time() + 61
        with patch("time.time", return_value=later):
            assert run_bare(SMALL, out=tmp_path).attrs["complete"]


def test_a_lock_is_no_proof_against_a_run_whose_mount_has_none(tmp_path):
    with ExitStack() as stack:
        with without_locks(errno.ENOSYS):
            stack.enter_context(owning(LocalFiles(tmp_path)))
        with pytest.raises(ensembles.ExperimentError, match="another run"):
            run_bare(SMALL, out=tmp_path)


def test_a_lock_that_holds_on_one_machine_only_is_no_proof_against_another(tmp_path):
    with patch("fcntl.flock"), ExitStack() as stack:
        with patch("socket.gethostname", return_value="node17"):
            stack.enter_context(owning(LocalFiles(tmp_path)))
        with pytest.raises(ensembles.ExperimentError, match="node17"):
            run_bare(SMALL, out=tmp_path)


def winners(files_of):
    """Both have seen the folder free before either claims it."""
    barrier = threading.Barrier(2, timeout=30)

    def contend(files):
        create = files.create
        files.create = lambda *arguments: (barrier.wait(), create(*arguments))
        try:
            with owning(files):
                barrier.wait()
                return 1
        except ensembles.ExperimentError:
            barrier.wait()
            return 0

    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(contend, (files_of(), files_of())))


@pytest.mark.parametrize("races", [3, pytest.param(50, marks=pytest.mark.slow)])
def test_two_runs_that_start_together_on_s3_have_one_winner(bucket, races):
    assert [winners(lambda: RemoteFiles("s3://bucket/race")) for _ in range(races)] == [1] * races


def test_two_runs_that_start_together_without_locks_have_one_winner(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_MOMENT", 0.02)
    with without_locks(errno.ENOLCK):
        assert [winners(lambda: LocalFiles(tmp_path)) for _ in range(50)] == [1] * 50
    assert LocalFiles(tmp_path).names(".ensembles/leases") == ["50"]


def test_the_heartbeat_outlives_an_outage(bucket, monkeypatch):
    monkeypatch.setattr(locking, "_HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(patience, "_PAUSES", ())
    files, outage = RemoteFiles("s3://bucket/outage"), EndpointConnectionError(endpoint_url="s3")
    with owning(files) as token:
        with patch.object(S3FileSystem, "_call_s3", side_effect=outage) as refused:
            while refused.call_count < 3:
                time.sleep(0.02)
        ended, deadline = time.time(), time.monotonic() + 20
        while locking._latest(files)[1]["time"] < ended:
            assert time.monotonic() < deadline
        assert is_live(files)
        assert current_token(files) == token


def test_a_run_that_has_lost_the_folder_removes_nothing(tmp_path, monkeypatch):
    first = run_bare(SMALL, out=tmp_path).load()

    def taken_over(*_):
        (tmp_path / ".ensembles/leases/9").write_text('{"token": "another"}')

    monkeypatch.setattr("ensembles.progress.Progress.say", taken_over)
    with pytest.raises(RuntimeError, match="another run has taken over"):
        run_bare(SMALL, out=tmp_path, overwrite=True)
    assert ensembles.open(tmp_path).final.equals(first.final)
