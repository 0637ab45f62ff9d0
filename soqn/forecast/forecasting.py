"""Forecasts of some measures for every policy of a box, from one anchor."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..chain.layout import Corners
from ..chain.operators import Operators
from ..chain.size import direct_cost
from ..compiled import kernel
from ..policy import Thresholds
from ..solvers.bias import MOST_TO_FACTOR, Effort, Poisson
from ..solvers.decisions import Decisions
from ..solvers.phases import slow_groups
from ..solvers.stationary import solve
from ..solvers.stencil import palette_of
from .lumping import LumpedChain, Lumping, Term

_ACCURACY = 1e-3  # of a bias: the range of r + Q h, as a share of the mean reward
_TINY = 1e-10  # of a reward's span: the bias of a smaller mean drowns in rounding
_MOST_CORRECTION = 3.0


class Forecast(NamedTuple):
    """Each measure is a quotient of two sums. The arrays are indexed by [measure, 0 for the top or 1 for the bottom].

    A sum has two columns among the chain's rewards, one corrected by the anchor's bias and one plain. They are the
    same column where there is no bias, or where the sum can be negative.
    """

    chain: LumpedChain
    corrected: Integers
    plain: Integers
    at_anchor: Floats


@kernel
def forecast_value(corrected: float, plain: float, at_anchor: float) -> float:
    """A sum's forecast from the means of its two columns: plain * exp((corrected - plain) / max(plain, at_anchor)).

    Near the anchor this is the corrected mean. Far from it, a probability may fall by orders of magnitude, and the
    correction, being a difference, would overshoot. As a factor, it can't.
    """
    if corrected == plain:
        return plain
    return float(
        plain * np.exp(min(max((corrected - plain) / max(plain, at_anchor), -_MOST_CORRECTION), _MOST_CORRECTION))
    )


class Forecaster:
    """For the policies of `box`, and these measures. `pause` is called between long steps, and may raise to stop."""

    def __init__(self, operators: Operators, box: Corners, measures: Sequence[str], pause: Callable[[], None]) -> None:
        self._operators, self._box, self._measures, self._pause = operators, box, measures, pause
        self._lumping = Lumping(operators, box)
        self._effort = Effort(direct_cost(operators.tables, *box)[0] <= MOST_TO_FACTOR)

    def forecast(self, anchor: Thresholds | None, method: str = "auto") -> Forecast:
        """Without an anchor, all states of a lump weigh the same. That is exact if there is only one in each."""
        rewards, lumping = self._operators.rewards, self._lumping
        solved = None if anchor is None else solve(self._operators.tables, anchor, method)
        self._pause()
        distribution = np.zeros_like(lumping.live) if solved is None else lumping.embedded(solved)
        noise = 1e-240 if solved and solved.readings.method == "direct" else 1e-14
        bias_of = None if anchor is None else self._bias_solver(anchor, distribution)
        means = None if solved is None else rewards.expected(solved.layout, solved.distribution)
        no_bias = np.zeros_like(lumping.live)
        terms: list[Term] = []
        corrected, plain = np.zeros((2, len(self._measures), 2), dtype=np.int64)  # column 0 is the constant 1
        at_anchor = np.ones((len(self._measures), 2))
        for place, measure in enumerate(self._measures):
            for side, weights in enumerate(rewards.quotient(measure)[: 1 + rewards.is_ratio(measure)]):
                reward, is_signed = rewards.reward(lumping.layout, weights), weights.min() < 0
                size = 0.0 if means is None else float(np.abs(weights) @ means)
                biases = [no_bias]
                if bias_of and size > _TINY * np.abs(weights) @ rewards.spans:
                    biases = [bias_of(*reward, size)] + [no_bias] * (not is_signed)
                corrected[place, side], plain[place, side] = len(terms) + 1, len(terms) + len(biases)
                at_anchor[place, side] = size
                terms += [Term(*reward, bias) for bias in biases]
        return Forecast(lumping.chain(lumping.weights(distribution, noise), terms), corrected, plain, at_anchor)

    def _bias_solver(self, anchor: Thresholds, distribution: Floats) -> Callable[[Floats, Floats, float], Floats]:
        """For the anchor's rule on all states of the box, also those that the anchor itself never enters."""
        layout = self._operators.lay_out((anchor, anchor), self._box)
        decisions = Decisions(layout, palette_of(self._operators), transposed=False)
        poisson = Poisson(layout, decisions, self._lumping.live, self._effort)
        groups = slow_groups(self._operators.tables, layout, self._lumping.live)

        def bias_of(per_state: Floats, per_switch: Floats, size: float) -> Floats:
            reward, bias = (
                per_state + decisions.switch_rewards(per_switch * layout.moves.unit),
                np.zeros_like(per_state),
            )
            for slots in groups.slots if groups else ():  # h would be huge between slow phases, and no order needs that
                reward[slots] -= np.average(reward[slots], weights=distribution[slots] + 1e-300)
            width = np.inf
            while width > _ACCURACY * size:
                self._pause()
                least, most = poisson.improve(reward, bias, 1e-5)
                width = most - least if most - least < width else 0  # it has stopped gaining
            return bias

        return bias_of
