"""An upper bound on a linear objective over a box of thresholds, under linear requirements.

For multipliers m >= 0, a policy that meets the requirements earns at most its mean of
gain - m @ excess, where each excess is a measure less its ceiling. A limit on a ratio is multiplied out, so its excess
is linear too. The relaxation bounds that mean. Policy iteration tightens the bound for given multipliers,
and a level method moves the multipliers.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ..arrays import Floats
from ..chain.layout import Corners
from ..chain.operators import operators_of
from ..chain.tables import Tables
from ..requirements import Requirement
from .decisions import Regrets
from .relaxation import Biases, Relaxation, Rule

_MOST_ITERATIONS = 60
_MOST_IDLE = 6  # iterations in a row that don't narrow the gap
# A box that stays open is cut in two, so its bound needs only these: the residual's fall in one
# iteration, and the gap left, as a multiple of the distance to the cutoff.
_LOOSE_REDUCTION, _LOOSE_GAP = 3e-3, 3
_TIGHT_REDUCTION, _TIGHT_GAP = 1e-4, 1e-4
_RESOLUTION = 1e-13  # of a measure's range: a bound can't tell anything smaller from 0
# HiGHS's presolve fails on some of these tiny programs, and says so on standard output.
_linprog = partial(linprog, options={"presolve": False})


class Bound(NamedTuple):
    """`gain` includes `rounding`. If `tight`, it is near the best that the relaxation gives.

    `goal_rounding` leaves out the requirements' part, which a tiny limit makes large.
    `regrets` tell where to cut a box that stays open.
    The rest lets a part of the box start where this one ended.
    """

    gain: float
    rounding: float
    goal_rounding: float
    tight: bool
    regrets: Regrets | None
    multipliers: Floats
    biases: Biases
    factors: bool


class BoxBounds:
    """Bounds the gain, `sign` times a measure of one model.

    If the measure is a ratio top / bottom, `known` must be a gain that the best policy reaches. A policy whose gain g
    is higher then earns at least g of the linear reward known + (sign * top - known * bottom) / (the least bottom).
    So the bounds hold for all policies that gain more than `known`, which are the ones that matter.
    """

    def __init__(
        self, tables: Tables, measure: str, sign: int, requirements: Sequence[Requirement], known: float = 0.0
    ) -> None:
        self._operators = operators_of(tables)
        excesses = []
        for requirement in requirements:
            top, bottom = self._operators.rewards.quotient(requirement.measure)
            limit = requirement.limit
            if self.is_too_fine(requirement):  # a looser limit still gives a valid bound
                limit = requirement.sign * self._resolution(requirement.measure)
            size = (abs(limit) or 1) * self._largest_divisor(requirement.measure)
            excesses.append((top - limit * bottom) * requirement.sign / size)
        rewards = self._operators.rewards
        top, bottom = rewards.quotient(measure)
        gain, self._is_ratio = sign * top, rewards.is_ratio(measure)
        if self._is_ratio:
            gain = known * rewards.quotient("revenue")[1] + (gain - known * bottom) / rewards.least_divisor(measure)
        self._weights = np.array([gain, *excesses])

    @property
    def least_gain(self) -> float:
        """Below the gain of every policy: a box whose bound falls this low has none that meets the requirements."""
        return -2 * self._span(self._weights[0]) or -1.0

    def tighten(
        self,
        box: Corners,
        cutoff: float,
        start: Bound | None,
        give_up: Callable[[], bool],
    ) -> Bound:
        """Lower the bound to `cutoff` if it can get there. If not, come roughly close to the best bound.

        Without a `start`, come as close as rounding allows.
        """
        biases, factors = (start.biases, start.factors) if start else (None, False)
        relaxation = Relaxation(self._operators, box, self._weights, biases, factors)
        multipliers = np.zeros(len(self._weights) - 1) if start is None else start.multipliers
        best, rounding, goal_rounding = (np.inf, 0.0, 0.0) if start is None else start[:3]
        rules: list[list[float]] = []  # for each rule tried: at least its gain, and at most its excesses
        reachable, gap, idle = -np.inf, np.inf, 0  # no multipliers give a bound below `reachable`
        for _ in range(_MOST_ITERATIONS):
            rule = relaxation.greedy_rule(np.append(1.0, -multipliers))
            if rule.bound < best:
                best, rounding = rule.bound, rule.rounding
                goal_rounding = goal_rounding if start else relaxation.rounding_of(rule, 0)
            close = 4 * rounding + (1e-9 * abs(best) if start is None else _LOOSE_GAP * (reachable - cutoff))
            idle = 0 if best - reachable < 0.99 * gap else idle + 1
            gap = min(gap, best - reachable)
            if best <= cutoff or best - reachable <= close or idle > _MOST_IDLE + 6 * len(multipliers) or give_up():
                break
            reduction = _TIGHT_REDUCTION if start is None or len(multipliers) else _LOOSE_REDUCTION
            gain = relaxation.settle(rule, 0, reduction)[0]
            rules.append([gain, *_excesses(relaxation, rule, len(multipliers), reduction)])
            reachable, multipliers = _next_multipliers(np.array(rules), multipliers, cutoff)
        tight = best <= cutoff or best - reachable <= _TIGHT_GAP * abs(best) + 4 * rounding
        regrets = relaxation.regrets(rule) if best > cutoff and box[0] != box[1] else None
        factors = relaxation.effort.factors
        tight &= not self._is_ratio  # its bound is stretched by how far the divisor may exceed the least
        return Bound(best, rounding, goal_rounding, tight, regrets, multipliers, relaxation.biases, factors)

    def is_too_fine(self, requirement: Requirement) -> bool:
        """Whether its limit is nearer to 0 than bounds resolve, so that only solves can settle policies near it."""
        return 0 < abs(requirement.limit) < self._resolution(requirement.measure)

    def _resolution(self, measure: str) -> float:
        return _RESOLUTION * self._span(self._operators.rewards.quotient(measure)[0]) / self._largest_divisor(measure)

    def _largest_divisor(self, measure: str) -> float:
        rewards = self._operators.rewards
        return (self._span(rewards.quotient(measure)[1]) or 1) if rewards.is_ratio(measure) else 1

    def _span(self, weights: Floats) -> float:
        return float(np.abs(weights) @ self._operators.rewards.spans)


def _excesses(relaxation: Relaxation, rule: Rule, count: int, reduction: float) -> list[float]:
    excesses = []
    for row in range(1, count + 1):
        for _ in range(4):  # a limit on a rare event takes more digits
            least, most = relaxation.settle(rule, row, reduction)
            if most - least <= 0.05 * abs(most):
                break
        excesses.append(most)
    return excesses


def _next_multipliers(rules: Floats, current: Floats, cutoff: float) -> tuple[float, Floats]:
    """The lowest bound that the rules tried still allow, and multipliers near `current` that move towards it."""
    gains, excesses = rules[:, 0], rules[:, 1:]
    count, now = len(current), float((gains - excesses @ current).max())
    if not count:
        return now, current
    scale = max(abs(now), abs(cutoff))
    gains, ones, eye = gains / scale, np.ones((len(gains), 1)), np.eye(count)
    # Unknowns: the multipliers, then the bound.
    lowest = _linprog(
        [*np.zeros(count), 1], -np.hstack([excesses, ones]), -gains, bounds=[(0, None)] * count + [(None, None)]
    )
    reachable = min(now, lowest.fun * scale) if lowest.success else -np.inf
    if now < cutoff:
        return reachable, current
    aim = cutoff if reachable < cutoff else now
    level = max(0.7 * reachable + 0.3 * aim, aim - 2 * (now - cutoff) - 1e-4 * scale)
    # Unknowns: the multipliers, then how far each moves.
    nearest = _linprog(
        [*np.zeros(count), *np.ones(count)],
        np.block([[-excesses, np.zeros_like(excesses)], [eye, -eye], [-eye, -eye]]),
        np.concatenate([level / scale - gains, current / scale, -current / scale]),
    )
    return reachable, np.maximum(nearest.x[:count], 0) * scale if nearest.success else current
