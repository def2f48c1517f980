import fsspec
import pytest
from moto.server import ThreadedMotoServer

import ensembles
from ensembles.store.files import RemoteFiles
from ensembles.store.locking import owning
from tests.helpers import SMALL, assert_same_bits

SECRET = "not-a-real-secret"


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    environment = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "no_proxy": "127.0.0.1",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    system = fsspec.filesystem(
        "s3", use_listings_cache=False, endpoint_url=environment["AWS_ENDPOINT_URL"]
    )
    system.mkdir("bucket")
    yield system
    server.stop()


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
    assert not any(SECRET.encode() in data for data in contents.values())


def test_credentials_in_the_url_are_refused_and_not_repeated(cli, small_file):
    refused = cli("run", small_file, "--out", f"s3://key:{SECRET}@bucket/x")
    assert refused.status == 2
    assert SECRET not in refused.err
