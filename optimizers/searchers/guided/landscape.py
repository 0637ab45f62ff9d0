"""A thorough search of one forecast: descents from random kicks, until these stop gaining."""

from copy import copy
from itertools import combinations

import numpy as np

from soqn.arrays import Integers
from soqn.forecast.folding import adopt, new_folds
from soqn.forecast.forecasting import Forecast

from ...spaces.box import Box, order_rules
from ...spaces.space import Policy
from ..base import Insight, Score
from .descent import Aim, Leader, Region, descend, score_of, scratch_for, shift

_PATIENCE, _PATIENCE_PER_THRESHOLD = 6, 2  # kicks in a row without a gain
_UNDER_REQUIREMENTS = 4  # times as many, since the edge of the requirements is rugged


class Landscape:
    """The forecast score of each policy that has the regimes of `choice`, and thresholds in `box`."""

    def __init__(self, forecast: Forecast, aim: Aim, choice: tuple[int, ...], box: Box, insight: Insight) -> None:
        self._forecast, self._aim, self._choice, self._box = forecast, aim, choice, box
        self._reach, self._pause = insight.space.reach, insight.pause
        count = len(box.low)
        rules = np.array(order_rules(count, box.ordering), dtype=np.int64).reshape(-1, 3)
        self._whole = Region(_array(box.low), _array(box.high), rules)
        sharing = count // 2 + 1 if box.ordering == "overlapping" else 2
        self._folds = new_folds(forecast.chain, _array(box.low), sharing)
        self._scratch = scratch_for(forecast)
        unit = np.eye(count, dtype=np.int64)
        pairs = [unit[one] + way * unit[other] for one, other in combinations(range(count), 2) for way in (1, -1)]
        bands = [(unit[end], unit[end + 1], unit[end] + unit[end + 1]) for end in range(0, count, 2)]
        self._near = _array(bands).reshape(3 * count // 2, count)  # each threshold, and each band
        self._wide = np.vstack([self._near, *pairs])
        self._region = self._whole  # to which moves are confined
        self._ends: set[Policy] = set()  # of the latest search's descents

    def score(self, policy: Policy) -> Score:
        return self._score(_array(policy[len(self._choice) :]))

    def eased(self, slack: float) -> "Landscape":
        """With each limit eased by that share of itself. For a limit such as 0.8, it is a share of the 0.2 left."""
        limits, other = self._forecast.limits, copy(self)
        sizes = np.where((limits > 0.5) & (limits < 1), 1 - limits, np.abs(limits))
        other._forecast, other._ends = self._forecast._replace(limits=limits + self._aim.signs * slack * sizes), set()
        return other

    def rivals(self, policy: Policy) -> list[Policy]:
        """Those one step away in one threshold or two, and those at which a descent has ended."""
        here = _array(policy[len(self._choice) :])
        self._region = self._whole
        adopt(self._folds, here)  # which makes scoring them quick
        moved = (self._shifted(here, direction, way) for direction in self._wide for way in (-1, 1))
        return sorted({*map(self._policy, moved), *self._ends})

    def best(self, start: Policy, rng: np.random.Generator, radius: int) -> Policy:
        """Among those with no threshold further than `radius` from the start's."""
        leader, (low, high, rules) = Leader(_array(start[len(self._choice) :]), np.full(2, np.inf)), self._whole
        self._region = Region(np.maximum(low, leader.policy - radius), np.minimum(high, leader.policy + radius), rules)
        self._ends.clear()
        self._descend(leader.policy, self._near, self._reach // 8, np.inf, leader)
        fair_fine = self._fair_fine(leader)
        patience = (_PATIENCE + _PATIENCE_PER_THRESHOLD * len(leader.policy)) * (
            _UNDER_REQUIREMENTS if fair_fine else 1
        )
        idle, polished = 0, None
        while idle < patience or polished != tuple(leader.score):
            before = Score(*leader.score)
            if idle < patience:
                fine = fair_fine * 10 ** rng.uniform(-0.5, 1.5) or np.inf
                kicked, step = self._kicked(leader.policy, rng)
                self._descend(kicked, self._near, step, fine, leader)
                if fine < np.inf:
                    self._descend(self._folds.policy, self._near, 1, np.inf, leader)
            else:
                self._descend(leader.policy, self._wide, 1, np.inf, leader)
                polished = tuple(leader.score)
            idle = 0 if clearly_beats(Score(*leader.score), before) else idle + 1
        return self._policy(leader.policy)

    def _fair_fine(self, leader: Leader) -> float:
        """The fine at which ignoring the requirements earns as much as meeting them. It is 0 if they don't bind."""
        if len(self._aim.signs) == 1:
            return 0.0
        self._descend(leader.policy, self._near, self._reach // 8, 0.0, leader)
        richest = self._score(self._folds.policy)
        gain = (leader.score[1] - richest.loss) / np.log1p(richest.miss) if 0 < richest.miss < np.inf else 0
        return float(max(gain, 0)) if np.isfinite(gain) else 0.0

    def _kicked(self, policy: Integers, rng: np.random.Generator) -> tuple[Integers, int]:
        """A policy with a few thresholds or bands thrown far or near, and a first step that suits the throw."""
        size = int(np.exp(rng.uniform(np.log(2), np.log(max(self._reach, 3)))))
        for direction in rng.choice(self._near, rng.integers(1, 4)) if len(policy) else ():
            is_dropped = rng.random() < 0.1  # a band at the bottom or the top all but drops a regime
            distance = max(self._box.high) if is_dropped else rng.integers(1, size + 1)
            policy = self._shifted(policy, direction, int(distance * rng.choice([-1, 1])))
        return policy, size // 3

    def _descend(self, start: Integers, directions: Integers, step: int, fine: float, leader: Leader) -> None:
        self._pause()
        adopt(self._folds, start)
        descend(self._forecast, self._aim, self._region, self._folds, directions, max(step, 1), fine, leader)
        self._ends.add(self._policy(self._folds.policy))

    def _score(self, thresholds: Integers) -> Score:
        return Score(*score_of(self._forecast, self._aim, self._folds, thresholds, self._scratch))

    def _policy(self, thresholds: Integers) -> Policy:
        return (*self._choice, *thresholds.tolist())

    def _shifted(self, policy: Integers, direction: Integers, step: int) -> Integers:
        moved = np.empty_like(policy)
        shift(self._region, policy, direction, step, moved)
        return moved


def clearly_beats(score: Score, other: Score) -> bool:
    """By more than a solve's error, so that a plateau keeps no search going."""
    if score.miss or other.miss:
        return bool(score.miss < other.miss * (1 - 1e-9))
    return bool(score.loss < other.loss - 1e-9 * abs(score.loss))


def _array(values: object) -> Integers:
    return np.array(values, dtype=np.int64)
