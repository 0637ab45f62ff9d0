"""The Poisson equation r + Q h = g.

For a reward r in each state, g is its long-run mean and h its *bias*: how much more a start in each state earns, in
all, than a start in a typical one. For any vector h, the mean g lies between the least and the largest entry of
r + Q h, because the stationary mean of Q h is 0. So the width of that range tells how good h is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..chain.layout import Layout
from ..compiled import kernel
from .decisions import Decisions
from .factored import FactoredSystem
from .iterative import rough_distribution
from .system import EPSILON, SETTINGS, System

MOST_TO_FACTOR = 3e10  # operations; sparse LU takes about as many as the direct solver


@dataclass
class Effort:
    """How hard the equation has proved on one chain. It only rises, so a method that failed is not tried again."""

    may_factor: bool
    factors: bool = False  # whether sparse LU has taken the iteration's place
    setting: int = 0  # of the iteration


class Poisson:
    """The equation for one generator Q, as `decisions` has it now. Vectors are by slot, and `live` is 1 at states.

    Rates count in multiples of the layout's unit, so h counts in its inverse.
    """

    def __init__(self, layout: Layout, decisions: Decisions, live: Floats, effort: Effort) -> None:
        self._layout, self._live, self._effort = layout, live, effort
        self._stencil, self._rates = decisions.stencil, decisions.rates
        self._system = System(self._stencil, self._rates, live, effort.setting)
        self._fastest = self._system.outflow.max()
        self._terms = int(np.diff(layout.moves.first_of_mode).max()) + 8  # in one entry of r + Q h

    def gain_range(self, reward: Floats, bias: Floats) -> tuple[float, float]:
        """The least and the largest entry of r + Q h."""
        return self._range(self.gains(reward, bias))

    def gains(self, reward: Floats, bias: Floats) -> Floats:
        """r + Q h"""
        gains = self._system.times(bias)
        gains += reward
        return gains

    def rounding(self, largest_reward: float, largest_bias: float) -> float:
        """A bound on the rounding error in an entry of r + Q h."""
        return float(self._terms * EPSILON * (largest_reward + largest_bias * self._fastest))

    def improve(self, reward: Floats, bias: Floats, reduction: float) -> tuple[float, float]:
        """Improve h in place, aiming to cut its residual to that share. Returns the range that then holds g."""
        effort, gains = self._effort, self.gains(reward, bias)
        least, most = self._range(gains)
        noise = self.rounding(np.abs(reward).max(), np.abs(bias).max())
        while most - least > noise:
            uneven = (gains - (least + most) / 2) * self._live
            with np.errstate(all="ignore"):
                better = bias + self._cancel(uneven, reduction)
                better -= sum(self._range(better)) / 2 * self._live  # a constant adds nothing but rounding
                low, high = self.gain_range(reward, better)
            if high - low < 0.7 * (most - least):
                bias[:] = better
                return low, high
            if effort.factors:
                break
            if reduction > 1e-4:  # the iteration measures the residual in another norm
                reduction /= 100
            elif effort.may_factor and most - least > 1000 * noise:
                effort.factors = True
            elif effort.setting + 1 < len(SETTINGS):
                effort.setting += 1
                self._system = System(self._stencil, self._rates, self._live, effort.setting)
            else:
                break
        return least, most

    def distribution(self, transpose: Decisions) -> Floats:
        """The stationary one, roughly and without an error bound. `transpose` must be decided like Q."""
        with np.errstate(all="ignore"):
            if self._effort.factors:
                rough = self._factored.distribution()
            else:
                rough = rough_distribution(
                    self._layout, self._system.transposed(transpose.stencil, transpose.rates), 1e-4
                )
        return np.asarray(np.nan_to_num(rough).clip(0, 1))

    @cached_property
    def _factored(self) -> FactoredSystem:
        return FactoredSystem(self._stencil, self._rates, self._system.outflow, np.flatnonzero(self._live))

    def _cancel(self, uneven: Floats, reduction: float) -> Floats:
        if self._effort.factors:
            return self._factored.cancel(uneven)
        return self._system.cancel(uneven, reduction, "the bias", up_to_a_constant=True)

    def _range(self, vector: Floats) -> tuple[float, float]:
        return _range_where(self._live, vector)


@kernel
def _range_where(live: Floats, vector: Floats) -> tuple[float, float]:
    """The least and the largest entry at the live slots. NaN if any is."""
    least, most, is_number = np.inf, -np.inf, True
    for slot in range(len(vector)):
        value = vector[slot]
        is_number &= value == value
        least = value if live[slot] and value < least else least
        most = value if live[slot] and value > most else most
    return (least, most) if is_number else (np.nan, np.nan)
