"""Weighted sums, and what estimates keep of their run."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import soqn

from support.references import one_node

QUEUE = one_node(0.5, 60)  # M/M/1, in which P(n users or more) = 0.5^n


@pytest.mark.slow
def test_intervals_of_sums_cover_at_their_stated_rate():
    """In the second, the terms nearly cancel, and in the third they move together."""
    exact = {"p_users[3:]": 1 / 8, "p_wait - mean_busy + 0.01*mean_users": 0.01, "mean_users + mean_wait - 3": -1}
    runs = (soqn.simulate(QUEUE, events=20_000, seed=seed) for seed in range(200))
    covered = [[abs(run[name] - value) <= run.half_width(name) for name, value in exact.items()] for run in runs]
    least, most = stats.binom.interval(0.99, 200, 0.95)
    assert all(least <= count <= most for count in np.sum(covered, axis=0))


def test_a_sum_that_is_a_measure_has_its_interval():
    run = soqn.simulate(QUEUE, events=50_000)
    for name, same in {"mean_users - mean_busy": "mean_waiting", "p_users[1:]": "mean_busy"}.items():
        assert (run[name], run.half_width(name)) == pytest.approx((run[same], run.half_width(same)))
        assert name not in run.unresolved


def test_a_sum_is_unresolved_if_it_rests_on_what_was_seldom_seen():
    run = soqn.simulate(one_node(0.5, 60, [[1], [2], [1]]), (1, 2, 50, 50), events=50_000)
    seldom = ["p_users[30:]", "p_users[:30]", "p_regime[1..2]", "mean_users + 1e6*p_blocked", "2*blocked_rate"]
    assert [name for name in seldom if name not in run.unresolved] == []
    assert [name for name in ("p_users[2:]", "p_users[:]", "mean_users + p_blocked") if name in run.unresolved] == []
    assert (run["p_users[30:]"], run.half_width("p_users[30:]")) == (0, 3 / 50_000)
    assert "blocked_rate" in run.unresolved


@pytest.mark.filterwarnings("ignore:The replay and the model disagree")
@pytest.mark.parametrize("log", [None, soqn.ArrivalLog(np.arange(1000))])
def test_an_earlier_run_and_a_copy_give_what_the_latest_run_gives(log):
    def read(run):
        return [(run[name], run.half_width(name), name in run.unresolved) for name in ("wait_p90", "p_users[4:]")]

    earlier = soqn.simulate(QUEUE, log=log, events=20_000)
    expected = read(soqn.simulate(QUEUE, log=log, events=20_000))
    assert read(pickle.loads(pickle.dumps(earlier))) == read(earlier) == expected


def test_a_repeat_does_not_warn_again():
    with pytest.warns(soqn.SoqnWarning, match="too narrow"):
        run = soqn.simulate(one_node(0.99, 300), events=20_000)
    assert pickle.loads(pickle.dumps(run)).mean_wait == run.mean_wait


@pytest.mark.parametrize("log", [None, soqn.ArrivalLog(np.arange(20_000))])
def test_many_estimates_hold_neither_their_users_times_nor_copies_of_the_log(log):
    objective = soqn.SimulatedObjective(QUEUE, minimize="wait_p90", log=log, events=200_000)
    packed = pickle.dumps(objective.assess(()))
    tracemalloc.start()
    try:
        kept = [pickle.loads(packed), objective.assess(())]
        before = tracemalloc.get_traced_memory()[0]
        kept += [trial for _ in range(5) for trial in (pickle.loads(packed), objective.assess(()))]
        grown = tracemalloc.get_traced_memory()[0] - before
    finally:
        tracemalloc.stop()
    assert grown < 10 * 40_000  # a run's times take 3,200,000 bytes, and the log 160,000
