from ensembles.experiment.loading import read_experiment
from ensembles.experiment.timing import clocks


def clocks_of(sweep=None, **run):
    return list(
        clocks(read_experiment({"drift": {"x": "0"}, "run": run, "sweep": sweep}).spec).values()
    )


def test_steps_are_counted_in_integers():
    [clock] = clocks_of(t_end=0.9, dt=0.1, save_every=0.3)
    assert (clock.steps, clock.save_stride) == (9, 3)
    assert clock.times.tolist() == [0, 0.3, 0.6, 0.9]


def test_the_end_is_always_saved():
    assert clocks_of(t_end=1, dt=0.1, save_every=0.4)[0].times.tolist() == [0, 0.4, 0.8, 1]


def test_swept_steps_share_about_two_hundred_saved_times():
    first, second = clocks_of({"dt": [0.02, 0.03]}, t_end=120)
    assert first.times.tolist() == second.times.tolist()
    assert first.saves == 201
