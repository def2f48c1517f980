import os
import pickle
import stat
import time
from functools import partial

import pytest

from ensembles.runner import interpreters
from ensembles.runner.children import Children
from ensembles.runner.interpreters import Interpreted, Interpreters, shared
from ensembles.runner.threads import Threads
from tests.helpers import SMALL, assert_same_bits, changed, run_bare


@pytest.fixture
def busy(monkeypatch):
    """As if this process were running another such task."""
    monkeypatch.setattr(interpreters, "_PATIENCE", 0)
    with Children() as children:
        own = Interpreters(children)
        own._here.acquire()
        yield own


def test_a_child_gives_results_and_errors_and_its_death_is_no_hang(busy):
    assert busy.call(os.getpid) == os.getpid() != busy.call(Interpreted(os.getpid))
    assert busy.call(Interpreted(partial(print, "noise", flush=True))) is None
    with pytest.raises(ValueError, match="invalid literal"):
        busy.call(Interpreted(partial(int, "x")))
    with pytest.raises(RuntimeError, match="status 3"):
        busy.call(Interpreted(partial(os._exit, 3)))


def test_a_child_ends_with_its_parent_in_the_middle_of_a_task(busy):
    child = busy._children._new()
    pickle.dump(pickle.dumps(partial(time.sleep, 600)), child.stdin)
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
        "ensembles.runner.threads.Interpreters", lambda own: next(made, Interpreters(own))
    )
    made = iter([busy])
    assert_same_bits(run_bare(experiment, workers=1), here)
    assert busy._children._all


def test_a_child_keeps_its_standard_input_free(busy):
    """Windows loads no library while a thread waits on it."""
    assert stat.S_ISCHR(busy.call(Interpreted(partial(os.fstat, 0))).st_mode)


def test_shared_tasks_run_once_each_here_and_in_a_child():
    found = []
    tasks = [
        partial(eval, f"__import__('time').sleep(0.05), {k}, __import__('os').getpid()")
        for k in range(6)
    ]
    with Children() as children, shared(tasks, children, 1, found.append):
        pass
    assert sorted(k for _, k, _ in found) == list(range(6))
    assert len({process for *_, process in found}) == 2


def test_an_error_in_the_block_does_not_wait_for_shared_tasks():
    sleepers = [partial(time.sleep, 600)] * 3
    with pytest.raises(KeyError), Children() as children, shared(sleepers, children, 1, print):
        raise KeyError
