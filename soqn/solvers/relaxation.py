"""A box of thresholds, relaxed to a Markov decision process.

Where the box leaves a switch open, it may depend on the whole state. For any vector h, no such rule
earns more than the largest entry of r + Q h, with each open switch set to whatever makes that entry
larger. So every h gives a bound, and solving the Poisson equation only makes the bound tight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..chain.layout import Strips
from ..chain.lines import WIDTH
from ..chain.operators import Operators
from ..chain.size import direct_cost
from ..compiled import kernel
from .decisions import Regrets, decide, regrets_of
from .factored import FactoredSystem
from .iterative import rough_distribution
from .stencil import Palette, assemble
from .system import EPSILON, SETTINGS, System

_MOST_TO_FACTOR = 3e10  # operations; sparse LU takes about as many as the direct solver


class Biases(NamedTuple):
    """A row h for each reward, over the states of some box. They give a smaller box its start."""

    strips: Strips
    rows: Floats


class Relaxation:
    """Several rewards, each a row of weights over the measures, under one rule for the open switches."""

    def __init__(
        self,
        operators: Operators,
        palette: Palette,
        box: tuple[Sequence[int], Sequence[int]],
        weights: Floats,
        start: Biases | None,
        factors: bool,
    ) -> None:
        """`factors` says that the iteration has failed on a larger box, so that sparse LU should take its place."""
        self._layout = layout = operators.lay_out(*box)
        self._palette = palette
        self._live = operators.all_states(layout)
        self._states = np.flatnonzero(self._live)
        self._stencil, self._switches = assemble(layout, palette, transposed=False)
        self._rates = _with_room(palette.rates, len(self._switches.run))
        rewards = [operators.rewards.per_state(layout, row) for row in weights]
        self._rewards = np.array([per_state for per_state, _ in rewards])
        # Rates count in multiples of the unit, so h counts in its inverse, and so must a switch's reward.
        self._per_switch = np.array([per_switch * layout.moves.unit for _, per_switch in rewards])
        self.biases = Biases(layout.strips, np.zeros_like(self._rewards))
        if start is not None:
            _carry_over(start, self.biases, operators.lattice.length)
        self._setting, self.factors = 0, factors
        self._may_factor = direct_cost(operators.model, *box)[0] <= _MOST_TO_FACTOR
        self._terms = int(np.diff(layout.moves.first_of_phase).max()) + 8

    def bound(self, mix: Floats) -> tuple[float, float]:
        """Set the open switches greedily for the reward mix @ rewards. Returns its bound, and the rounding in that."""
        self._rule = bias, per_switch = _mixed(mix, self.biases.rows), float(mix @ self._per_switch)
        shared = len(self._palette.rates)
        self._switching, used = decide(self._stencil, self._switches, self._rates, shared, bias, per_switch)
        self._used_rates = self._rates[:used]
        self._system = System(self._stencil, self._used_rates, self._live, self._setting)
        self._factored: FactoredSystem | None = None
        reward = _mixed(mix, self._rewards)
        gains = (reward + per_switch * self._switching + self._system.times(bias))[self._states]
        rounding = self._rounding(np.abs(mix) @ np.abs(self._rewards).max(axis=1), bias, per_switch)
        return float(gains.max()) + rounding, rounding

    def rounding_of(self, row: int) -> float:
        """The rounding in a bound on one reward alone."""
        return self._rounding(np.abs(self._rewards[row]).max(), self.biases.rows[row], self._per_switch[row])

    def settle(self, row: int, reduction: float) -> tuple[float, float]:
        """Improve one reward's h under the switches as set. Returns a range that holds its long-run mean."""
        bias = self.biases.rows[row]
        reward = self._rewards[row] + self._per_switch[row] * self._switching
        gains = reward + self._system.times(bias)
        least, most = self._range(gains)
        noise = self._rounding(np.abs(reward).max(), bias, 0.0)
        while most - least > noise:
            uneven = gains - (least + most) / 2 * self._live
            with np.errstate(all="ignore"):
                better = bias + self._cancel(uneven, reduction)
                better -= sum(self._range(better)) / 2 * self._live  # a constant adds nothing but rounding
                low, high = self._range(reward + self._system.times(better))
            if high - low < 0.7 * (most - least):
                bias[:] = better
                return low, high
            if self.factors:
                break
            if reduction > 1e-4:  # the iteration measures the residual in another norm
                reduction /= 100
            elif self._may_factor and most - least > 1000 * noise:
                self.factors = True
            elif self._setting + 1 < len(SETTINGS):
                self._setting += 1
                self._system = System(self._stencil, self._used_rates, self._live, self._setting)
            else:
                break
        return least, most

    def regrets(self) -> Regrets:
        """Of the switches as last set. They only steer a proof, so a rough distribution serves."""
        with np.errstate(all="ignore"):
            distribution = np.nan_to_num(self._distribution()).clip(0, 1)
        return regrets_of(self._layout, self._switches, self._rates, distribution, *self._rule)

    def _distribution(self) -> Floats:
        if self.factors:
            return self._factorized().distribution()
        transpose, switches = assemble(self._layout, self._palette, transposed=True)
        rates = _with_room(self._palette.rates, len(switches.run))
        _, used = decide(transpose, switches, rates, len(self._palette.rates), *self._rule)
        return rough_distribution(self._layout, self._system.transposed(transpose, rates[:used]))

    def _rounding(self, largest_reward: float, bias: Floats, per_switch: float) -> float:
        largest = largest_reward + (np.abs(bias).max() + abs(per_switch)) * self._system.outflow.max()
        return float(self._terms * EPSILON * largest)

    def _cancel(self, uneven: Floats, reduction: float) -> Floats:
        if not self.factors:
            return self._system.cancel(uneven, reduction, up_to_a_constant=True)
        return self._factorized().cancel(uneven)

    def _factorized(self) -> FactoredSystem:
        if self._factored is None:
            self._factored = FactoredSystem(self._stencil, self._used_rates, self._system.outflow, self._states)
        return self._factored

    def _range(self, vector: Floats) -> tuple[float, float]:
        values = vector[self._states]
        return float(values.min()), float(values.max())


def _with_room(rates: Floats, runs: int) -> Floats:
    return np.concatenate([rates, np.empty(WIDTH * runs)])


def _mixed(mix: Floats, rows: Floats) -> Floats:
    return np.asarray(np.einsum("i,ij->j", mix, rows))  # not BLAS, whose digits depend on its threads


@kernel
def _carry_over(wide: Biases, narrow: Biases, length: Integers) -> None:
    """The strips of a smaller box are some of the larger one's, in the same order."""
    old, new, match = wide.strips, narrow.strips, 0
    for strip, line in enumerate(new.line):
        while old.line[match] != line or old.regime[match] != new.regime[strip] or old.phase[match] != new.phase[strip]:
            match += 1
        for row in range(len(wide.rows)):
            for point in range(length[line]):
                narrow.rows[row, new.start[strip] + point] = wide.rows[row, old.start[match] + point]
