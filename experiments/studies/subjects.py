"""Checks the subject of a study and the measures that it shows, and asks its question of other models."""

from collections.abc import Iterable
from typing import Any

import soqn
from soqn import InputError, Model, Objective
from soqn.measures.catalogue import Entries
from soqn.objective import MeasuredObjective
from soqn.optimizers import PolicySpace


def as_objective(subject: Objective | Model) -> Objective:
    """A model stands for its revenue."""
    if not isinstance(subject, Objective | Model):
        raise InputError(f"Expected a model or an objective, but got {subject!r:.60}. Give soqn.Objective(model).")
    return Objective(subject) if isinstance(subject, Model) else subject


def for_model(objective: MeasuredObjective, model: Model) -> MeasuredObjective:
    """The same goal, requirements and settings for another model."""
    goal: dict[str, Any] = {objective.direction: objective.goal, "require": map(str, objective.requirements)}
    if isinstance(objective, Objective):
        return Objective(model, method=objective.method, **goal)
    if not isinstance(objective, soqn.SimulatedObjective):
        raise InputError(f"Can't ask {objective!r:.60} of another model. Give a list of objectives, one for each.")
    from soqn.simulation.service import parse_services  # loads numba

    given = objective._simulator
    up, down = (None, None) if given.stages else given.delays  # without stages, they were given as fixed times
    other = soqn.SimulatedObjective(
        model, log=given.log, delay=up, down_delay=down, events=given.events, seed=given.seed, **goal
    )
    if given.services != parse_services(None, objective.model):
        if model.nodes != objective.model.nodes:
            raise InputError("The simulation's service times are for other nodes. Give a list of objectives instead.")
        other._simulator.services = given.services
    return other


def measure_names(
    model: Model, space: PolicySpace, names: str | Iterable[str], is_simulated: bool = False
) -> list[str]:
    """Checked, and in their usual spelling. With a menu, regimes count among the chosen ones."""
    listed = [names] if isinstance(names, str) else names
    if is_simulated:
        from soqn.simulation.estimates import entry_named

        return [entry_named(model.with_regimes(space.menu[0]) if space.menu else model, name) for name in listed]
    entries = Entries(model.nodes, space.regimes, model.capacity + 1)
    return [entries.names[entries.index(name)] for name in listed]
