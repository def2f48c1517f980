import errno
from itertools import count
from pathlib import Path
from unittest.mock import Mock, patch

import pytest
from botocore.exceptions import EndpointConnectionError
from s3fs import S3FileSystem

from ensembles.store.files import LocalFiles, RemoteFiles
from ensembles.store.patience import patiently


def failing_first(function, *errors):
    left = list(errors)

    def call(*arguments, **options):
        if left:
            raise left.pop()
        return function(*arguments, **options)

    return call


def test_on_windows_a_replace_waits_for_a_reader(tmp_path):
    files, in_use = LocalFiles(tmp_path), PermissionError(errno.EACCES, "in use")
    with patch("sys.platform", "win32"):
        with patch.object(Path, "replace", failing_first(Path.replace, in_use, in_use)):
            files.write("a", b"new")
        assert files.read("a") == b"new"
        with patch.object(Path, "read_bytes", side_effect=in_use):
            assert files.read(".ensembles") is None


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EACCES, errno.EROFS])
def test_a_lasting_fault_is_not_tried_again(code, tmp_path):
    fault = failing_first(Path.write_bytes, OSError(code, "lasting"))
    with patch.object(Path, "write_bytes", fault), pytest.raises(OSError, match="lasting"):
        LocalFiles(tmp_path).write("a", b"")


def test_an_outage_is_waited_out_but_a_store_that_never_answered_is_not(bucket):
    files, outage = RemoteFiles("s3://bucket/x"), EndpointConnectionError(endpoint_url="s3")

    def cut_off():
        return patch.object(S3FileSystem, "_call_s3", failing_first(S3FileSystem._call_s3, outage))

    with cut_off(), pytest.raises(ConnectionError, match="s3://bucket/x: Could not connect"):
        files.write("a", b"1")
    assert files.read("a") is None
    with cut_off():
        files.write("a", b"2")
    assert files.read("a") == b"2"


def test_slow_attempts_count_towards_the_patience(caplog):
    attempt = Mock(side_effect=ConnectionError("no answer"))
    with patch("time.monotonic", side_effect=count(0, 20)), pytest.raises(ConnectionError):
        patiently(attempt)
    assert attempt.call_count == 3
    assert caplog.messages == ["Trying again after an error: no answer"]
