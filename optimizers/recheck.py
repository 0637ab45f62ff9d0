"""What fresh seeds say about the answer of a search by simulation."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from .design import describe_setting
from .problem import PosedProblem

if TYPE_CHECKING:
    from .results import Trial


class FreshEstimate(NamedTuple):
    """The mean over the fresh seeds, and the half-width of its 95% interval."""

    value: float
    half_width: float

    def __str__(self) -> str:
        return f"{self.value:.5g} +/- {self.half_width:.2g}"


@dataclass(frozen=True)
class Recheck:
    """A policy, simulated again with `seeds` that played no part in choosing it.

    `goal` is its value there, or None if the users outside grew without end. `requirements` holds, under the text of
    each, the number that it limits. For a function that says True or False, that is the share of the runs with True.
    `miss` is as in a `Trial`. `rejected` lists the other policies that were checked, and failed.

    >>> import soqn
    >>> from soqn.optimizers import optimize
    >>> costs = {"served": 9, "regime": [1, 4], "switch": 0.5}
    >>> model = soqn.Model(capacity=6, service_rates=[[1], [3]], arrivals={"rates": [1]}, costs=costs)
    >>> objective = soqn.SimulatedObjective(model, require="p_loss<=0.3", events=20_000)
    >>> check = optimize(objective, budget=2).recheck
    >>> len(check.seeds), check.feasible, list(check.requirements)
    (5, True, ['p_loss<=0.3'])
    """

    seeds: tuple[int, ...]
    goal: FreshEstimate | None
    requirements: dict[str, FreshEstimate] = field(hash=False)
    miss: float
    rejected: tuple[Trial, ...] = ()

    @property
    def feasible(self) -> bool:
        return self.miss == 0

    def to_dict(self) -> dict[str, Any]:
        return {
            "seeds": list(self.seeds),
            **(self.goal._asdict() if self.goal else dict.fromkeys(FreshEstimate._fields)),
            "feasible": self.feasible,
            "requirements": {text: estimate._asdict() for text, estimate in self.requirements.items()},
            "rejected": list(map(_as_dict, self.rejected)),
        }


def _as_dict(trial: Trial) -> dict[str, Any]:
    optional = {"parameters": trial.parameters, "regimes": list(trial.regimes or ())}
    return {key: value for key, value in optional.items() if value} | {"thresholds": list(trial.thresholds)}


def describe_recheck(check: Recheck, problem: PosedProblem) -> list[str]:
    """A sentence on the goal, one on each requirement, and one on the policies that failed."""
    opening = f"On {len(check.seeds)} fresh seeds"
    if check.goal is None:
        return [f"{opening}, the users outside grow without end."]
    lines = [f"{opening}, {problem.name} is {check.goal}."]
    for limit in problem.requirements:
        estimate = check.requirements[str(limit)]
        verdict = "fails" if limit.miss(estimate.value) else "holds"
        if limit.is_verdict:
            lines.append(f"There, {limit} {verdict}: it is true in {estimate.value:.0%} of the runs.")
        else:
            is_close = abs(estimate.value - limit.limit) < estimate.half_width
            doubt = " The limit is within that interval: more --events would settle it." * is_close
            lines.append(f"There, {limit} {verdict}, at {estimate}.{doubt}")
    if check.rejected:
        names = (f"{describe_setting(trial.parameters)} {trial.policy}".strip() for trial in check.rejected)
        lines.append(f"These passed in the search, but failed on fresh seeds: {'; '.join(names)}.")
    return lines
