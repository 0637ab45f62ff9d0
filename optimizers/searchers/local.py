"""Pattern search."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..spaces.space import Policy, PolicySpace
from .base import Score, Search


@dataclass(frozen=True)
class Local:
    name: ClassVar[str] = "local"

    def start(self, space: PolicySpace, rng: np.random.Generator, budget: int) -> Search:
        return _Descents(space, rng)


class _Descents:
    def __init__(self, space: PolicySpace, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._scores: dict[Policy, Score] = {}
        self._proposals = self._restarts()

    def ask(self) -> list[Policy]:
        return [next(self._proposals)]

    def tell(self, policy: Policy, score: Score) -> None:
        self._scores[policy] = score

    def _restarts(self) -> Iterator[Policy]:
        while True:
            yield (here := self._space.sample(self._rng))
            step = max(1, self._space.capacity // 4)
            while step:
                before = here
                for place in range(len(self._space.bounds)):
                    for way, width in ((-step, 1), (step, 1), (-step, 2), (step, 2)):
                        code = np.array(self._space.encode(here))
                        code[place : place + width] += way
                        yield (there := self._space.decode(code))
                        here = min(here, there, key=self._scores.__getitem__)
                if here == before:
                    step //= 2
