"""What a proof can be asked, and the simple policies that its answer is set against."""

import re
from collections.abc import Callable
from contextlib import suppress

from soqn import InputError, Model, Objective, SolveError, evaluate
from soqn.chain.fit import require_fit
from soqn.chain.tables import tables_of
from soqn.errors import UnstableError
from soqn.evaluation import require_stable
from soqn.measures.catalogue import counts_regimes
from soqn.model.cut import Cut
from soqn.objective import chosen_model, restated

from ..problem import PosedProblem

USE_THE_GRID = 'Only the grid can prove it: use --searcher grid (searcher="grid") without a budget.'


def obstacle_to_proof(problem: PosedProblem) -> str | None:
    """Why bounds can't prove this problem, or None. Raises if the machine can't hold the relaxed chain."""
    objective, space = problem.objective, problem.space
    if not isinstance(objective, Objective) or not isinstance(objective.goal, str):
        return f"A proof needs a measure of the exact model, and {problem.name} is not one."
    every = [tables_of(chosen_model(model, space.menu and space.menu[-1])) for model in objective.scenarios.models]
    for tables in every:
        require_fit(tables, space.box.low, space.box.high)
    from soqn.bounds.box import obstacle_to_bounds  # loads numba

    is_mean = len(every) > 1 and not objective.scenarios.worst
    if space.menu:  # whether a share is a ratio depends on the demand in the regimes chosen
        models = [model for model in objective.scenarios.models if model.has_varying_demand]
        every += [tables_of(chosen_model(model, regimes)) for model in models for regimes in space.menu]
    obstacles = (obstacle_to_bounds(tables, objective.goal, objective.requirements, is_mean) for tables in every)
    return next(filter(None, obstacles), None)


def cut_for_bounds(problem: PosedProblem, model: Model) -> Cut | None:
    """Where bounds cut this model's infinite room or orbit: as late as the space's two extreme policies need.

    None if the model is unstable, so that none of its policies counts.
    """
    box = problem.space.box
    cut = Cut.first(model)
    try:
        require_stable(model)
    except UnstableError:
        return None
    # Only a last lower threshold at the very top can make a policy of a stable model unstable.
    slowest = box.nearest([*box.high[:-2], *(min(end, model.threshold_limit - 2) for end in box.high[-2:])])
    for thresholds in {box.low, slowest} if cut.sizes() else ():
        with suppress(UnstableError):
            cut = cut.covering(Cut(**evaluate(model, thresholds, overlap=True, method=problem.objective.method).cut))
    require_fit(tables_of(model, cut), box.low, box.high)
    return cut


def best_single_regime(
    problem: PosedProblem, give_up: Callable[[], bool] = lambda: False
) -> tuple[int, float] | tuple[None, None]:
    """The best regime to stay in for good, and its value, among those that meet the requirements."""
    objective = alone = problem.objective
    on_regimes = [limit for limit in objective.requirements if not limit.function and counts_regimes(limit.measure)]
    shares = [limit for limit in on_regimes if re.fullmatch(r"p_regime\[\d+\]", limit.measure)]
    if (
        counts_regimes(problem.name)
        or shares != on_regimes
        or (shares and (problem.space.menu or problem.is_simulated))
    ):
        return None, None
    if shares:
        alone = restated(objective, require=[limit for limit in objective.requirements if limit not in shares])
    candidates = []
    for regime in range(1, objective.model.regimes + 1):
        if give_up():
            return None, None
        with suppress(InputError, SolveError):  # alone, a regime may trap users
            value, miss, _ = alone.assess((), (regime,))
            if not miss and not any(limit.miss(limit.measure == f"p_regime[{regime}]") for limit in shares):
                candidates.append((regime, value))
    return min(candidates, key=lambda candidate: problem.sign * candidate[1]) if candidates else (None, None)
