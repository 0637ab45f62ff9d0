"""Pattern search on a forecast, compiled: a policy costs microseconds here, so one descent can try thousands."""

from typing import NamedTuple

import numpy as np

from soqn.arrays import Floats, Integers
from soqn.compiled import kernel
from soqn.forecast.folding import Folds, adopt, mean_rewards
from soqn.forecast.forecasting import Forecast, forecast_value

_NOISE = 1e-12  # a smaller share of the loss is no gain


class Aim(NamedTuple):
    """By measure of the forecast. The first is the goal, with the sign that makes it a loss. The others have limits."""

    signs: Floats
    limits: Floats


class Region(NamedTuple):
    """The policies between `low` and `high` with policy[i] + gap <= policy[j] for each row (i, j, gap) of `rules`."""

    low: Integers
    high: Integers
    rules: Integers


class Leader(NamedTuple):
    """The best policy seen, by its `score`: first the miss, then the loss."""

    policy: Integers
    score: Floats


@kernel
def score_of(forecast: Forecast, aim: Aim, folds: Folds, policy: Integers, means: Floats) -> tuple[float, float]:
    """The forecast miss and loss, or infinity where the lumped chain overflows. `means` is scratch space."""
    mean_rewards(forecast.chain, folds, policy, means)
    corrected, plain, at_anchor = forecast.corrected, forecast.plain, forecast.at_anchor
    miss = loss = 0.0
    for place, sign in enumerate(aim.signs):
        value = forecast_value(means[corrected[place, 0]], means[plain[place, 0]], at_anchor[place, 0])
        if value:
            value /= forecast_value(means[corrected[place, 1]], means[plain[place, 1]], at_anchor[place, 1])
        if np.isnan(value):
            return np.inf, np.inf
        if place == 0:
            loss = sign * value
        else:
            miss += max(sign * (value - aim.limits[place]), 0.0) / (abs(aim.limits[place]) or 1.0)
    return miss, loss


@kernel
def shift(region: Region, policy: Integers, direction: Integers, step: int, moved: Integers) -> bool:
    """Set `moved` to policy + step * direction, pushing along the thresholds in the way. Returns whether it differs."""
    low, high, rules = region
    for index, threshold in enumerate(policy):
        moved[index] = threshold
    for index, way in enumerate(direction):
        if way:
            wanted = min(max(policy[index] + way * step, low[index]), high[index])
            is_upward, is_settled, moved[index] = wanted > moved[index], False, wanted
            while not is_settled:
                is_settled = True
                for rule in range(len(rules)):
                    first, second, gap = rules[rule, 0], rules[rule, 1], rules[rule, 2]
                    if moved[first] + gap > moved[second]:
                        is_settled = False
                        if is_upward:
                            moved[second] = moved[first] + gap
                        else:
                            moved[first] = moved[second] - gap
    changes = 0
    for index, threshold in enumerate(policy):
        changes += moved[index] != threshold
    return changes > 0


@kernel
def descend(
    forecast: Forecast,
    aim: Aim,
    region: Region,
    folds: Folds,
    directions: Integers,
    step: int,
    fine: float,
    leader: Leader,
) -> None:
    """From the current policy of `folds`, repeat each direction while it gains, with a step that halves down to 1.

    It lowers loss + fine * log(1 + miss). With an infinite fine, it lowers the miss first. Each policy tried is
    offered to `leader`.
    """
    here, there, means = folds.policy, folds.policy.copy(), np.empty(forecast.chain.rewards.shape[4])
    own = score_of(forecast, aim, folds, here, means)
    _offer(leader, here, own)
    while True:
        has_moved = False
        for direction in directions:
            for way in (-step, step):
                gains = 0
                while shift(region, here, direction, way, there):
                    other = score_of(forecast, aim, folds, there, means)
                    _offer(leader, there, other)
                    if not _is_better(other, own, fine):
                        break
                    adopt(folds, there)
                    own, gains = other, gains + 1
                if gains:
                    has_moved = True
                    break
        if step == 1 and not has_moved:
            return
        step = (step + 1) // 2


@kernel
def _is_better(score: tuple[float, float], other: tuple[float, float], fine: float) -> bool:
    if fine < np.inf:
        gain = other[1] - score[1] + fine * (np.log1p(other[0]) - np.log1p(score[0]))
        return bool(gain > _NOISE * (abs(score[1]) + fine * np.log1p(score[0])))
    if abs(score[0] - other[0]) > _NOISE * score[0]:
        return score[0] < other[0]
    return score[0] <= other[0] and other[1] - score[1] > _NOISE * abs(score[1])


@kernel
def _offer(leader: Leader, policy: Integers, score: tuple[float, float]) -> None:
    if _is_better(score, (leader.score[0], leader.score[1]), np.inf):
        leader.score[0], leader.score[1] = score
        for index, threshold in enumerate(policy):
            leader.policy[index] = threshold
