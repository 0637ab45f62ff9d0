"""How the best policy moves with one or two parameters, and what keeping a policy would lose."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

from soqn import InputError, Model, Objective, SoqnWarning
from soqn.errors import UnstableError
from soqn.evaluation import Evaluator, SharedSolves
from soqn.model.schema import parse_number
from soqn.objective import chosen_model, warn_if_nothing_is_priced, with_evaluator
from soqn.optimizers import Policy, PolicySpace, Searcher, pose
from soqn.policy import Thresholds, check_thresholds, whole_number

from .parameters import Parameter, describe_setting, varied_model
from .searches import CUT_SHORT, Callbacks, Searches
from .subjects import as_objective, measure_names
from .sweep_result import Outcome, Sweep, SweepPoint
from .tables import resolved_value, warn_of_unresolved

MOST_POINTS = 10_000


class _Case(NamedTuple):
    setting: dict[str, float]
    objective: Objective
    space: PolicySpace


def sweep(
    objective: Objective | Model,
    vary: Mapping[str, Iterable[float]],
    space: PolicySpace | None = None,
    *,
    thresholds: Iterable[int] | None = None,
    regimes: Sequence[int] | None = None,
    measures: str | Iterable[str] = (),
    searcher: str | Searcher | None = None,
    budget: int | None = None,
    seed: int = 0,
    prove: bool = False,
    tolerance: float | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    callbacks: Callbacks = (),
) -> Sweep:
    """Search for the best policy at each value of a parameter, or at each pair of values of two.

    vary: such as {"costs.switch": [0, 0.5, 1]} or {"load": [1, 1.2], "capacity": range(30, 51, 10)}.
    thresholds: a policy to keep throughout, for comparison. With a menu, `regimes` are those that it uses.
    measures: more columns for the table.
    The rest is as for `optimize`, and applies to each search. Ctrl-C returns the points done so far.
    """
    objective = as_objective(objective)
    space = pose(objective, space).space
    axes = _read_axes(vary, objective.model)
    keep = _policy_to_keep(objective.model, space, thresholds, regimes)
    shown = list(dict.fromkeys(measure_names(objective.model, space, measures)))
    cases = [_case(objective, space, dict(zip(axes, row, strict=True)), shown, keep) for row in product(*axes.values())]
    warn_if_nothing_is_priced(case.objective for case in cases)
    searches = Searches(searcher, budget, seed, prove, workers, tuple(callbacks), tolerance, timeout)

    points: list[SweepPoint] = []
    memories: defaultdict[str, SharedSolves] = defaultdict(SharedSolves)
    waiting = Counter(case.objective.model.fingerprint for case in cases)
    row_length, solves = len([*axes.values()][-1]), 0
    try:
        for case in cases:
            chain = case.objective.model.fingerprint
            neighbours = [points[-back].best.policy for back in (1, row_length) if back <= len(points)]
            evaluators = Evaluator(memories[chain]), Evaluator(memories[chain], shown)
            points.append(_search(case, *evaluators, searches, neighbours, keep))
            solves += sum(len(evaluator.solved) for evaluator in evaluators)
            waiting[chain] -= 1
            if not waiting[chain]:
                del memories[chain]
            if points[-1].stop_reason in CUT_SHORT:
                break
    except KeyboardInterrupt:
        if not points:
            raise
    complete = len(points) == len(cases) and points[-1].stop_reason not in CUT_SHORT
    _warn_of_gaps(points, keep, [objective.name, *shown])
    return Sweep(tuple(points), objective, space, tuple(shown), keep is not None, complete, solves)


_Keep = tuple[Thresholds, tuple[int, ...] | None] | None


def _read_axes(vary: Mapping[str, Iterable[float]], model: Model) -> dict[Parameter, list[float]]:
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError('Vary one or two parameters, as in --vary load=1,1.2 (vary={"load": [1, 1.2]}).')
    axes = {}
    for name, values in vary.items():
        parameter = Parameter(name, model)
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"The values of {name} are {values!r:.40}, but must be a list of numbers.")
        try:
            axes[parameter] = numbers = list(map(parse_number, values))
        except ValueError as error:
            raise InputError(f"A value of {name} {error}.") from None
        if not numbers or len(set(numbers)) < len(numbers):
            raise InputError(f"{name} has {'a value twice' if numbers else 'no values'}. Give each value once.")
        if parameter.is_whole:
            axes[parameter] = [whole_number(parameter.name, number) for number in numbers]
    first, *others = axes
    if others and first.shares_numbers_with(others[0]):
        raise InputError(f"{first.name} and {others[0].name} change the same numbers. Vary only one of them.")
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(f"The sweep has {count:,} points, past the limit of {MOST_POINTS:,}. Take fewer values.")
    return axes


def _policy_to_keep(
    model: Model, space: PolicySpace, thresholds: Iterable[int] | None, regimes: Sequence[int] | None
) -> _Keep:
    if regimes is not None and not space.menu:
        raise InputError("--regimes (regimes=...) applies to a menu only. Add --choose, or leave it out.")
    if thresholds is None and regimes is None:
        return None
    chosen = None if regimes is None else tuple(regimes)
    if space.menu and chosen not in space.menu:
        example = ",".join(map(str, space.menu[0]))
        raise InputError(f"Name the {space.regimes} regimes of the kept policy in order, as in --regimes {example}.")
    given = () if thresholds is None else thresholds
    return check_thresholds(given, model.threshold_limit, space.regimes, space.overlap), chosen


def _case(
    objective: Objective, space: PolicySpace, setting: Mapping[Parameter, float], shown: list[str], keep: _Keep
) -> _Case:
    """All that can be wrong with a point shows here, before the first search."""
    named = {parameter.name: value for parameter, value in setting.items()}
    try:
        model = varied_model(objective.model, setting)
        menu = None
        if space.menu:  # a changed rate can make a choice trap users
            menu = set(space.menu).intersection(PolicySpace.of(model, choose=space.regimes).menu or ())
        changes: dict[str, Any] = {"capacity": model.threshold_limit, "menu": menu}
        resized = PolicySpace(**space.to_dict() | changes)
        measure_names(model, resized, shown)
        chosen_model(model, keep and keep[1])
        goal: dict[str, Any] = {objective.direction: objective.goal}
        varied = Objective(model, require=map(str, objective.requirements), method=objective.method, **goal)
        pose(varied, resized)  # refuses an unstable model
    except InputError as error:
        raise type(error)(f"At {describe_setting(named)}: {error}") from None
    return _Case(named, varied, resized)


def _search(
    case: _Case, searching: Evaluator, reporting: Evaluator, searches: Searches, neighbours: list[Policy], keep: _Keep
) -> SweepPoint:
    """Only the policies in the table go to `reporting`, which gives six digits in each measure shown."""
    objective = with_evaluator(case.objective, searching)

    def outcome(thresholds: Thresholds, regimes: tuple[int, ...] | None) -> Outcome:
        value, miss, measures = with_evaluator(objective, reporting).assess(thresholds, regimes)
        return Outcome(thresholds, regimes, resolved_value(value, measures, objective.goal), not miss, measures)

    kept = None
    with suppress(UnstableError):
        kept = outcome(*keep) if keep and max(keep[0], default=0) < case.space.capacity else None
    result = searches.run(objective, case.space, [kept.policy, *neighbours] if kept else neighbours)
    best = outcome(result.thresholds, result.regimes)
    search = result.proved, result.presses_ordering, result.evaluations, result.stop_reason, result.run_id
    return SweepPoint(case.setting, best, kept, *search)


def _warn_of_gaps(points: Sequence[SweepPoint], keep: _Keep, names: list[str]) -> None:
    warn_of_unresolved((outcome.measures for p in points for outcome in (p.best, p.kept) if outcome), names)
    if keep and (unfit := [point for point in points if point.kept is None]):
        warnings.warn(
            f"The kept thresholds {list(keep[0])} don't lie below the capacity, or are unstable, at {len(unfit)} "
            f"of the points, such as {describe_setting(unfit[0].parameters)}. Their cells are left empty.",
            SoqnWarning,
            stacklevel=3,
        )
