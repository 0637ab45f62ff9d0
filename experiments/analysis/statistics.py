"""The statistics of a comparison. Infinity stands for a run that found nothing, and all of them can take it."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache
from itertools import combinations, count
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from soqn.arrays import Flags, Floats, Integers

LEVEL = 0.05
MOST_SEEDS = 1000
_SEED_COUNTS = (*range(2, 11), 12, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200, 300, 500, MOST_SEEDS)
_RESAMPLES, _DRAWS = 2000, 100_000
_MOST_RUNS_TO_SPLIT = 16  # of two searchers together: 12,870 splits. Beyond it, the normal approximation is good
_ROUNDING = 1e-12
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


def quartiles(values: ArrayLike) -> Floats:
    """The first quartile, the median and the third, down the first axis. NumPy's own would turn infinity into NaN."""
    given, shares = np.asarray(values, dtype=float), [0.25, 0.5, 0.75]
    above = np.quantile(given, shares, axis=0, method="higher")
    return np.where(
        np.isinf(above), np.inf, np.quantile(np.where(np.isinf(given), np.finfo(float).max, given), shares, axis=0)
    )


def expected_evaluations(spent: Floats, success: Flags) -> tuple[float, float, float]:
    """The mean cost of reaching the target if a run that misses is begun again, and its 95% bootstrap interval.

    `spent` holds each run's evaluations up to the target, or its whole budget.
    """
    draws = np.random.default_rng(0).integers(len(spent), size=(_RESAMPLES, len(spent)))
    with np.errstate(divide="ignore"):
        estimate, resampled = spent.sum() / success.sum(), spent[draws].sum(axis=1) / success[draws].sum(axis=1)
    low, high = np.quantile(resampled, [LEVEL / 2, 1 - LEVEL / 2], method="nearest")
    return float(estimate), float(low), float(high)


def standings(spent: Floats, success: Flags, regret: Floats) -> Floats:
    """Less is better. Runs that reach the target lead, by their evaluations, and the others follow by their regret."""
    return np.where(success, spent, spent.max() + stats.rankdata(regret, method="dense"))


class Sample(NamedTuple):
    """The standings of one searcher's runs on one problem. If it is `fixed`, they are all copies of one run."""

    standings: Floats
    fixed: bool = False

    def stretched(self, seeds: int) -> "Sample":
        """What that many runs would give, if they had the quantiles of these."""
        places = (np.arange(seeds) + 0.5) * len(self.standings) / seeds
        return Sample(np.sort(self.standings)[places.astype(int)], self.fixed)


Pair = tuple[Sample, Sample]


def effect_size(first: Sample, second: Sample) -> float:
    """P(X < Y) + P(X = Y) / 2, for a run X of `first` and a run Y of `second`."""
    others = np.sort(second.standings)
    not_behind = sum(np.searchsorted(others, first.standings, side).sum() for side in _SIDES) / 2
    pairs = len(first.standings) * len(others)
    return float((pairs - not_behind) / pairs)


def name_of_test(first: Sample, second: Sample) -> str:
    return ("Mann-Whitney", "sign", "none")[first.fixed + second.fixed]


def p_value(pairs: Sequence[Pair]) -> float:
    """The two-sided p-value of the hypothesis that two searchers are equally good. There is a pair for each problem.

    On one problem, two searchers that vary get the Mann-Whitney test. A fixed one is a single value, however often it
    was repeated, so the other's runs are counted above and below it in a sign test. Two fixed ones give p = 1.
    Over several problems, the statistic is the sum of (effect size - 1/2), and its distribution under the hypothesis
    is drawn problem by problem. This is van Elteren's stratified test where all searchers vary, and a sign test
    over the problems where none does.
    """
    if len(pairs) == 1:
        return _p_value_on_one_problem(*pairs[0])
    rng = np.random.default_rng(0)
    observed = sum(effect_size(*pair) - 0.5 for pair in pairs)
    by_chance = sum((_leads_by_chance(*pair, rng) for pair in pairs), np.zeros(_DRAWS))
    return float((1 + np.count_nonzero(np.abs(by_chance) >= abs(observed) - _ROUNDING)) / (1 + _DRAWS))


def seeds_to_settle(pairs: Sequence[Pair], tests: int) -> int | None:
    """About how many seeds would bring the p-value below `LEVEL / tests`, if new runs fell as these did.

    None if not even `MOST_SEEDS` would.
    """

    def settles(seeds: int) -> bool:
        return tests * p_value([(first.stretched(seeds), second.stretched(seeds)) for first, second in pairs]) < LEVEL

    more = [seeds for seeds in _SEED_COUNTS if seeds > len(pairs[0][0].standings)]
    if not more or not settles(more[-1]):
        return None
    return more[bisect_left(more, True, key=settles)]


def wins_to_settle(tests: int) -> int:
    """The fewest wins n without a loss that pass a sign test: 2 / 2^n < `LEVEL / tests`."""
    return next(wins for wins in count(1) if 2 * tests / 2**wins < LEVEL)


def _p_value_on_one_problem(first: Sample, second: Sample) -> float:
    if (lead := abs(effect_size(first, second) - 0.5)) < _ROUNDING:
        return 1.0
    if first.fixed or second.fixed:
        wins, losses, _ = _signs(first, second)
        return float(stats.binomtest(wins, wins + losses).pvalue)
    if _can_count_splits(first, second):  # SciPy's default is inexact with ties: it calls 3 runs against 3 clear
        return float(np.mean(np.abs(_leads_of_all_splits(first, second)) >= lead - _ROUNDING))
    return float(stats.mannwhitneyu(first.standings, second.standings).pvalue)


def _leads_by_chance(first: Sample, second: Sample, rng: np.random.Generator) -> Floats:
    """`_DRAWS` values of (effect size - 1/2) for searchers that are equally good."""
    if first.fixed or second.fixed:
        wins, losses, runs = _signs(first, second)
        return (rng.binomial(wins + losses, 0.5, _DRAWS) - (wins + losses) / 2) / runs
    if _can_count_splits(first, second):
        return rng.choice(_leads_of_all_splits(first, second), _DRAWS)
    ranks, m, n = _ranks(first, second), len(first.standings), len(second.standings)
    return rng.normal(0, np.sqrt(ranks.var() / (m * n * (m + n - 1))), _DRAWS)


def _signs(first: Sample, second: Sample) -> tuple[int, int, int]:
    """The wins and losses of `first`, and the number of runs that count. One sample at least is fixed."""
    ours, theirs = (sample.standings[:1] if sample.fixed else sample.standings for sample in (first, second))
    return int((ours < theirs).sum()), int((ours > theirs).sum()), max(len(ours), len(theirs))


def _ranks(first: Sample, second: Sample) -> Floats:
    return np.asarray(stats.rankdata(np.concatenate([first.standings, second.standings])))


def _can_count_splits(first: Sample, second: Sample) -> bool:
    return len(first.standings) + len(second.standings) <= _MOST_RUNS_TO_SPLIT


def _leads_of_all_splits(first: Sample, second: Sample) -> Floats:
    """(effect size - 1/2) for each way to deal the pooled runs out to the two searchers."""
    ranks, m, n = _ranks(first, second), len(first.standings), len(second.standings)
    return np.asarray((m * ranks.mean() - ranks[_subsets(m + n, m)].sum(axis=1)) / (m * n))


@cache
def _subsets(total: int, size: int) -> Integers:
    return np.array(list(combinations(range(total), size)))


def holm(p_values: Sequence[float]) -> Floats:
    """Adjusted so that, at any level, the chance of one false finding among them all is at most that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
