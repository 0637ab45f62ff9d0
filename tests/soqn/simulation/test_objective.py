import pickle

import numpy as np
import pytest

import soqn
from soqn.optimizers import optimize

MODEL = soqn.Model(
    capacity=6,
    service_rates=[[0.7], [2]],
    arrivals={"rates": [1]},
    costs={"served": 2, "blocked": 3, "regime": [0, 2], "switch": 0.3, "holding": 0.1},
)


def test_a_search_finds_what_the_exact_objective_finds():
    exact = soqn.Objective(MODEL)
    found = optimize(soqn.SimulatedObjective(MODEL, events=100_000), searcher="grid")
    assert exact(found.thresholds) == pytest.approx(optimize(exact, searcher="grid").value, abs=0.005)


@pytest.mark.parametrize(
    "searcher",
    ["local", "random", *(pytest.param(name, marks=pytest.mark.slow) for name in ("tpe", "nevergrad", "bayes"))],
)
def test_requirements_on_percentiles(searcher):
    settings = {"delay": 0.5, "service": "gamma:0.5", "events": 20_000}
    objective = soqn.SimulatedObjective(MODEL, require="time_p95<=3.5", **settings)
    found = optimize(objective, searcher=searcher, budget=21, workers=2)
    runs = [soqn.simulate(MODEL, (lower, upper), **settings) for upper in range(6) for lower in range(upper + 1)]
    assert found.measures == max((run for run in runs if run.time_p95 <= 3.5), key=lambda run: run.revenue)
    assert found.value < max(run.revenue for run in runs)


def test_common_random_numbers_sharpen_differences():
    objectives = [soqn.SimulatedObjective(MODEL, minimize="mean_users", events=20_000, seed=s) for s in range(20)]
    first, second = np.array([[objective((1, 3)), objective((2, 3))] for objective in objectives]).T
    assert np.std(first - second) < 0.5 * np.hypot(first.std(), second.std())


def test_functions_menus_logs_and_pickles():
    log = soqn.ArrivalLog(np.random.default_rng(0).exponential(size=3000).cumsum())
    objective = soqn.SimulatedObjective(MODEL, minimize="TIME_P99", log=log, events=1000)
    fast = soqn.simulate(MODEL.with_regimes([2]), (), log=log, events=1000)
    assert pickle.loads(pickle.dumps(objective)).assess((), (2,)).value == fast.time_p99
    spread = soqn.SimulatedObjective(MODEL, minimize=lambda m: m.time_p99 - m.time_p50, log=log, events=1000)
    assert spread.assess((), (2,)).value == fast.time_p99 - fast.time_p50


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"require": "p_blocked<=1e-9"}, "can't check"),
        ({"require": "p_served>=0.999999"}, "can't check"),
        ({"require": "time_p75<=1"}, "percentiles are"),
        ({"maximize": "p_regime"}, "Name one entry"),
        ({"maximize": "revenue", "minimize": "p_loss"}, "not both"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(soqn.InputError, match=message):
        soqn.SimulatedObjective(MODEL, **arguments)
