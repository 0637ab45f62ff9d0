"""Optuna's tree-structured Parzen estimator."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..spaces.space import Policy, PolicySpace
from .base import Score, Search
from .libraries import draw_seed, one_number, quietly


@dataclass(frozen=True)
class Tpe:
    name: ClassVar[str] = "tpe"

    def start(self, space: PolicySpace, rng: np.random.Generator, budget: int) -> Search:
        with quietly():
            import optuna

            optuna.logging.set_verbosity(optuna.logging.WARNING)
            return _Study(space, optuna.create_study(sampler=optuna.samplers.TPESampler(seed=draw_seed(rng))))


class _Study:
    def __init__(self, space: PolicySpace, study: Any) -> None:
        from optuna.distributions import IntDistribution

        self._space, self._study = space, study
        self._ranges = {f"x{place:03}": IntDistribution(*ends) for place, ends in enumerate(space.bounds)}
        self._asked: Any = None

    def ask(self) -> list[Policy]:
        with quietly():
            self._asked = self._study.ask(self._ranges)
        return [self._space.decode(map(self._asked.params.get, self._ranges))]

    def tell(self, policy: Policy, score: Score) -> None:
        if self._asked is not None:
            with quietly():
                self._study.tell(self._asked, one_number(score))
        self._asked = None
