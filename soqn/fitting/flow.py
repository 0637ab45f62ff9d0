"""An MMAP under construction: bare rates, without the checks of `Arrivals`."""

from functools import cached_property

import numpy as np

from .. import gth
from ..arrays import Flags, Floats
from .exponential import exponentials


class Flow:
    """rates[0] is H0 with a zero diagonal, and rates[k] is Hk."""

    def __init__(self, rates: Floats) -> None:
        self.rates = rates

    @property
    def phases(self) -> int:
        return len(self.rates[0])

    @property
    def free(self) -> Flags:
        """The entries of `rates` that a fit chooses: all but the diagonal of H0."""
        free = np.ones(self.rates.shape, bool)
        np.fill_diagonal(free[0], False)
        return free

    @cached_property
    def hidden(self) -> Floats:
        return np.asarray(self.rates[0] - np.diag(self.rates.sum(axis=(0, 2))))

    @cached_property
    def arriving(self) -> Floats:
        return np.asarray(self.rates[1:].sum(axis=0))

    @cached_property
    def phase_distribution(self) -> Floats:
        return gth.stationary(self.rates.sum(axis=0))

    @cached_property
    def type_rates(self) -> Floats:
        return np.asarray(self.rates[1:].sum(axis=2) @ self.phase_distribution)

    def at_unit_rate(self) -> "Flow":
        return Flow(self.rates / self.type_rates.sum())

    def of_type(self, kind: int) -> "Flow":
        """The arrivals of one type (from 0) alone, at unit rate."""
        others = np.delete(self.rates, kind + 1, axis=0).sum(axis=0)
        np.fill_diagonal(others, 0)
        return Flow(np.array([others, self.rates[kind + 1]]) / self.type_rates[kind])

    def gap_statistics(self, lags: tuple[int, ...]) -> tuple[float, Floats]:
        """The squared coefficient of variation of the gaps, and their correlations. Needs unit rate."""
        until_next = np.linalg.inv(-self.hidden)
        shares, mean_gap, step = self.phase_distribution, until_next.sum(axis=1), until_next @ self.arriving
        scv = float(2 * shares @ mean_gap - 1)
        return scv, (np.array([shares @ np.linalg.matrix_power(step, lag) @ mean_gap for lag in lags]) - 1) / scv

    def dispersion(self, windows: Floats) -> Floats:
        """Variance over mean of the number of arrivals in a window of each length."""
        size, shares, arriving = self.phases, self.phase_distribution, self.arriving
        rate = shares @ arriving.sum(axis=1)
        # The last column of this matrix's exponential is the covariance of the rate, integrated twice.
        bordered = np.zeros((size + 2, size + 2))
        bordered[:size, :size] = self.hidden + arriving
        bordered[:size, size] = arriving.sum(axis=1) - rate
        bordered[size, size + 1] = 1
        integral = exponentials(windows[:, None, None] * bordered)[:, :size, -1]
        return np.asarray(1 + 2 * integral @ (shares @ arriving) / (rate * windows))

    def with_split_phase(self, phase: int, spread: float, mixing: float) -> "Flow":
        """One more phase: a copy `spread` times as fast, which trades places with `phase` at the rate `mixing`."""
        order = [*range(self.phases), phase]
        rates = self.rates[:, order][:, :, order]
        rates[:, :-1, [phase, -1]] /= 2
        rates[:, -1, :-1] = self.rates[:, phase]
        for own, other, speed in ((phase, -1, spread**-0.5), (-1, phase, spread**0.5)):
            rates[1:, own, own] = self.rates[1:, phase, phase]
            rates[1:, own, other] = self.rates[1:, phase, phase] * 1e-4
            rates[1:, own] *= speed
            rates[0, own, other] = mixing
        return Flow(rates)
