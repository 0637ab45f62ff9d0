"""Solves that the searches of one study share."""

from collections.abc import Iterable, Sequence

from soqn import InputError, Measures, Model, Objective
from soqn.measures import Entries, vectors_of
from soqn.objective import solve_policy
from soqn.optimizers import PolicySpace
from soqn.policy import Thresholds


class SharedSolves:
    """A solver that solves each chain once. Models that differ only in costs have the same chains.

    With the method "auto", a policy is solved again directly if one of the measures in `needed` is unresolved.
    """

    def __init__(self, needed: Sequence[str] = ()) -> None:
        self._needed = frozenset(needed)
        self._known: dict[tuple[str, Thresholds, str], tuple[Model, Measures]] = {}

    def __len__(self) -> int:
        return len(self._known)

    def __call__(self, model: Model, thresholds: Thresholds, method: str) -> Measures:
        measures = self._solve(model, thresholds, method)
        if method == "auto" and measures.method != "direct" and not self._needed.isdisjoint(measures.unresolved):
            return self._solve(model, thresholds, "direct")
        return measures

    def _solve(self, model: Model, thresholds: Thresholds, method: str) -> Measures:
        key = model.fingerprint, thresholds, method
        if key not in self._known:
            self._known[key] = model, solve_policy(model, thresholds, method)
        priced_for, measures = self._known[key]
        if priced_for.costs == model.costs:
            return measures
        return Measures(model, *vectors_of(measures), measures.states, measures.residual, measures.method)


def as_objective(subject: Objective | Model) -> Objective:
    """A model stands for its revenue."""
    if not isinstance(subject, Objective | Model):
        raise InputError(f"Expected a model or an objective, but got {subject!r:.60}. Give soqn.Objective(model).")
    return Objective(subject) if isinstance(subject, Model) else subject


def measure_names(model: Model, space: PolicySpace, names: str | Iterable[str]) -> list[str]:
    """Checked, and in their usual spelling. With a menu, regimes count among the chosen ones."""
    entries = Entries(model.nodes, space.regimes, model.capacity + 1)
    return [entries.names[entries.index(name)] for name in ([names] if isinstance(names, str) else names)]
