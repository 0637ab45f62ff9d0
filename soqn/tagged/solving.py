"""One policy's solve together with some of its waits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..chain.size import count_states, direct_cost, moves_per_state
from ..chain.tables import tables_of
from ..machine import machine_memory
from ..measures.readings import SIX_DIGITS, Readings
from ..measures.waits import Wait
from ..model.network import Model
from ..policy import Thresholds
from ..progress import solving
from ..solvers.cutting import solve_model
from ..solvers.stationary import FOR_SMALL_MEASURES
from .distributions import Distributions
from .size import require_memory

_QUICK_SOLVE = 1_000_000  # states


def solve_with_waits(model: Model, thresholds: Thresholds, method: str, waits: Sequence[Wait]) -> Readings:
    """Solves for all measures and these waits.

    As for other measures, "auto" solves again directly if a wait lacks six digits and that is cheap.
    """
    with distributions_of(model, thresholds, method) as distributions:
        found = {wait: distributions.measure(wait) for wait in waits}
    solved = distributions.solved
    if method == "auto" and solved.readings.method != "direct":
        work, memory = direct_cost(solved.tables, thresholds)
        is_cheap = work <= FOR_SMALL_MEASURES and memory <= machine_memory()
        if is_cheap and any(error > SIX_DIGITS * value for value, error in found.values()):
            found = dict(solve_with_waits(model, thresholds, "direct", waits).waits)
    return solved.readings._replace(waits=found)


@contextmanager
def distributions_of(model: Model, thresholds: Thresholds, method: str) -> Iterator[Distributions]:
    """Solve a checked policy of a model that fits, and give its waits. Long work in the block reports its progress."""
    tables = tables_of(model)
    # Only the solve tells which states are too unlikely to matter, but nobody should wait long for a refusal.
    if (states := count_states(tables, thresholds)) > _QUICK_SOLVE:
        require_memory(states, states * model.capacity * model.nodes // (model.nodes + 1), moves_per_state(tables))
    solved = solve_model(model, thresholds, method)
    with solving(lambda: f"for waits and stays among {states:,} states"):
        yield Distributions(solved, thresholds)
