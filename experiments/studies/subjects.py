"""Checks the subject of a study, and the measures that it shows."""

from collections.abc import Iterable

from soqn import InputError, Model, Objective
from soqn.measures.catalogue import Entries
from soqn.optimizers import PolicySpace


def as_objective(subject: Objective | Model) -> Objective:
    """A model stands for its revenue."""
    if not isinstance(subject, Objective | Model):
        raise InputError(f"Expected a model or an objective, but got {subject!r:.60}. Give soqn.Objective(model).")
    return Objective(subject) if isinstance(subject, Model) else subject


def measure_names(model: Model, space: PolicySpace, names: str | Iterable[str]) -> list[str]:
    """Checked, and in their usual spelling. With a menu, regimes count among the chosen ones."""
    entries = Entries(model.nodes, space.regimes, model.capacity + 1)
    return [entries.names[entries.index(name)] for name in ([names] if isinstance(names, str) else names)]
