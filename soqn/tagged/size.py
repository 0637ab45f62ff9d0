"""Refuses a second chain that would take too much memory or time."""

from ..errors import TooLargeError
from ..machine import in_bytes, in_figures, machine_memory

_WORK_A_SECOND = 1e9
_MOST_SECONDS, _MOST_STEPS = 600, 50_000_000
_REMEDY = "Simulate it instead: soqn simulate --measure, or optimize --simulate (soqn.simulate, SimulatedObjective)."


def require_memory(states: int, places: int, moves: int) -> None:
    """Raise TooLargeError unless that many states fit in memory, with `places` places in all and `moves` moves each."""
    if (needed := 16 * places + states * (100 + 32 * moves)) > machine_memory():
        raise TooLargeError(
            f"Waits and stays need a second chain with {in_figures(places)} states, which would take about "
            f"{in_bytes(needed)}, and this machine can give {in_bytes(machine_memory())}. {_REMEDY}"
        )


def require_time(work: float, steps: float) -> None:
    """Raise TooLargeError if that many steps, of `work` additions each, would take too long."""
    if steps > _MOST_STEPS or work * steps > _MOST_SECONDS * _WORK_A_SECOND:
        raise TooLargeError(
            f"Waits and stays need a second chain, which here is too large or too slow: {in_figures(int(steps))} steps "
            f"or more, of {work:.1e} operations each. {_REMEDY}"
        )
