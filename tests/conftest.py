import gc
import os
import pickle
from types import SimpleNamespace

import pytest

from ensembles.cli import main
from ensembles.reporting import page
from ensembles.reporting.plots import canvas
from ensembles.reporting.rendering import helpers
from ensembles.runner import sizing
from tests.helpers import SMALL_FILE

os.environ["MPLBACKEND"] = "agg"


def pytest_collection_finish():
    """What the libraries hold is never garbage, and is slow to go through."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True, scope="session")
def figures_in_one_interpreter():
    """The tests keep every core busy as it is. Each figure must still be fit to send to another."""

    def sendable(*arguments):
        pickle.dumps(task := canvas.rendering(*arguments))
        return task

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "rendering", sendable)
        patch.setattr(helpers, "_MOST", 0)
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """The command line, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ENSEMBLES_TRACEBACK", "1")

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def small_file(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL_FILE)
    return path


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Blocks of 16 paths, so that a small run has many."""
    monkeypatch.setattr(sizing, "_MOST_ROWS", 16)
