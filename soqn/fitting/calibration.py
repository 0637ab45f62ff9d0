"""Adjusts a flow until it fills queues as the log does.

The likelihood weighs every gap alike, so it spends its phases on the many short gaps and misses
the few long bursts that fill a buffer. Least squares on the probe queues, the variance of counts
and the statistics of the gaps puts that right.
"""

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Floats, Integers
from .flow import Flow
from .likelihood import FASTEST, SLOWEST
from .probes import FLOW_PROBES, TYPE_PROBES, Probes
from .statistics import count_windows, dispersion, gap_correlation

_CLOSE_ENOUGH = 0.035  # in the probe queues; chance alone gives about half of this
_LAGS = (1, 2, 4, 8)
_MOST_TYPES, _LEAST_OF_A_TYPE = 4, 500  # the commonest types get probes of their own
# Each group's weight beside that of the whole flow's probes, which is 1.
_TYPES_WEIGHT, _COUNTS_WEIGHT, _SCV_WEIGHT, _CORRELATION_WEIGHT, _START_WEIGHT = 0.7, 0.25, 0.15, 0.5, 0.001


class _Losses:
    """What the probes lose of a log's arrivals, or of those of one type."""

    def __init__(self, probes: Probes, gaps: Floats) -> None:
        self._probes, self._replayed = probes, probes.replayed_losses(gaps / gaps.mean())
        # Below this loss a log of this length shows mostly chance, so errors count as absolute.
        self._floor = max(0.003, 1.5 / np.sqrt(len(gaps)))

    def errors(self, flow: Flow, telling_only: bool = False) -> Floats:
        """Relative errors. `telling_only` leaves out the probes that lose nothing to speak of."""
        losses = self._probes.exact_losses(flow)
        least = min(self._floor, self._replayed.max()) if telling_only else 0
        errors = np.log((losses + self._floor) / (self._replayed + self._floor))
        return np.asarray(errors[np.maximum(losses, self._replayed) >= least])


class Calibration:
    """The targets that one log sets. Gaps and flows have unit rate. `types` has one entry more than `gaps`."""

    def __init__(self, gaps: Floats, types: Integers) -> None:
        times, counts = np.append(0, gaps.cumsum()), np.bincount(types)
        common = np.argsort(-counts, kind="stable")[: _MOST_TYPES * (len(counts) > 1)]
        self._count, self._shares = len(gaps), counts / len(types)
        self._whole = _Losses(FLOW_PROBES, gaps)
        self._types = {
            kind: _Losses(TYPE_PROBES, np.diff(times[types == kind]))
            for kind in common[counts[common] >= _LEAST_OF_A_TYPE]
        }
        self._windows = count_windows(len(gaps))
        self._dispersion = dispersion(times, self._windows)
        self._scv = gaps.var()
        self._correlations = np.array([gap_correlation(gaps, lag) for lag in _LAGS])

    def error(self, flow: Flow) -> float:
        """The root mean square of the relative errors in the probes that lose anything to speak of."""
        errors = [losses.errors(flow.of_type(kind), telling_only=True) for kind, losses in self._types.items()]
        return float(np.sqrt(np.mean(np.concatenate([self._whole.errors(flow, telling_only=True), *errors]) ** 2)))

    def is_met_by(self, flow: Flow) -> bool:
        """A short log asks for less, or further phases would be fitted to its chance."""
        return self.error(flow) <= max(_CLOSE_ENOUGH, 1.2 * self._count**-0.5)

    def cost(self, flow: Flow) -> float:
        """What `adjust` makes small."""
        return float(np.linalg.norm(self._residuals(flow)))

    def adjust(self, starts: list[Flow]) -> Flow:
        """Lower the `cost` from each start for a few steps, and then go on from the best of them."""
        if starts[0].phases == 1:
            return starts[0]
        return self._descend(min((self._descend(start, steps=8) for start in starts), key=self.cost), steps=20)

    def _descend(self, start: Flow, steps: int) -> Flow:
        """The unknowns are logarithms: a factor on each rate of the timing, and on each probed type in each phase."""
        timing, probed = Flow(np.array([start.rates[0], start.arriving])), list(self._types)
        free, marks = timing.free, start.rates[1:] / start.arriving + 1e-3 * self._shares[:, None, None]
        # A rate that the likelihood has switched off gets a slope again.
        revived = np.maximum(timing.rates, 0.02 / self._count / np.maximum(start.phase_distribution, 0.01)[:, None])
        origin = np.append(
            np.log(np.clip(revived[free], 2 * SLOWEST, FASTEST / 2)), np.zeros(len(probed) * len(free[0]))
        )

        def flow_at(point: Floats) -> Flow:
            rates, shares = np.zeros(free.shape), marks.copy()
            rates[free], tilts = np.split(np.exp(origin + point), [free.sum()])
            shares[probed] *= tilts.reshape(-1, start.phases, 1)
            return Flow(np.concatenate([rates[:1], rates[1] * shares / shares.sum(axis=0)])).at_unit_rate()

        def residuals(point: Floats) -> Floats:
            return np.append(self._residuals(flow_at(point)), _START_WEIGHT * point)

        bounds = np.log(SLOWEST) - origin, np.log(FASTEST) - origin
        return flow_at(least_squares(residuals, np.zeros(len(origin)), bounds=bounds, max_nfev=steps, ftol=2e-3).x)

    def _residuals(self, flow: Flow) -> Floats:
        scv, correlations = flow.gap_statistics(_LAGS)
        # The added constants keep a very regular log, which no few phases can match, from ruling the sum.
        groups = [
            (1, self._whole.errors(flow)),
            (_COUNTS_WEIGHT, np.log((flow.dispersion(self._windows) + 0.2) / (self._dispersion + 0.2))),
            (_SCV_WEIGHT, np.log([(scv + 0.2) / (self._scv + 0.2)])),
            (_CORRELATION_WEIGHT, correlations - self._correlations),
        ]
        if self._types:
            errors = np.concatenate([losses.errors(flow.of_type(kind)) for kind, losses in self._types.items()])
            groups += [(_TYPES_WEIGHT, errors), (1, np.log(flow.type_rates / self._shares)[list(self._types)])]
        return np.concatenate([weight * errors / np.sqrt(len(errors)) for weight, errors in groups])
