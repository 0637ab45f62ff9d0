"""The one search loop. A searcher only proposes; budget, repeats and stalls are handled here."""

import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from soqn import InputError

from .ledger import Ledger
from .results import Origin
from .searchers.base import Search, name_of
from .spaces.space import Policy, PolicySpace

STALL = 50  # repeats in a row, after which the loop draws an unseen policy


class Loop:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.searcher_seconds = 0.0

    def run(self) -> None:
        """Until the budget is spent."""
        ledger, plan = self._ledger, self._ledger.plan
        space = plan.problem.space
        if space.size == 1:  # nothing to search, and some libraries refuse a space without a choice
            ledger.evaluate(space, "searcher")
            return
        for_searcher, for_stalls = np.random.default_rng(plan.seed).spawn(2)
        search = plan.searcher.start(space, for_searcher, plan.budget)
        unseen = self._unseen(space, for_stalls)
        repeats = 0
        while len(ledger.trials) < plan.budget:
            start = time.perf_counter()
            origin: Origin = "searcher" if repeats < STALL else "stall"
            proposals = self._proposals(search) if repeats < STALL else [next(unseen)]
            self.searcher_seconds += time.perf_counter() - start
            repeats += not proposals
            for policy in proposals:
                repeats = repeats + 1 if policy in ledger.trials else 0
            ledger.evaluate(proposals, origin, plan.budget - len(ledger.trials))
            if len(ledger.trials) < plan.budget:
                start = time.perf_counter()
                for policy in proposals:
                    search.tell(policy, ledger.score(ledger.trials[policy]))
                self.searcher_seconds += time.perf_counter() - start

    def _proposals(self, search: Search) -> list[Policy]:
        asked = search.ask()
        return [self._checked(policy) for policy in (asked if isinstance(asked, Iterable) else [asked])]

    def _checked(self, policy: Sequence[int]) -> Policy:
        plan = self._ledger.plan
        if isinstance(policy, tuple | list | np.ndarray) and policy in plan.problem.space:
            return tuple(map(int, policy))
        raise InputError(
            f"The searcher {name_of(plan.searcher)} proposed {policy!r}, which is not a policy of the space. "
            f"ask() must return a list of tuples, each ({', '.join(plan.problem.space.names)}) in order."
        )

    def _unseen(self, space: PolicySpace, rng: np.random.Generator) -> Iterator[Policy]:
        seen = self._ledger.trials
        while 2 * len(seen) < space.size:
            if (policy := space.sample(rng)) not in seen:
                yield policy
        rest = [policy for policy in space if policy not in seen]  # drawing blindly would take ever longer
        yield from (rest[place] for place in rng.permutation(len(rest)) if rest[place] not in seen)
