"""Any optimizer of Nevergrad."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..spaces.space import Policy, PolicySpace
from .base import Score, Search
from .libraries import draw_seed, one_number, quietly


@dataclass(frozen=True)
class Nevergrad:
    optimizer: str = "OnePlusOne"
    name: ClassVar[str] = "nevergrad"

    def start(self, space: PolicySpace, rng: np.random.Generator, budget: int) -> Search:
        with quietly():
            import nevergrad as ng

            low, high = np.transpose(space.bounds)
            codes = ng.p.Array(init=(low + high) / 2, lower=low - 0.49, upper=high + 0.49).set_integer_casting()
            codes.random_state = np.random.RandomState(draw_seed(rng))
            return _Run(space, ng.optimizers.registry[self.optimizer](codes, budget=budget))


class _Run:
    def __init__(self, space: PolicySpace, optimizer: Any) -> None:
        self._space, self._optimizer = space, optimizer
        self._asked: Any = None

    def ask(self) -> list[Policy]:
        with quietly():
            self._asked = self._optimizer.ask()
        return [self._space.decode(self._asked.value)]

    def tell(self, policy: Policy, score: Score) -> None:
        if self._asked is not None:
            with quietly():
                self._optimizer.tell(self._asked, one_number(score))
        self._asked = None
