"""How large a model's chain is, and whether this machine holds it. Counts only: nothing is allocated."""

import os
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache
from math import comb
from pathlib import Path

import numpy as np
import psutil

from ..errors import InputError
from ..model.network import Model
from .lines import WIDTH, choose_direction

MOST_SLOTS = 2**30  # the kernels index two vectors end to end with 32 bits
USABLE_SHARE = 0.8


def regime_levels(capacity: int, low: Sequence[int], high: Sequence[int]) -> list[range]:
    """For each regime, the numbers of users that it can have under a policy between `low` and `high`."""
    return [range(lower + 1, upper + 1) for lower, upper in zip([-1, *low[::2]], [*high[1::2], capacity], strict=True)]


def _points(nodes: int, levels: Sequence[range]) -> int:
    return sum(comb(span.stop - 1 + nodes, nodes) - comb(span.start - 1 + nodes, nodes) for span in levels if span)


def count_states(model: Model, thresholds: Sequence[int] | None = None) -> int:
    """The states laid out for a policy. By default for one without hysteresis, which has the fewest."""
    return model.arrivals.phases * _points(model.nodes, _levels(model, thresholds))


def memory_needed(model: Model, thresholds: Sequence[int] | None = None) -> int:
    """The bytes that one iterative solve takes, roughly."""
    return _footprint(model, _levels(model, thresholds))[0]


def direct_cost(model: Model, low: Sequence[int], high: Sequence[int] | None = None) -> tuple[float, float]:
    """The floating-point operations and the bytes that a direct solve takes, for a policy or a box."""
    blocks = np.zeros(model.capacity + 1)
    for span in _levels(model, low, high):
        blocks[span.start : span.stop] += model.arrivals.phases
    for axis in range(1, int(model.visited.sum())):
        blocks *= np.arange(axis, model.capacity + 1 + axis) / axis
    memory = 8 * blocks @ blocks + 80 * _moves_per_state(model) * blocks.sum()
    return 2 * float(blocks @ blocks**2), float(memory)


@cache
def machine_memory() -> int:
    """The bytes that solves may use: most of this machine's memory, or of its container's."""
    total = psutil.virtual_memory().total
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            total = min(total, int(Path(limit).read_text()))
    return int(USABLE_SHARE * total)


def machine_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_fit(model: Model, low: Sequence[int] | None = None, high: Sequence[int] | None = None) -> None:
    """Refuse a policy (or the box from `low` to `high`) that this machine can't hold, and say what it can."""

    def too_large(levels: list[range]) -> bool:
        memory, slots = _footprint(model, levels)
        return memory > machine_memory() or slots > MOST_SLOTS

    levels = _levels(model, low, high)
    if not too_large(levels):
        return

    def cut_at(capacity: int) -> list[range]:
        return [range(span.start, min(span.stop, capacity + 1)) for span in levels]

    fitting = bisect_right(range(min(model.capacity, MOST_SLOTS)), False, key=lambda n: too_large(cut_at(n))) - 1
    phases = model.arrivals.phases
    raise InputError(
        f"The model is too large: {in_figures(phases * _points(model.nodes, levels))} states would take about "
        f"{in_bytes(_footprint(model, levels)[0])}, and this machine can give {in_bytes(machine_memory())}. "
        f"With {model.nodes} nodes, a capacity of up to {fitting} would fit "
        f"({in_figures(phases * _points(model.nodes, cut_at(fitting)))} states). "
        "Lower the capacity, merge nodes, or use `soqn simulate`."
    )


def in_figures(number: int) -> str:
    """Exact while that is readable, and safe past the range of floats."""
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.2e}"


def in_bytes(size: float) -> str:
    if size < 10**9:
        return f"{max(size / 1e6, 1):.0f} MB"
    return f"{size / 1e9:.1f} GB" if size < 10**12 else f"{in_figures(int(size) // 10**9)} GB"


def _levels(model: Model, low: Sequence[int] | None, high: Sequence[int] | None = None) -> list[range]:
    if low is None:
        return [range(model.capacity + 1)]
    return regime_levels(model.capacity, low, low if high is None else high)


def _moves_per_state(model: Model) -> int:
    arrivals = model.arrivals
    changes = np.count_nonzero(arrivals.marked) + np.count_nonzero(arrivals.hidden)
    return int(model.nodes + np.count_nonzero(model.routing) + changes // arrivals.phases)


def _footprint(model: Model, levels: list[range]) -> tuple[int, int]:
    """Bytes and slots. The weights are the sizes of the solver's arrays, checked against peak memory."""
    nodes, phases, moves = int(model.visited.sum()), model.arrivals.phases, _moves_per_state(model)
    stride = choose_direction(model, model.visited).stride
    strips = phases * stride * _points(max(nodes - 1, 1), levels)
    slots = phases * _points(nodes, levels) + (WIDTH - 1) * strips
    rate_tables = 40 * model.regimes * moves * phases * max(span.stop for span in levels)
    return slots * (130 + 2 * moves) + strips * (20 * moves + 16 * model.nodes) + rate_tables, slots
