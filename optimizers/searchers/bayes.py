"""Bayesian optimisation with scikit-optimize."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..spaces.space import Policy, PolicySpace
from .base import Score, Search
from .libraries import draw_seed, quietly


@dataclass(frozen=True)
class Bayes:
    name: ClassVar[str] = "bayes"

    def start(self, space: PolicySpace, rng: np.random.Generator, budget: int) -> Search:
        return _Surrogate(space, rng)


class _Surrogate:
    def __init__(self, space: PolicySpace, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._scores: dict[Policy, Score] = {}

    def ask(self) -> list[Policy]:
        if len(self._scores) < 10:
            return [self._space.sample(self._rng)]
        with quietly():
            from skopt.acquisition import gaussian_ei
            from skopt.learning import GaussianProcessRegressor
            from skopt.learning.gaussian_process.kernels import Matern

            best = sorted(self._scores, key=self._scores.__getitem__)[:60]
            model = GaussianProcessRegressor(Matern(self._space.capacity / 4), 1e-3, None, normalize_y=True)
            model.fit(best, np.arange(len(best)))
            candidates = [self._space.sample(np.random.default_rng(draw_seed(self._rng))) for _ in range(100)]
            gains = gaussian_ei(np.array(candidates), model)
            return [candidates[place] for place in np.argsort(-gains) if candidates[place] not in self._scores][:1]

    def tell(self, policy: Policy, score: Score) -> None:
        self._scores[policy] = score
