"""An upper bound on a linear objective over a box of thresholds, under linear requirements.

For multipliers m >= 0, a policy that meets the requirements earns at most its mean of
gain - m @ excess, where each excess is a measure less its ceiling. A limit on a ratio is multiplied out, so its excess
is linear too. The relaxation bounds that mean. Policy iteration tightens the bound for given multipliers,
and a level method moves the multipliers.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
from scipy.optimize import linprog

from ..arrays import Floats
from ..chain.layout import Corners
from ..chain.operators import operators_of
from ..chain.quotients import Sum, limit_as_quotients, quotients_of, single_quotient
from ..chain.rewards import Rewards
from ..chain.tables import Tables
from ..errors import InputError
from ..requirements import Requirement
from ..tagged.rewards import BoxWaits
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
    """Bounds the gain, `sign` times a measure or a weighted sum of one model. See `obstacle_to_bounds` for which.

    If that is a ratio top / bottom, `known` must be a gain that the best policy reaches. A policy whose gain g
    is higher then earns at least g of the linear reward known + (sign * top - known * bottom) / (the least bottom).
    So the bounds hold for all policies that gain more than `known`, which are the ones that matter.
    """

    def __init__(
        self, tables: Tables, measure: str, sign: int, requirements: Sequence[Requirement], known: float = -np.inf
    ) -> None:
        self._operators = operators_of(tables)
        self._rewards = rewards = self._operators.rewards
        top, divisor = _goal_as_quotient(rewards, measure) or _refuse(measure)
        gain, self._is_ratio = top.times(sign), divisor is not None
        if self._is_ratio:
            least = rewards.least_value(divisor)
            known = max(known, -self._span(gain) / least)
            gain = (
                gain.plus(-known * rewards.weights_of(divisor)).times(1 / least).plus(known * rewards.weights_of(None))
            )
        self.too_fine: list[Requirement] = []  # limits so near 0 that only solves can settle the policies near them
        self._sums = [gain, *map(self._excess, requirements)]
        self._weights = np.array([each.weights for each in self._sums])
        # Below the gain of every policy: a box whose bound falls this low has none that meets the requirements.
        self.least_gain = -2 * self._span(gain) or -1.0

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
        relaxation = Relaxation(self._operators, box, self._weights, biases, factors, self._followed_rewards(box))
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
        # A ratio's bound is stretched by how far its divisor may exceed the least. A tagged user gets its own rule.
        tight &= not self._is_ratio and not any(each.followed for each in self._sums)
        return Bound(best, rounding, goal_rounding, tight, regrets, multipliers, relaxation.biases, factors)

    def _excess(self, requirement: Requirement) -> Sum:
        """A sum whose mean is at most 0 under each policy that meets the requirement, scaled to be near 1 in size."""
        (top, divisor), limit = _limit_as_quotient(self._rewards, requirement) or _refuse(requirement.measure)
        bottom = self._rewards.weights_of(divisor)
        largest_bottom = 1 if divisor is None else self._rewards.spans[divisor] or 1
        if 0 < abs(limit) < (resolution := _RESOLUTION * self._span(top) / largest_bottom):
            self.too_fine.append(requirement)
            limit = requirement.sign * resolution  # a looser limit still gives a valid bound
        return top.plus(-limit * bottom).times(requirement.sign / (abs(limit) or 1) / largest_bottom)

    def _followed_rewards(self, box: Corners) -> dict[int, Floats]:
        """By sum: its waits as a reward in each state, at the highest for the gain and at the lowest for an excess."""
        if not any(each.followed for each in self._sums):
            return {}
        waits, rewards = BoxWaits(self._operators.tables, box), dict[int, Floats]()
        for place, each in enumerate(self._sums):
            for followed, weight in each.followed.items():
                way = (1 if weight > 0 else -1) * (-1 if place else 1)
                rewards[place] = rewards.get(place, 0) + weight * way * waits.reward(followed, way)
        return rewards

    def _span(self, total: Sum) -> float:
        """No state's reward is larger in size. Only for a mean wait is that no bound, but just a scale."""
        spans = self._rewards.spans
        followed = sum(map(abs, total.followed.values())) * spans[self._rewards.row("accepted")]
        return float(np.abs(total.weights) @ spans + followed)


def obstacle_to_bounds(tables: Tables, measure: str, requirements: Sequence[Requirement], is_mean: bool) -> str | None:
    """Why bounds can't hold this question, or None. `is_mean` says that the goal is averaged over scenarios."""
    rewards = operators_of(tables).rewards
    goal = _goal_as_quotient(rewards, measure)
    if goal is None or not rewards.least_value(goal[1]) or (is_mean and goal[1] is not None):
        return f"A proof needs a goal that is linear in the distribution, and {measure} is a ratio or a percentile."
    for requirement in requirements:
        if requirement.function is not None:
            return f"A proof needs requirements on measures, and {requirement.measure} is a function."
        if _limit_as_quotient(rewards, requirement) is None:
            return (
                f"A proof needs each requirement to be linear once it is multiplied out, and {requirement.measure} "
                "adds a ratio or a percentile to a measure of another kind."
            )
    return None


def _goal_as_quotient(rewards: Rewards, measure: str) -> tuple[Sum, int | None] | None:
    return single_quotient(rewards, quotients_of(rewards, rewards.entries.formula(measure)))


def _limit_as_quotient(rewards: Rewards, requirement: Requirement) -> tuple[tuple[Sum, int | None], float] | None:
    quotients, limit = limit_as_quotients(rewards, rewards.entries.formula(requirement.measure), requirement.limit)
    quotient = single_quotient(rewards, quotients)
    return quotient and (quotient, limit)


def _refuse(measure: str) -> NoReturn:
    raise InputError(f"Bounds can't hold {measure}, which is not one sum over another.")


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
