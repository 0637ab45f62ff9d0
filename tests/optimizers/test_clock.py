from itertools import count

from numba.core.compiler_lock import global_compiler_lock

from soqn import Objective
from soqn.optimizers import clock, optimize

from support.campaigns import QUEUE


def test_the_compiler_is_charged_to_no_search(monkeypatch):
    now, calls = [0.0], count()

    def revenue(measures):
        with global_compiler_lock, global_compiler_lock:
            now[0] += 1000
        now[0] += 1
        next(calls)
        return measures.revenue

    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": lambda: now[0]}))
    monkeypatch.setattr(clock._CLOCK, "_lost", 0.0)
    result = optimize(Objective(QUEUE, maximize=revenue), searcher="random", budget=3, workers=1)
    assert (result.solver_seconds, result.searcher_seconds) == (next(calls), 0)
