import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from soqn.experiments.analysis import statistics
from soqn.experiments.analysis.statistics import Sample, effect_size, p_value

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


def varied(*standings):
    return Sample(np.array(standings, dtype=float))


def fixed(standing, runs=5):
    return Sample(np.full(runs, float(standing)), fixed=True)


def test_the_rank_test_matches_counting():
    first, second = varied(1, 2, 3, 6), varied(4, 5, 7, 8, 9)
    pooled = {*first.standings, *second.standings}
    wins = [sum(a < b for a in group for b in pooled - {*group}) for group in combinations(pooled, 4)]
    assert p_value([(first, second)]) == pytest.approx(2 * np.mean(np.array(wins) >= 18))
    assert effect_size(first, second) == 18 / 20
    assert p_value([(varied(1, 1, 1), varied(1, 1, 1))]) == 1


@pytest.mark.parametrize("runs", [3, 5, 12])
def test_the_rank_test_matches_scipy_with_ties(runs):
    method = stats.PermutationMethod() if runs < 9 else "asymptotic"
    for first, second in np.random.default_rng(runs).integers(4, size=(4, 2, runs)) + np.array([[0], [1]]):
        expected = stats.mannwhitneyu(second, first, method=method)
        assert p_value([(varied(*first), varied(*second))]) == pytest.approx(expected.pvalue)
        assert effect_size(varied(*first), varied(*second)) == pytest.approx(expected.statistic / runs**2)


def test_ties_do_not_make_three_runs_enough():
    assert p_value([(varied(1, 1, 1), varied(2, 2, 2))]) == pytest.approx(2 / math.comb(6, 3))


@pytest.mark.parametrize("copies", [2, 10, 1000])
def test_copies_of_a_run_add_no_evidence(copies):
    others = varied(1, 5, 6, 7, 8, 9, 10, 11, 12)  # 7 are above 5, and 1 below
    assert p_value([(fixed(5, copies), others)]) == pytest.approx(2 * (1 + 8) / 2**8)
    assert p_value([(others, fixed(5, copies))]) == pytest.approx(2 * (1 + 8) / 2**8)
    assert p_value([(fixed(1, copies), fixed(2, copies))]) == 1


@pytest.mark.parametrize(
    ("pairs", "expected"),
    [
        ([(fixed(1), fixed(2))] * 3, 2 / 2**3),
        ([(fixed(1), fixed(2))] * 5 + [(fixed(2), fixed(1)), (fixed(1), fixed(1))], 2 * (1 + 6) / 2**6),
        ([(varied(1, 2), varied(3, 4))] * 2, 2 / 6**2),
        ([(fixed(0, 2), varied(1, 2)), (varied(1, 2), varied(3, 4))], 2 / (4 * 6)),
    ],
)
def test_the_test_over_problems_matches_counting(pairs, expected):
    assert p_value(pairs) == pytest.approx(expected, abs=0.004)  # three standard errors of its draws


def test_many_runs_over_problems_give_van_elterens_test():
    samples = np.random.default_rng(2).integers(6, size=(3, 2, 20))
    samples[:, 1, :8] += 1
    lead = sum(stats.mannwhitneyu(second, first).statistic - 200 for first, second in samples)
    variance = sum(20 * 20 * 41 / 12 * stats.tiecorrect(stats.rankdata(both)) for both in samples)
    expected = 2 * stats.norm.sf(abs(lead) / math.sqrt(variance))
    assert 0.01 < expected < 0.9
    assert p_value([(varied(*first), varied(*second)) for first, second in samples]) == pytest.approx(
        expected, abs=0.005
    )


@pytest.mark.parametrize(("tests", "against_varied", "against_fixed"), [(1, 4, 6), (10, 6, 9), (28, 7, 12)])
def test_the_seeds_that_settle_a_clean_sweep(tests, against_varied, against_fixed):
    """n runs against n have the two-sided chance 2 / C(2n, n), and against one value 2 / 2^n. 11 is not offered."""
    assert statistics.seeds_to_settle([(varied(1, 2, 3), varied(4, 5, 6))], tests) == against_varied
    assert statistics.seeds_to_settle([(fixed(1, 3), varied(4, 5, 6))], tests) == against_fixed
    assert statistics.seeds_to_settle([(fixed(1), fixed(2))], tests) is None


def test_a_narrow_lead_takes_more_seeds():
    """With 2 wins in 3, 20 of 30 give p = 0.099, and 27 of 40 give 0.038."""
    assert statistics.seeds_to_settle([(fixed(2, 3), varied(1, 3, 4))], 1) == 40


def test_holm_steps_down():
    assert statistics.holm([0.01, 0.04, 0.03, 0.005]).tolist() == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert statistics.holm([0.6, 0.7]).tolist() == [1, 1]


def test_successes_rank_by_speed_and_misses_by_regret():
    spent, regret = np.array([50.0, 50, 9, 50, 50]), np.array([INF, 0, 1e-9, 0.2, 0.1])
    assert np.argsort(statistics.standings(spent, regret < 1e-6, regret)).tolist() == [2, 1, 4, 3, 0]
