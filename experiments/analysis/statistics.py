"""The statistics of a comparison. Infinity stands for a run that found nothing, and all of them can take it."""

from collections.abc import Sequence
from itertools import count

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from soqn.arrays import Flags, Floats

LEVEL = 0.05
_RESAMPLES = 2000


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


def rank_test(first: Floats, second: Floats) -> tuple[float, float]:
    """The two-sided Mann-Whitney p-value, and the chance that a run of `first` is the lower, with ties as half."""
    if np.ptp(np.concatenate([first, second])) == 0:
        return 1.0, 0.5
    test = stats.mannwhitneyu(second, first)
    return float(test.pvalue), float(test.statistic) / (len(first) * len(second))


def fewest_seeds(pairs: int) -> int:
    """With fewer, a searcher whose every run beats every run of another can still fail the corrected test."""
    return next(n for n in count(2) if pairs * rank_test(np.arange(n + 0.0), np.arange(n + 0.0) + n)[0] < LEVEL)


def holm(p_values: Sequence[float]) -> Floats:
    """Adjusted so that, at any level, the chance of one false finding among them all is at most that level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
