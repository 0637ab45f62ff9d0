"""A box of thresholds, relaxed to a Markov decision process.

Where the box leaves an order open, it may depend on the whole state. For any vector h, no such rule
earns more than the largest entry of r + Q h, with each open order set to whatever makes that entry
larger. So every h gives a bound, and solving the Poisson equation only makes the bound tight.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..chain.layout import Corners, Strips, all_states, matching_slots
from ..chain.operators import Operators
from ..chain.size import direct_cost
from .bias import MOST_TO_FACTOR, Effort, Poisson
from .decisions import Decisions, Regrets
from .stencil import palette_of


class Biases(NamedTuple):
    """A row h for each reward, over the states of some box. They give a smaller box its start."""

    strips: Strips
    rows: Floats


class Rule(NamedTuple):
    """The open orders, as `bias` and `per_switch` decide them. No rule of the box earns more than `bound`."""

    bound: float
    rounding: float  # the part of `bound` that allows for rounding
    bias: Floats
    per_switch: Floats
    poisson: Poisson


class Relaxation:
    """Several rewards, each given by a row of weights over the sums of `Rewards`.

    Rules share one generator in memory, so only the latest from `greedy_rule` may be used.
    """

    def __init__(
        self,
        operators: Operators,
        box: Corners,
        weights: Floats,
        start: Biases | None,
        factors: bool,
        further: Mapping[int, Floats],
    ) -> None:
        """`factors` says that the iteration has failed on a larger box, so that sparse LU should take its place.

        `further` adds to some of the rewards, by their rows, a vector over the slots.
        """
        self._layout = layout = operators.lay_out(box)
        self._operators, self._live = operators, all_states(layout)
        self._decisions = Decisions(layout, palette_of(operators), transposed=False)
        rewards = [operators.rewards.reward(layout, row) for row in weights]
        self._rewards = np.array([reward.per_state for reward in rewards])
        for row, per_state in further.items():
            self._rewards[row] += per_state
        self._largest = np.abs(self._rewards).max(axis=1)
        # Rates count in multiples of the unit, so h counts in its inverse, and so must a switch's reward.
        self._per_switch = np.array([reward.per_switch * layout.moves.unit for reward in rewards])
        self.biases = Biases(layout.strips, np.zeros_like(self._rewards))
        if start is not None:
            own, inherited = matching_slots(layout.strips, start.strips, operators.lattice.length)
            for row, old_row in zip(self.biases.rows, start.rows, strict=True):
                row[own] = old_row[inherited]
        self.effort = Effort(direct_cost(operators.tables, *box)[0] <= MOST_TO_FACTOR, factors)

    def greedy_rule(self, mix: Floats) -> Rule:
        """The best rule for the reward mix @ rewards, as far as the biases tell."""
        bias, per_switch = _mixed(mix, self.biases.rows), _mixed(mix, self._per_switch)
        self._decisions.decide(bias, per_switch)
        poisson = Poisson(self._layout, self._decisions, self._live, self.effort)
        _, most = poisson.gain_range(_mixed(mix, self._rewards) + self._decisions.switch_rewards(per_switch), bias)
        rounding = poisson.rounding(np.abs(mix) @ self._largest, np.abs(bias).max() + np.abs(per_switch).max())
        return Rule(most + rounding, rounding, bias, per_switch, poisson)

    def rounding_of(self, rule: Rule, row: int) -> float:
        """The rounding in a bound on one reward alone."""
        largest_bias = np.abs(self.biases.rows[row]).max() + np.abs(self._per_switch[row]).max()
        return rule.poisson.rounding(self._largest[row], largest_bias)

    def settle(self, rule: Rule, row: int, reduction: float) -> tuple[float, float]:
        """Improve one reward's bias under the rule. Returns a range that holds that reward's long-run mean."""
        reward = self._rewards[row] + self._decisions.switch_rewards(self._per_switch[row])
        return rule.poisson.improve(reward, self.biases.rows[row], reduction)

    def regrets(self, rule: Rule) -> Regrets:
        """They only steer a proof, so a rough distribution serves."""
        transpose = Decisions(self._layout, palette_of(self._operators), transposed=True)
        transpose.decide(rule.bias, rule.per_switch)
        distribution, limit = rule.poisson.distribution(transpose), self._operators.model.threshold_limit
        return self._decisions.regrets(distribution, rule.bias, rule.per_switch, limit)


def _mixed(mix: Floats, rows: Floats) -> Floats:
    return np.asarray(np.einsum("i,i...->...", mix, rows))  # not BLAS, whose digits depend on its threads
