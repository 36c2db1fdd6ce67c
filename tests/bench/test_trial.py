import pr_numba as pr
from pr_numba.bench.trial import timed_trial
from pr_numba.problems import generate


def test_the_clock_stops_at_the_first_iterate_within_the_target():
    instance = generate(200, 20, field="complex")
    trial = timed_trial("bwgd", instance)
    assert trial.errors[-1] < 1e-9 <= trial.errors[-2]
    assert trial.n_iter == len(trial.errors) < pr.solve(*instance[:2], method="bwgd").n_iter
    assert set(trial.seconds) == {"setup", "start", "iterations", "total"}


def test_a_miss_is_never_a_time():
    trial = timed_trial("bwgd", generate(60, 40))
    assert (trial.outcome, trial.seconds) == ("stationary", None)
