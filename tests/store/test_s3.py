import os

import pytest

import ensembles
from ensembles.store.files import RemoteFiles
from ensembles.store.locking import owning
from tests.helpers import SMALL, assert_same_bits, gbm, run_bare


def test_a_run_into_a_bucket_has_the_bits_of_one_here(bucket):
    experiment = gbm(-1, 0, paths=1, t_end=1, dt=0.5) | {"noise": {}}
    assert_same_bits(run_bare(experiment, out="s3://bucket/one"), run_bare(experiment))


@pytest.mark.slow
def test_run_resume_status_report_and_open(bucket, cli, small_file, monkeypatch):
    url, write = "s3://bucket/results/small", RemoteFiles.write

    def cut_off(files, key, data):
        if key.endswith("final/c.1.0.0"):
            raise ConnectionError("cut off")
        write(files, key, data)

    with monkeypatch.context() as patch, pytest.raises(ConnectionError):
        patch.setattr("ensembles.runner.sizing._MOST_ROWS", 64)
        patch.setattr(RemoteFiles, "write", cut_off)
        ensembles.run(SMALL, url, workers=1)
    assert "partial" in cli("status", url).out
    with owning(RemoteFiles(url)):
        assert "another run" in cli("run", small_file, "--out", url).err
    assert "Resuming" in cli("run", small_file, "--out", url, "--no-report").err
    assert "complete" in cli("status", url).out
    assert_same_bits(ensembles.open(url), ensembles.run(SMALL))
    assert cli("report", url).out.strip() == f"{url}/report.html"
    assert cli("verify", url).status == 0
    contents = bucket.cat("bucket/results/small", recursive=True, on_error="omit")
    assert "bucket/results/small/figures/paths.png" in contents
    assert not any(os.environb[b"AWS_SECRET_ACCESS_KEY"] in data for data in contents.values())


def test_credentials_in_the_url_are_refused_and_not_repeated(cli, small_file):
    refused = cli("run", small_file, "--out", "s3://key:hush@bucket/x")
    assert refused.status == 2
    assert "hush" not in refused.err
