"""How the best policy moves with one or two parameters, and what keeping a policy would lose."""

import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from soqn import InputError, Measures, Model, Objective, SoqnWarning
from soqn.model.schema import parse_number
from soqn.objective import chosen_model, warn_if_nothing_is_priced
from soqn.optimizers import Policy, PolicySpace, Searcher, pose
from soqn.policy import Thresholds, check_thresholds, whole_number

from .parameters import Parameter, describe_setting, varied_model
from .searches import CUT_SHORT, Callbacks, Searches
from .solves import SharedSolves, as_objective, measure_names
from .tables import Study, for_json, latex_table, resolved, resolved_value, warn_of_unresolved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_POINTS = 10_000


class Outcome(NamedTuple):
    """How one policy does at one point. `regimes` are those chosen from a menu."""

    thresholds: Thresholds
    regimes: tuple[int, ...] | None
    value: float
    feasible: bool
    measures: Measures

    @property
    def policy(self) -> Policy:
        return (self.regimes or ()) + self.thresholds


@dataclass(frozen=True)
class SweepPoint:
    """If no policy found meets the requirements, `best` is the nearest, and `proved` says whether none exists.

    `kept` is None without a policy to keep, or where the capacity is too small for it.
    """

    parameters: dict[str, float]
    best: Outcome
    kept: Outcome | None
    proved: bool
    presses_ordering: bool
    evaluations: int
    stop_reason: str
    run_id: str | None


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
    searcher: str | Searcher = "local",
    budget: int | None = None,
    seed: int = 0,
    prove: bool = False,
    tolerance: float | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    callbacks: Callbacks = (),
) -> "Sweep":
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
    solvers: defaultdict[str, SharedSolves] = defaultdict(SharedSolves)
    waiting = Counter(case.objective.model.fingerprint for case in cases)
    row_length, solves = len([*axes.values()][-1]), 0
    try:
        for case in cases:
            chain = case.objective.model.fingerprint
            neighbours = [points[-back].best.policy for back in (1, row_length) if back <= len(points)]
            before = len(solvers[chain])
            points.append(_search(case, solvers[chain], searches, neighbours, keep, shown))
            solves += len(solvers[chain]) - before
            waiting[chain] -= 1
            if not waiting[chain]:
                del solvers[chain]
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
        if parameter.name == "capacity" or re.match(r"servers.*(?<!\*)$", parameter.name):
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
    return check_thresholds(given, model.capacity, space.regimes, space.overlap), chosen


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
        changes: dict[str, Any] = {"capacity": model.capacity, "menu": menu}
        resized = PolicySpace(**space.to_dict() | changes)
        measure_names(model, resized, shown)
        chosen_model(model, keep and keep[1])
        goal: dict[str, Any] = {objective.direction: objective.goal}
        varied = Objective(model, require=map(str, objective.requirements), method=objective.method, **goal)
    except InputError as error:
        raise InputError(f"At {describe_setting(named)}: {error}") from None
    return _Case(named, varied, resized)


def _search(
    case: _Case, solver: SharedSolves, searches: Searches, neighbours: list[Policy], keep: _Keep, shown: list[str]
) -> SweepPoint:
    objective = case.objective._with_solver(solver)

    def outcome(thresholds: Thresholds, regimes: tuple[int, ...] | None) -> Outcome:
        value, miss, measures = objective.assess(thresholds, regimes)
        if objective.method == "auto" and set(shown).intersection(measures.unresolved):
            measures = solver(chosen_model(objective.model, regimes), thresholds, "direct")
        return Outcome(thresholds, regimes, resolved_value(value, measures, objective.goal), not miss, measures)

    kept = outcome(*keep) if keep and max(keep[0], default=0) < case.space.capacity else None
    result = searches.run(objective, case.space, [kept.policy, *neighbours] if kept else neighbours)
    best = outcome(result.thresholds, result.regimes)
    search = result.proved, result.presses_ordering, result.evaluations, result.stop_reason, result.run_id
    return SweepPoint(case.setting, best, kept, *search)


def _warn_of_gaps(points: Sequence[SweepPoint], keep: _Keep, names: list[str]) -> None:
    warn_of_unresolved((outcome.measures for p in points for outcome in (p.best, p.kept) if outcome), names)
    if keep and (unfit := [point for point in points if point.kept is None]):
        warnings.warn(
            f"The kept thresholds {list(keep[0])} don't lie below the capacity at {len(unfit)} of the points, "
            f"such as {describe_setting(unfit[0].parameters)}. Their cells are left empty.",
            SoqnWarning,
            stacklevel=3,
        )


