"""What a searcher is: a frozen recipe of options that starts a single-use ask/tell object."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np

from soqn import Measures

from ..problem import PosedProblem
from ..spaces.space import Policy, PolicySpace

_T = TypeVar("_T")
Asking = Generator[list[Policy], None, _T]  # a step of a search: it yields the policies whose scores it needs


class Score(NamedTuple):
    """Less is better, and scores compare with `<`: first by `miss`, then by `loss`.

    `miss` is 0 for a policy that meets the requirements. `loss` is the value, negated if it is maximised.
    """

    miss: float
    loss: float


class Search(Protocol):
    """The state of one search. The loop asks it for policies, and tells it their scores."""

    def ask(self) -> Sequence[Policy]:
        """Policies of the space to evaluate next. Several are evaluated side by side. Repeats cost no budget."""

    def tell(self, policy: Policy, score: Score) -> None:
        """Comes for each policy asked, in order, but for the last batch. Also for starts, and for draws at a stall."""


@runtime_checkable
class Searcher(Protocol):
    """A method of search with its options. One searcher can start any number of searches."""

    def start(self, space: PolicySpace, rng: np.random.Generator, budget: int) -> Search:
        """A fresh search, which takes all its randomness from `rng`. The space has two policies or more."""


class Insight(NamedTuple):
    """What the loop gives a searcher that sees inside the model."""

    problem: PosedProblem
    space: PolicySpace  # the problem's, perhaps focused
    may_stop: bool  # no budget was given, so `ask` may raise Converged
    measures_of: Callable[[Policy], Measures]  # of a policy that has been evaluated
    pause: Callable[[], None]  # to be called between long steps. It raises once the time is up


class Converged(Exception):
    """A searcher has checked all that it finds worth checking."""


def name_of(searcher: Searcher) -> str:
    """Its `name` if it has one, else that of its class."""
    return str(getattr(searcher, "name", type(searcher).__name__))
