"""How a shared policy does in each scenario, beside that scenario's own best."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from soqn import Measures
from soqn.policy import Thresholds

from .proof.scope import obstacle_to_proof

if TYPE_CHECKING:
    from .results import Result


@dataclass(frozen=True)
class ScenarioResult:
    """The shared policy's `value` and `measures` in one scenario, and whether it meets the requirements there.

    `own` is the search of this scenario alone, under the same requirements. It is proved if the shared policy is, and
    is None if the shared search was cut short. `weight` is None if only the worst scenario counts.

    >>> import soqn
    >>> from soqn.optimizers import optimize
    >>> costs = {"served": 9, "regime": [1, 4], "switch": 0.5}
    >>> model = soqn.Model(capacity=6, service_rates=[[1], [3]], arrivals={"rates": [1]}, costs=costs)
    >>> quiet, busy = model.replace(name="quiet"), model.replace(name="busy", arrivals={"rates": [2]})
    >>> result = optimize(soqn.Objective([quiet, busy]))
    >>> [(each.name, each.own.thresholds, round(each.regret, 3)) for each in result.scenarios]
    [('quiet', (2, 4), 0.12), ('busy', (0, 2), 0.066)]
    """

    name: str
    weight: float | None
    value: float
    feasible: bool
    measures: Measures = field(repr=False)
    own: Result | None

    @property
    def regret(self) -> float | None:
        """How much worse the shared policy is here than the scenario's own best, if both meet the requirements."""
        if not (self.own and self.own.feasible and self.feasible):
            return None
        return self.own.problem.sign * (self.value - self.own.value) + 0.0

    def to_dict(self, also: list[str]) -> dict[str, Any]:
        """`also` names further measures."""
        keys = ("thresholds", *["regimes"] * bool(self.own and self.own.regimes), "value", "feasible", "proved")
        return {
            **{key: getattr(self, key) for key in ("name", "weight", "value", "feasible", "regret")},
            "own": self.own and {key: _as_list(getattr(self.own, key)) for key in keys},
            "measures": self.measures.to_dict(also),
        }


def compare_scenarios(result: Result, optimize: Callable[..., Result]) -> tuple[ScenarioResult, ...]:
    """Searches each scenario alone, as thoroughly as the shared policy was searched."""
    shared, space = result.best_search or result, result.problem.space
    scenarios, outcomes = result.problem.objective.scenarios, []
    is_cut_short = result.stop_reason in ("timeout", "interrupted", "callback")
    by_bounds = shared.proof is not None and shared.proved and obstacle_to_proof(result.problem) is None
    by_grid = shared.evaluations == space.size and not by_bounds
    for name, model, weight in zip(scenarios.labels, scenarios.models, scenarios.weights, strict=True):
        alone, own = result.problem.objective.for_model(model), None
        value, miss, measures = alone.assess(result.thresholds, result.regimes)
        if not is_cut_short:
            tolerance = shared.proof.tolerance / abs(result.value) if by_bounds and shared.proof and result.value else 0
            with suppress(KeyboardInterrupt):  # before a first policy, which leaves `own` at None
                own = optimize(
                    alone,
                    space,
                    searcher="grid" if by_grid else None,
                    prove=by_bounds,
                    tolerance=tolerance if 1e-6 < tolerance < 1 else None,
                    start=[result.best.policy],
                )
            is_cut_short = own is None or own.stop_reason == "interrupted"
        outcomes.append(ScenarioResult(name, None if scenarios.worst else weight, value, not miss, measures, own))
    return tuple(outcomes)


def _as_list(value: Thresholds | float) -> list[int] | float:
    return list(value) if isinstance(value, tuple) else value