@dataclass(frozen=True, repr=False)
class Sweep(Study):
    """The points are in the order given, the last parameter moving fastest. `solves` counts the chains solved."""

    points: tuple[SweepPoint, ...]
    objective: Objective
    space: PolicySpace
    measures: tuple[str, ...]
    keeps_a_policy: bool
    complete: bool
    solves: int

    @property
    def parameters(self) -> list[str]:
        return list(self.points[0].parameters)

    @property
    def proved(self) -> bool:
        return all(point.proved for point in self.points)

    def to_frame(self, *, measures: bool = False) -> pd.DataFrame:
        """A row for each point. `kept_regret` is how much worse than the best the kept policy is."""
        names, rows = None if measures else self.measures, []
        for point in self.points:
            best, kept = point.best, point.kept
            row: dict[str, Any] = {**point.parameters, **dict(zip(self.space.names, best.policy, strict=True))}
            row |= {"value": best.value} | resolved(best.measures, names) | self._feasible("feasible", best)
            row["proved"] = point.proved
            if self.keeps_a_policy:
                row |= {"kept_value": kept.value if kept else math.nan, "kept_regret": self._regret(point)}
                entries = resolved(kept.measures, names) if kept else dict.fromkeys(self.measures, math.nan)
                row |= {f"kept_{name}": value for name, value in entries.items()}
                row |= self._feasible("kept_feasible", kept)
            rows.append(row)
        return pd.DataFrame(rows)

    def to_latex(self, *, digits: int = 6) -> str:
        """The table for the LaTeX package booktabs: parameters as given, results to that many significant digits."""
        frame = self.to_frame()
        return latex_table(
            frame.assign(**{name: frame[name].map("{:.12g}".format) for name in self.parameters}), digits
        )

    def plot(self) -> "Figure":
        """The best value and thresholds, beside the kept policy: curves for one parameter, heat maps for two."""
        from ..plots.sweep import plot_sweep

        return plot_sweep(self.to_frame(), self.parameters, self.space.names, self.objective.name)

    def to_dict(self) -> dict[str, Any]:
        """As `soqn sweep --json` prints it."""
        content = {"vary": self.parameters, "objective": self.objective.name, "direction": self.objective.direction}
        points = list(map(self._point_as_dict, self.points))
        return dict(for_json(content | {"complete": self.complete, "solves": self.solves, "points": points}))

    def summary(self) -> str:
        count, doubtful = len(self.points), sum(not point.proved for point in self.points)
        sentences = [
            f"The best {self.objective.name} at {count:,} point{'s' * (count > 1)} of {' and '.join(self.parameters)}"
            f"{'' if self.complete else ', cut short'}.",
        ]
        if missed := sum(not point.best.feasible for point in self.points):
            sentences.append(f"At {missed:,} of them, no policy found meets the requirements: the nearest is shown.")
        doubt = f"Not proved at {doubtful:,} of them: a better policy may exist."
        return " ".join([*sentences, doubt if doubtful else "Each is proved."])

    def _feasible(self, column: str, outcome: Outcome | None) -> dict[str, bool]:
        return {column: bool(outcome and outcome.feasible)} if self.objective.requirements else {}

    def _regret(self, point: SweepPoint) -> float:
        if not (point.kept and point.best.feasible):
            return math.nan
        gain = point.best.value - point.kept.value
        return (gain if self.objective.direction == "maximize" else -gain) + 0.0

    def _point_as_dict(self, point: SweepPoint) -> dict[str, Any]:
        def as_dict(outcome: Outcome) -> dict[str, Any]:
            policy = {"thresholds": outcome.thresholds} | ({"regimes": outcome.regimes} if outcome.regimes else {})
            shown = resolved(outcome.measures, self.measures)
            return {**policy, "value": outcome.value, "feasible": outcome.feasible, "measures": shown}

        search = {key: getattr(point, key) for key in ("proved", "evaluations", "stop_reason", "run_id")}
        kept = (
            {"kept": point.kept and as_dict(point.kept) | {"regret": self._regret(point)}}
            if self.keeps_a_policy
            else {}
        )
        return {"parameters": point.parameters} | as_dict(point.best) | search | kept
