import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soqn.experiments.analysis import statistics

INF = math.inf


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=20))
def test_quartiles_of_finite_numbers_are_the_usual_ones(values):
    assert statistics.quartiles(values).tolist() == np.percentile(values, [25, 50, 75]).tolist()


@pytest.mark.parametrize(
    ("values", "expected"),
    [([1, 2, 3, 4, INF], [2, 3, 4]), ([1, 3, INF, INF], [2.5, INF, INF]), ([INF], [INF] * 3)],
)
def test_quartiles_take_infinity(values, expected):
    assert statistics.quartiles(values).tolist() == expected


def test_expected_evaluations_charge_the_misses_to_the_successes():
    spent = np.array([10.0, 30, 100, 100])
    assert statistics.expected_evaluations(spent, spent < 100) == (120, 20, INF)  # 1 resample in 16 has no success
    assert statistics.expected_evaluations(spent, spent < 0) == (INF, INF, INF)


def test_the_interval_covers_the_true_expectation():
    """A search that hits with chance 1/50 at each step needs 50 on average, whatever the budget."""
    needed = np.random.default_rng(1).geometric(1 / 50, size=(200, 30))
    intervals = [statistics.expected_evaluations(np.minimum(runs, 60.0), runs <= 60)[1:] for runs in needed]
    assert 0.9 <= np.mean([low <= 50 <= high for low, high in intervals]) <= 0.99


def test_the_rank_test_matches_counting():
    first, second = np.array([1.0, 2, 3, 6]), np.array([4.0, 5, 7, 8, 9])
    pooled = {*first, *second}
    wins = [sum(a < b for a in group for b in pooled - {*group}) for group in combinations(pooled, 4)]
    assert statistics.rank_test(first, second) == pytest.approx((2 * np.mean(np.array(wins) >= 18), 18 / 20))
    assert statistics.rank_test(np.ones(5), np.ones(5)) == (1, 0.5)


def test_holm_steps_down():
    assert statistics.holm([0.01, 0.04, 0.03, 0.005]).tolist() == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert statistics.holm([0.6, 0.7]).tolist() == [1, 1]


def test_successes_rank_by_speed_and_misses_by_regret():
    spent, regret = np.array([50.0, 50, 9, 50, 50]), np.array([INF, 0, 1e-9, 0.2, 0.1])
    assert np.argsort(statistics.standings(spent, regret < 1e-6, regret)).tolist() == [2, 1, 4, 3, 0]
