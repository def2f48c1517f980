from ensembles.runner import blocks, grouping
from tests.helpers import SMALL, assert_same_bits, changed, run_bare


def test_blocks_that_run_together_have_the_bits_of_each_alone(tiny_blocks, monkeypatch):
    sweep = {"sigma2": [0.1, 0.2, 0.4], "scheme": ["milstein", "euler_maruyama"]}
    experiment, sizes = changed(SMALL, sweep=sweep, run={"paths": 40, "keep_paths": 20}), []
    monkeypatch.setattr(
        "ensembles.workflow.running.run_blocks",
        lambda *task: sizes.append(len(task[3])) or blocks.run_blocks(*task),
    )
    together = run_bare(experiment, workers=1)
    assert (max(sizes), sum(sizes)) == (3, 18)
    monkeypatch.setattr(grouping, "_MOST_POINTS", 1)
    sizes.clear()
    assert_same_bits(run_bare(experiment, workers=1), together)
    assert set(sizes) == {1}
