"""The stationary distribution by block elimination, without a subtraction.

Block n holds the states with n users in all, inside the network and outside, so the chain only moves between
neighbouring blocks. From the top down, T[n] is the mean time spent in each state of block n before the chain
first falls below it. From the bottom up, x[n] = x[n-1] Up T[n]. Only sums and products of positive
numbers occur, so even the smallest probability keeps its relative accuracy.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..arrays import Floats, Integers
from ..chain.layout import Layout, levels_of, spread, transitions
from ..compiled import kernel
from ..errors import SolveError
from ..gth import invert_in_place
from .blas import one_blas_thread
from .solution import Solution

RELATIVE_ERROR = 1e-10  # generous: the error grows like the number of levels times the unit roundoff
SMALLEST = 1e-250  # below this, underflow may have touched a probability
_PANEL = 64
_MOST_SLOW_WORK = 2e7  # in operations: extended precision has neither a compiler nor BLAS

register_jitable(invert_in_place)


class _Rows(NamedTuple):
    first: Integers
    column: Integers
    rate: Floats


def solve_direct(layout: Layout, live: Floats) -> Solution:
    """`live` must mark the chain's one closed class."""
    total_of_slot = spread(layout, 1.0 * levels_of(layout) + layout.control.away[layout.strips.mode])
    slots = np.flatnonzero(live)
    slots = slots[np.argsort(total_of_slot[slots], kind="stable")]
    level = (total_of_slot[slots] - total_of_slot[slots[0]]).astype(np.int64)
    state_at = np.full(len(live), -1)
    state_at[slots] = np.arange(len(slots))
    source, target, rate = transitions(layout, live)
    bounds = np.append(0, np.cumsum(np.bincount(level)))
    blocks = _rows_by_change(state_at[source], state_at[target], rate, level)

    with one_blas_thread():
        probabilities = _eliminate_safely(_compiled_eliminate, np.float64, bounds, level, blocks)
    if probabilities is None and float((np.diff(bounds) ** 3.0).sum()) < _MOST_SLOW_WORK:
        probabilities = _eliminate_safely(_eliminate, np.longdouble, bounds, level, blocks)
    if probabilities is None:
        raise SolveError(
            "The chain has likely parts that it moves between less often than floating point can express. "
            "Narrow the widest band, or bring the regimes' rates closer together."
        )
    distribution = np.zeros(len(live))
    distribution[slots] = probabilities
    flows = distribution[source] * rate
    imbalance = np.bincount(target, flows, len(live)) - np.bincount(source, flows, len(live))
    return Solution(
        distribution, SMALLEST, RELATIVE_ERROR, float(np.abs(imbalance).sum() / (flows.sum() or 1)), "direct"
    )


@kernel
def _rows_by_change(source: Integers, target: Integers, rate: Floats, block: Integers) -> list[_Rows]:
    """The transitions as sparse rows: those down a block, those within one, and those up a block."""
    first = np.zeros((3, len(block) + 2), np.int64)
    for entry, state in enumerate(source):
        first[block[target[entry]] - block[state] + 1, state + 2] += 1
    for change in range(3):
        for state in range(2, len(block) + 2):
            first[change, state] += first[change, state - 1]
    columns, rates = np.empty((3, first[:, -1].max()), np.int64), np.empty((3, first[:, -1].max()))
    for entry, state in enumerate(source):
        change = block[target[entry]] - block[state] + 1
        columns[change, first[change, state + 1]], rates[change, first[change, state + 1]] = target[entry], rate[entry]
        first[change, state + 1] += 1
    return [_Rows(first[change], columns[change], rates[change]) for change in range(3)]


def _eliminate_safely(
    eliminate: Callable[..., Any],
    precision: type[np.floating[Any]],
    bounds: Integers,
    level: Integers,
    rows: list[_Rows],
) -> Floats | None:
    """The distribution, or None if it hinges on rates that underflow in this precision."""

    def run(floor: Any) -> tuple[Floats, Any]:
        with np.errstate(all="ignore"):
            within, exponents = eliminate(bounds, *rows, np.full(1, floor, dtype=precision))
            weights = np.ldexp(within, (exponents - exponents.max())[level])
            return (weights / weights.sum()).astype(float), within.min()

    tiny = np.finfo(precision).tiny
    probabilities, least_share = run(0)
    if not np.isfinite(probabilities).all():
        return None
    if least_share > tiny * 1e50:
        return probabilities
    # Underflow rounds rates down to 0. If rounding them up instead changes nothing, it did no harm.
    harmless = np.allclose(run(tiny * 1e10)[0], probabilities, rtol=RELATIVE_ERROR, atol=SMALLEST / len(level))
    return probabilities if harmless else None


