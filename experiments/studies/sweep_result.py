"""What a sweep returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from soqn import Measures, Objective
from soqn.optimizers import Policy, PolicySpace
from soqn.policy import Thresholds

from .tables import Study, for_json, latex_table, resolved

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
