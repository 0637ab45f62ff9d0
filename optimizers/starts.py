"""What a search begins with: given policies, or the trials of an earlier search."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

from soqn import InputError, Objective
from soqn.objective import Assessment

from .problem import PosedProblem
from .results import Result
from .spaces.space import Policy

Start = Result | Iterable[Sequence[int] | Mapping[str, int] | Result] | Sequence[int] | Mapping[str, int]


class Starts(NamedTuple):
    """`known` holds the outcomes of those policies that need no new evaluation."""

    policies: tuple[Policy, ...]
    known: dict[Policy, Assessment]


def listed_starts(start: Start) -> list[Any]:
    """Policies and results. One of either may come without a list around it."""
    if isinstance(start, Result | Mapping | str) or not isinstance(start, Iterable):
        return [start]
    listed = list(start)
    return [listed] if listed and all(isinstance(entry, Real) for entry in listed) else listed


def checked_starts(problem: PosedProblem, start: Start) -> Starts:
    """An earlier result of the same objective gives all its trials that lie in the space. Any other gives its best."""
    policies: list[Policy] = []
    known: dict[Policy, Assessment] = {}
    for given in listed_starts(start):
        if isinstance(given, Result) and _is_the_same_objective(earlier := given.best_search or given, problem):
            trials = [trial for trial in earlier.trials if trial.policy in problem.space]
            known |= {trial.policy: Assessment(trial.value, trial.miss, trial.measures) for trial in trials}
            policies += [trial.policy for trial in trials]
        else:
            try:
                policies.append(problem.space.checked(given.best.policy if isinstance(given, Result) else given))
            except InputError as error:
                raise InputError(f"In start, {error} Give a list of policies, or an earlier result.") from None
    return Starts(tuple(dict.fromkeys(policies)), known)


def _is_the_same_objective(earlier: Result, problem: PosedProblem) -> bool:
    """Two objectives that were built alike count as the same. A policy must also mean the same in both spaces."""
    old, new = earlier.problem.objective, problem.objective
    if (earlier.problem.space.names, earlier.problem.direction) != (problem.space.names, problem.direction):
        return False
    if type(old) is type(new) is Objective:
        return all(getattr(old, key) == getattr(new, key) for key in ("scenarios", "goal", "requirements", "method"))
    return bool(old == new)  # two readings of one bound method are equal, but not identical