def _eliminate(bounds: Integers, down: _Rows, across: _Rows, up: _Rows, floor: Floats) -> tuple[Floats, Integers]:
    """Each level's probabilities, and the power of two by which they are scaled. `floor` sets the precision."""
    levels = len(bounds) - 1
    stored = np.zeros(levels + 1, dtype=np.int64)
    for n in range(levels):
        stored[n + 1] = stored[n] + (bounds[n + 1] - bounds[n]) ** 2
    store = np.empty(stored[-1], dtype=floor.dtype)
    above = store[:0].reshape(0, 0)
    for n in range(levels - 1, -1, -1):
        start, stop = bounds[n], bounds[n + 1]
        block = store[stored[n] : stored[n + 1]].reshape(stop - start, stop - start)
        exits, visit = np.zeros(stop - start, dtype=floor.dtype), np.empty(len(above), dtype=floor.dtype)
        for state in range(start, stop):
            row = block[state - start]
            row[:] = floor[0]
            visit[:] = 0
            for entry in range(up.first[state], up.first[state + 1]):
                _accumulate(visit, up.rate[entry], above[up.column[entry] - stop])
            _spill(row, start, visit, stop, down)
            for entry in range(across.first[state], across.first[state + 1]):
                row[across.column[entry] - start] += across.rate[entry]
            for entry in range(down.first[state], down.first[state + 1]):
                exits[state - start] += down.rate[entry]
        if n == 0:
            exits[0] = 1  # the times between two visits to one state are proportional to the distribution
        _invert(block, exits)
        above = block

    within, exponents = np.zeros(bounds[-1], dtype=floor.dtype), np.zeros(levels, dtype=np.int64)
    for n in range(levels):
        start, stop = bounds[n], bounds[n + 1]
        entering, here = np.zeros(stop - start, dtype=floor.dtype), within[start:stop]
        if n == 0:
            entering[0] = 1
        else:
            _spill(entering, start, within[bounds[n - 1] : start], bounds[n - 1], up)
        block = store[stored[n] : stored[n + 1]].reshape(stop - start, stop - start)
        for state in range(stop - start):
            _accumulate(here, entering[state], block[state])
        exponent = math.frexp(here.sum())[1]
        here *= 2.0**-exponent
        exponents[n] = exponents[n - 1] + exponent
    return within, exponents


_compiled_eliminate = kernel(_eliminate)


def _accumulate(total: Floats, factor: Any, vector: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * vector[i]


def _spill(total: Floats, first_column: int, weights: Floats, first_row: int, rows: _Rows) -> None:
    """total += weights @ rows, between two levels."""
    for i in range(len(weights)):
        for entry in range(np.uint64(rows.first[first_row + i]), np.uint64(rows.first[first_row + i + 1])):
            total[np.uint64(rows.column[entry] - first_column)] += weights[i] * rows.rate[entry]


def _invert(rates: Floats, exits: Floats) -> None:
    """`invert_in_place`, a panel of pivots at a time, so that matrix products do the work."""
    size = len(exits)
    if size <= _PANEL:
        invert_in_place(rates, exits)
        return
    for start in range(0, size, _PANEL):
        stop = min(start + _PANEL, size)
        times, leaving = rates[start:stop, start:stop].copy(), exits[start:stop].copy()
        for i in range(start, stop):
            leaving[i - start] += rates[i, stop:].sum()
        invert_in_place(times, leaving)
        onward, lost = np.dot(times, rates[start:stop]), np.dot(times, exits[start:stop])
        for i in range(start, stop):
            for j in range(start, stop):
                onward[i - start, j] = times[i - start, j - start]
        for top in range(0, size, _PANEL):
            bottom = min(top + _PANEL, size)
            rows = rates[top:bottom]
            if top == start:
                rows[:] = 0
                _accumulate(rows.reshape(rows.size), 1.0, onward.reshape(rows.size))
            else:
                factors = rows[:, start:stop].copy()
                rows[:, start:stop] = 0
                _accumulate(rows.reshape(rows.size), 1.0, np.dot(factors, onward).reshape(rows.size))
                _accumulate(exits[top:bottom], 1.0, np.dot(factors, lost))


for _helper in (_accumulate, _spill, _invert):
    register_jitable(_helper)  # compiled inside the kernel, plain Python in extended precision
