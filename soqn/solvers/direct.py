"""The stationary distribution by block elimination of levels, without a subtraction.

From the top level down, T[n] is the mean time spent in each state of level n before the chain
first falls below it. From the bottom up, x[n] = x[n-1] Up T[n]. Only sums and products of positive
numbers occur, so even the smallest probability keeps its relative accuracy.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import sparse
from threadpoolctl import ThreadpoolController

from ..arrays import Floats, Integers
from ..chain.layout import Layout, spread, transitions
from ..compiled import kernel
from ..errors import SolveError
from ..gth import invert_in_place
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
    level_of_slot = spread(layout, layout.lattice.level[layout.strips.line].astype(float))
    slots = np.flatnonzero(live)
    slots = slots[np.argsort(level_of_slot[slots], kind="stable")]
    level = (level_of_slot[slots] - level_of_slot[slots[0]]).astype(np.int64)
    state_at = np.full(len(live), -1)
    state_at[slots] = np.arange(len(slots))
    source, target, rate = transitions(layout, False)
    inside = state_at[source] >= 0
    source, target, rate = state_at[source[inside]], state_at[target[inside]], rate[inside]
    bounds = np.append(0, np.cumsum(np.bincount(level)))
    blocks = []
    for change in (-1, 0, 1):
        chosen = level[target] - level[source] == change
        matrix = sparse.csr_array((rate[chosen], (source[chosen], target[chosen])), shape=(len(slots),) * 2)
        blocks.append(_Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data))

    with one_blas_thread():
        probabilities = _eliminate_safely(_compiled_eliminate, np.float64, bounds, level, blocks)
    if probabilities is None and float((np.diff(bounds) ** 3.0).sum()) < _MOST_SLOW_WORK:
        probabilities = _eliminate_safely(_eliminate, np.longdouble, bounds, level, blocks)
    if probabilities is None:
        raise SolveError(
            "The chain has likely parts that it moves between less often than floating point can express. "
            "Narrow the widest band, or bring the regimes' rates closer together."
        )
    flows = probabilities[source] * rate
    imbalance = np.bincount(target, flows, len(slots)) - np.bincount(source, flows, len(slots))
    distribution = np.zeros(len(live))
    distribution[slots] = probabilities
    return Solution(distribution, SMALLEST, RELATIVE_ERROR, float(np.abs(imbalance).sum() / flows.sum()), "direct")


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

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  loads the BLAS that numba calls

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The last digits of a product depend on how BLAS splits it, and searches bring their own threads."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:  # last in, first out, whichever thread ends first
            _blas_limits.pop().restore_original_limits()
