"""Checks a search's options before any work is done."""

import warnings

from soqn import InputError, SoqnWarning
from soqn.chain.size import count_states
from soqn.chain.tables import tables_of
from soqn.machine import in_figures, machine_memory
from soqn.measures.catalogue import Entries
from soqn.policy import whole_number

from .callbacks import Plan
from .problem import PosedProblem
from .searchers import Grid, resolve_searcher
from .searchers.base import Searcher

DEFAULT_BUDGET = 200
LONGEST_GRID_SECONDS = 12 * 3600
_LONG_GRID_SECONDS = 3600
_SECONDS_PER_STATE, _SECONDS_PER_POLICY = 4e-7, 1e-3


def make_plan(
    problem: PosedProblem,
    searcher: str | Searcher,
    budget: int | None,
    seed: int,
    prove: bool = False,
    tolerance: float | None = None,
    timeout: float | None = None,
) -> Plan:
    recipe = resolve_searcher(searcher)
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
    return Plan(problem, recipe, min(int(budget), problem.space.size), int(seed), prove, tolerance, timeout)


def check_whole_grid(plan: Plan, workers: int) -> None:
    """Refuse a grid that won't finish, and warn of one that takes long."""
    model = plan.problem.model
    states = count_states(tables_of(model)) if model and not plan.problem.is_simulated else 0
    seconds = plan.budget * round(1e6 * (_SECONDS_PER_POLICY + _SECONDS_PER_STATE * states)) // (workers * 10**6)
    estimate = f"The grid has {in_figures(plan.budget)} policies, and would take about {_duration(seconds)}."
    instead = "The searcher 'local' needs a few hundred evaluations, and --prove (prove=True) can prove its answer."
    trial_bytes = 1000 + (16 * Entries.of(model).size if model else 0)
    if seconds > LONGEST_GRID_SECONDS or plan.budget * trial_bytes > machine_memory():
        raise InputError(f"{estimate} That is too large to finish. {instead} To run the grid anyway, give a budget.")
    if seconds > _LONG_GRID_SECONDS:
        warnings.warn(f"{estimate} {instead}", SoqnWarning, stacklevel=3)


def _duration(seconds: int) -> str:
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((unit for unit, length in units.items() if seconds >= 2 * length), "minutes")
    return f"{in_figures(seconds // units[unit])} {unit}"
