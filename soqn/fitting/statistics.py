"""What a log shows of its flow, measured as `Flow` and `Arrivals` compute it."""

import numpy as np

from ..arrays import Floats

LEAST_WINDOWS = 16  # a variance of counts needs at least so many windows side by side


def gap_correlation(gaps: Floats, lag: int) -> float:
    """The correlation of gaps `lag` apart. It is 0 where the gaps are all alike, or too few."""
    centred = gaps - gaps.mean()
    if lag >= len(gaps) or gaps.std() <= 1e-6 * gaps.mean():
        return 0.0
    return float(centred[:-lag] @ centred[lag:] / (centred @ centred))


def count_windows(count: int) -> Floats:
    """Window lengths in mean gaps, each twice the last, as far as a log of `count` gaps can tell."""
    return np.asarray(2.0 ** np.arange(-2, int(np.log2(count / LEAST_WINDOWS)) + 1))


def dispersion(times: Floats, windows: Floats) -> Floats:
    """Variance over mean of the number of arrivals in a sliding window of each length."""
    span, ratios = times[-1] - times[0], []
    for window in windows:
        # Random starts: an even grid could fall in step with a clock in the log.
        starts = times[0] + np.sort(np.random.default_rng(0).uniform(0, span - window, 100_000))
        counts = np.searchsorted(times, starts + window) - np.searchsorted(times, starts)
        ratios.append(counts.var() * span / (window * (len(times) - 1)))
    return np.array(ratios)
