"""Adjusts a flow until it fills queues as the log does.

The likelihood weighs every gap alike, so it spends its phases on the many short gaps and misses
the few long bursts that fill a buffer. Least squares on the probe queues, the variance of counts
and the statistics of the gaps puts that right.
"""

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Floats
from .flow import Flow
from .likelihood import FASTEST, SLOWEST
from .probes import exact_losses, replayed_losses
from .statistics import count_windows, dispersion, gap_correlation

_LAGS = (1, 2, 4, 8)
# Each group's weight beside that of the probes, which is 1.
_COUNTS_WEIGHT, _SCV_WEIGHT, _CORRELATION_WEIGHT, _START_WEIGHT = 0.25, 0.15, 0.5, 0.001


class Calibration:
    """The targets that one log sets. Gaps and flows have unit rate."""

    def __init__(self, gaps: Floats) -> None:
        self._count = len(gaps)
        # Below this loss a log of this length shows mostly chance, so errors count as absolute.
        self._floor = max(0.003, 1.5 / np.sqrt(len(gaps)))
        self._losses = replayed_losses(gaps)
        self._windows = count_windows(len(gaps))
        self._dispersion = dispersion(np.append(0, gaps.cumsum()), self._windows)
        self._scv = gaps.var()
        self._correlations = np.array([gap_correlation(gaps, lag) for lag in _LAGS])

    def error(self, flow: Flow) -> float:
        """The root mean square of the relative errors in the probes that lose anything to speak of."""
        losses = exact_losses(flow)
        telling = np.maximum(losses, self._losses) >= min(self._floor, self._losses.max())
        return float(np.sqrt(np.mean(self._loss_errors(losses)[telling] ** 2)))

    def cost(self, flow: Flow) -> float:
        """What `adjust` makes small."""
        return float(np.linalg.norm(self._residuals(flow)))

    def adjust(self, starts: list[Flow]) -> Flow:
        """Changes when users arrive, from the most promising start. The shares of the types on each jump stay."""
        if starts[0].phases == 1:
            return starts[0]
        return self._descend(min((self._descend(start, steps=8) for start in starts), key=self.cost), steps=20)

    def _descend(self, start: Flow, steps: int) -> Flow:
        shares = start.rates[1:] / start.arriving
        timing = np.array([start.rates[0], start.arriving])
        free = Flow(timing).free
        # A rate that the likelihood has switched off gets a slope again.
        revived = np.maximum(timing, 0.02 / self._count / np.maximum(start.phase_distribution(), 0.01)[:, None])
        origin = np.log(np.clip(revived[free], 2 * SLOWEST, FASTEST / 2))

        def flow_at(point: Floats) -> Flow:
            rates = np.zeros(free.shape)
            rates[free] = np.exp(origin + point)
            return Flow(rates).at_unit_rate()

        def residuals(point: Floats) -> Floats:
            return np.append(self._residuals(flow_at(point)), _START_WEIGHT * point)

        bounds = np.log(SLOWEST) - origin, np.log(FASTEST) - origin
        found = least_squares(residuals, np.zeros(len(origin)), bounds=bounds, max_nfev=steps, ftol=2e-3)
        silent, arriving = flow_at(found.x).rates
        return Flow(np.concatenate([[silent], shares * arriving]))

    def _loss_errors(self, losses: Floats) -> Floats:
        return np.asarray(np.log((losses + self._floor) / (self._losses + self._floor)))

    def _residuals(self, flow: Flow) -> Floats:
        scv, correlations = flow.gap_statistics(_LAGS)
        # The added constants keep a very regular log, which no few phases can match, from ruling the sum.
        groups = (
            (1, self._loss_errors(exact_losses(flow)).ravel()),
            (_COUNTS_WEIGHT, np.log((flow.dispersion(self._windows) + 0.2) / (self._dispersion + 0.2))),
            (_SCV_WEIGHT, np.log([(scv + 0.2) / (self._scv + 0.2)])),
            (_CORRELATION_WEIGHT, correlations - self._correlations),
        )
        return np.concatenate([weight * errors / np.sqrt(len(errors)) for weight, errors in groups])
