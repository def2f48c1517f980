import os
import stat
import time
from functools import partial

import pytest

from ensembles.runner import interpreters
from ensembles.runner.interpreters import Interpreted, Interpreters
from ensembles.runner.threads import Threads
from tests.helpers import SMALL, assert_same_bits, changed, run_bare


@pytest.fixture
def busy(monkeypatch):
    """As if this process were running another such task."""
    monkeypatch.setattr(interpreters, "_PATIENCE", 0)
    own = Interpreters()
    own._here.acquire()
    yield own
    own.stop()
    own.close()


def test_a_child_gives_results_and_errors_and_its_death_is_no_hang(busy):
    assert busy.call(os.getpid) == os.getpid() != busy.call(Interpreted(os.getpid))
    assert busy.call(Interpreted(partial(print, "noise", flush=True))) is None
    with pytest.raises(ValueError, match="invalid literal"):
        busy.call(Interpreted(partial(int, "x")))
    with pytest.raises(RuntimeError, match="status 3"):
        busy.call(Interpreted(partial(os._exit, 3)))


def test_a_child_ends_with_its_parent_in_the_middle_of_a_task(busy):
    child = busy._child()
    interpreters.pickle.dump(interpreters.pickle.dumps(partial(time.sleep, 600)), child.stdin)
    child.stdin.close()
    assert child.wait(60) == 0


def test_short_tasks_start_no_process():
    found = set()
    Threads(2).run([Interpreted(os.getpid)] * 20, found.add)
    assert found == {os.getpid()}


def test_adaptive_paths_have_the_same_bits_in_a_child(busy, tiny_blocks, monkeypatch):
    experiment = changed(SMALL, noise={"kind": "none"}, run={"scheme": "adaptive", "paths": 20})
    here = run_bare(experiment, workers=1)
    monkeypatch.setattr(
        "ensembles.runner.threads.Interpreters", lambda _: next(made, Interpreters())
    )
    made = iter([busy])
    assert_same_bits(run_bare(experiment, workers=1), here)
    assert busy._children


def test_a_child_keeps_its_standard_input_free(busy):
    """Windows loads no library while a thread waits on it."""
    assert stat.S_ISCHR(busy.call(Interpreted(partial(os.fstat, 0))).st_mode)
