"""Checks a search's options before any work is done."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from soqn import InputError, SoqnWarning
from soqn.chain.size import count_states
from soqn.chain.tables import tables_of
from soqn.machine import in_figures, machine_memory
from soqn.measures.catalogue import Entries
from soqn.policy import whole_number

from .callbacks import Plan
from .problem import PosedProblem
from .searchers import Grid, Guided, Local, resolve_searcher
from .searchers.base import Searcher
from .searchers.guided import NEEDS_THE_MODEL, can_guide
from .spaces.space import Policy

DEFAULT_BUDGET = 200
LONGEST_GRID_SECONDS = 12 * 3600
_LONG_GRID_SECONDS = 3600
_SECONDS_PER_STATE, _SECONDS_PER_POLICY = 4e-7, 1e-3


def make_plan(
    problem: PosedProblem,
    searcher: str | Searcher | None,
    budget: int | None,
    seed: int,
    prove: bool = False,
    tolerance: float | None = None,
    timeout: float | None = None,
    start: Iterable[Sequence[int]] = (),
) -> Plan:
    recipe = default_searcher(problem) if searcher is None else resolve_searcher(searcher)
    if isinstance(recipe, Guided) and not can_guide(problem):
        raise InputError(NEEDS_THE_MODEL)
    # By default, a space that fits the default budget is evaluated whole, since that proves the answer.
    is_small = searcher is None and problem.space.size <= DEFAULT_BUDGET
    may_stop = isinstance(recipe, Guided) and budget is None and not is_small
    first = _checked_starts(problem, start)
    if budget is None:
        budget = problem.space.size if isinstance(recipe, Grid) else DEFAULT_BUDGET
    if whole_number("budget", budget) < 1:
        raise InputError(f"budget is {budget}, but must be 1 or more.")
    if whole_number("seed", seed) < 0:
        raise InputError(f"seed is {seed}, but must be 0 or more.")
    if timeout is not None and not timeout > 0:
        raise InputError(f"timeout is {timeout}, but must be a positive number of seconds.")
    if tolerance is not None and not prove:
        raise InputError("tolerance applies to a proof only. Add --prove (prove=True), or leave it out.")
    if tolerance is not None and not 0 <= tolerance < 1:
        raise InputError(f"tolerance is {tolerance}, but must be a share of the value, from 0 to below 1.")
    total = min(int(budget) + len(first), problem.space.size)
    return Plan(problem, recipe, total, int(seed), prove, tolerance, timeout, first, may_stop)


def default_searcher(problem: PosedProblem) -> Searcher:
    return Guided() if can_guide(problem) else Local()


def _checked_starts(problem: PosedProblem, start: Iterable[Sequence[int]]) -> tuple[Policy, ...]:
    policies = list(start) if isinstance(start, Iterable) else [start]
    for policy in policies:
        if not isinstance(policy, tuple | list | np.ndarray) or policy not in problem.space:
            raise InputError(
                f"start holds {policy!r:.60}, which is not a policy of the space. "
                f"Give a list of policies, each a tuple ({', '.join(problem.space.names)})."
            )
    return tuple(dict.fromkeys(tuple(map(int, policy)) for policy in policies))


def check_whole_grid(plan: Plan, workers: int) -> None:
    """Refuse a grid that won't finish, and warn of one that takes long."""
    model = plan.problem.model
    states = count_states(tables_of(model)) if model and not plan.problem.is_simulated else 0
    seconds = plan.budget * round(1e6 * (_SECONDS_PER_POLICY + _SECONDS_PER_STATE * states)) // (workers * 10**6)
    estimate = f"The grid has {in_figures(plan.budget)} policies, and would take about {_duration(seconds)}."
    instead = (
        "The default searcher needs at most a few hundred evaluations, and --prove (prove=True) can prove its answer."
    )
    trial_bytes = 1000 + (16 * Entries.of(model).size if model else 0)
    if seconds > LONGEST_GRID_SECONDS or plan.budget * trial_bytes > machine_memory():
        raise InputError(f"{estimate} That is too large to finish. {instead} To run the grid anyway, give a budget.")
    if seconds > _LONG_GRID_SECONDS:
        warnings.warn(f"{estimate} {instead}", SoqnWarning, stacklevel=3)


def _duration(seconds: int) -> str:
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((unit for unit, length in units.items() if seconds >= 2 * length), "minutes")
    return f"{in_figures(seconds // units[unit])} {unit}"
