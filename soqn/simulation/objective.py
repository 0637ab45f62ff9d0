"""An objective for any searcher, with simulation in place of the exact solver."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..errors import InputError
from ..logs.log import ArrivalLog
from ..measures.catalogue import is_measure
from ..model.network import Model
from ..objective import Assessment, MeasuredObjective, Objective, as_number, choose_goal, chosen_model
from ..policy import Thresholds, check_thresholds
from ..requirements import Requirement, parse_requirements
from .estimates import Estimates, entry_named
from .simulator import Simulator

Goal = str | Callable[[Estimates], float]
_LEAST_SEEN = 10  # users, at a limit on a share of them


class SimulatedObjective(MeasuredObjective):
    """Like `Objective`, for what the exact model can't hold. The settings are those of `simulate`.

    Goals and requirements may name percentiles such as "time_p95". Every policy meets the same
    arrivals and the same users, so a policy's value is fixed by the seed, and differences between
    policies are sharper than their intervals. The winner is still a little lucky: simulate it
    again with another seed.
    """

    def __init__(
        self,
        model: Model,
        *,
        maximize: Goal | None = None,
        minimize: Goal | None = None,
        require: str | Iterable[str] = (),
        log: ArrivalLog | None = None,
        delay: float | None = None,
        down_delay: float | None = None,
        service: str | Sequence[str] | None = None,
        events: int = 200_000,
        seed: int = 0,
    ) -> None:
        self._simulator = Simulator(model, log, delay, down_delay, service, events, seed)
        self.model = model
        self.direction, goal = choose_goal(maximize, minimize)
        self.goal: Goal = goal if callable(goal) else entry_named(model, goal)
        self.requirements = parse_requirements(require)
        for requirement in self.requirements:
            self._check_within_reach(requirement)

    def assess(self, thresholds: Thresholds, regimes: tuple[int, ...] | None = None) -> Assessment:
        model = chosen_model(self.model, regimes)
        policy = check_thresholds(thresholds, model.threshold_limit, model.regimes, overlap=True)
        estimates = self._simulator.with_regimes_of(model).estimate(policy)
        value = estimates[self.goal] if isinstance(self.goal, str) else as_number(self.goal(estimates), self.name)
        miss = sum(limit.relative_miss(estimates[limit.measure]) for limit in self.requirements)
        return Assessment(value, float(miss), estimates)

    def _nearest_exact(self) -> Objective:
        """The same question to the exact model, less the requirements that it can't answer. Raises for such a goal."""
        model, simulator = self.model, self._simulator
        if not simulator.stages:  # two stages give nearly the rules that suit a fixed delay
            up, down = simulator.delays
            paid = model.pays_for_starting
            model = model.replace(
                switching={"up_delay": up, "down_delay": down, "stages": 2, "pay_while_starting": paid}
            )
        limits = [str(limit) for limit in self.requirements if is_measure(limit.measure)]
        goal: dict[str, Any] = {self.direction: self.goal}
        return Objective(model, require=limits, **goal)

    def __repr__(self) -> str:
        limits = "".join(f", {requirement}" for requirement in self.requirements)
        return f"<SimulatedObjective: {self.direction} {self.name}{limits}; {self._simulator}>"

    def _check_within_reach(self, requirement: Requirement) -> None:
        """A run that sees no loss would seem to meet any limit, however small."""
        name, simulated = entry_named(self.model, requirement.measure), self._simulator.total_arrivals
        share = 1 - requirement.limit if name == "p_served" else requirement.limit
        if re.search("p_(blocked|abandoned|loss|served|refused)", name) and share * simulated < _LEAST_SEEN:
            raise InputError(
                f"{simulated:,} simulated arrivals can't check {requirement}: that is fewer than {_LEAST_SEEN} users. "
                "Raise events, loosen the limit, or use the exact soqn.Objective."
            )
