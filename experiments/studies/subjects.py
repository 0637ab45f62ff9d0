"""Checks the subject of a study, and the measures that it shows."""

from collections.abc import Iterable

from soqn import InputError, Model, Objective
from soqn.measures.catalogue import Entries
from soqn.measures.formulas import tidy_name
from soqn.measures.units import name_in_unit
from soqn.objective import refuse_scenarios
from soqn.optimizers import PolicySpace


def as_objective(subject: Objective | Model) -> Objective:
    """A model stands for its revenue."""
    if not isinstance(subject, Objective | Model):
        raise InputError(f"Expected a model or an objective, but got {subject!r:.60}. Give soqn.Objective(model).")
    if isinstance(subject, Model):
        return Objective(subject)
    refuse_scenarios(subject, "A study")
    return subject


def measure_names(model: Model, space: PolicySpace, names: str | Iterable[str]) -> list[str]:
    """The names, checked and in their usual spelling. With a menu, regimes count among the chosen ones."""
    listed = [name_in_unit(str(name), model.time_unit) for name in ([names] if isinstance(names, str) else names)]
    entries = Entries(model.nodes, space.regimes, model.capacity + 1)
    for name in listed:
        entries.formula(name)
    return list(map(tidy_name, listed))
