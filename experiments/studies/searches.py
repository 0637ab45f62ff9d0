"""How a study runs its searches. All go through `optimize`, so callbacks see every evaluated policy."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from soqn import Objective
from soqn.optimizers import (
    Callback,
    Policy,
    PolicySpace,
    Result,
    Score,
    Search,
    Searcher,
    Trial,
    make_plan,
    name_of,
    optimize,
    pose,
)

Callbacks = Iterable[Callback | Callable[[Trial], bool | None]]
CUT_SHORT = ("interrupted", "callback")  # these end the whole study, not just one search


@dataclass(frozen=True)
class Searches:
    """The arguments of `optimize` that stay the same throughout a study."""

    searcher: str | Searcher
    budget: int | None
    seed: int
    prove: bool
    workers: int | None
    callbacks: Callbacks
    tolerance: float | None = None
    timeout: float | None = None

    def run(self, objective: Objective, space: PolicySpace, known: Iterable[Policy] = ()) -> Result:
        """`known` policies are tried first, on top of the budget, so the answer is never worse than they are."""
        plan = make_plan(pose(objective, space), self.searcher, self.budget, self.seed)
        first = tuple(policy for policy in dict.fromkeys(known) if policy in space)
        searcher, budget = plan.searcher, self.budget
        if first and plan.budget < space.size:
            searcher, budget = _HeadStart(first, searcher), plan.budget + len(first)
        return optimize(
            objective,
            space,
            searcher=searcher,
            budget=budget,
            seed=self.seed,
            prove=self.prove,
            tolerance=self.tolerance,
            timeout=self.timeout,
            workers=self.workers,
            callbacks=self.callbacks,
        )


@dataclass(frozen=True)
class _HeadStart:
    first: tuple[Policy, ...]
    then: Searcher

    @property
    def name(self) -> str:
        return name_of(self.then)

    def start(self, space: PolicySpace, rng: np.random.Generator, budget: int) -> Search:
        return _Relay(self.first, self.then.start(space, rng, max(1, budget - len(self.first))))


class _Relay:
    """The searcher isn't told of the first policies, so it proposes what it would without them."""

    def __init__(self, first: Sequence[Policy], search: Search) -> None:
        self._first, self._search, self._untold = first, search, len(first)

    def ask(self) -> Sequence[Policy]:
        return self._first if self._untold else self._search.ask()

    def tell(self, policy: Policy, score: Score) -> None:
        if self._untold:
            self._untold -= 1
        else:
            self._search.tell(policy, score)
