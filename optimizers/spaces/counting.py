"""Counts and draws the policies of a box whose bands may overlap, in time linear in the capacity.

Walk up the levels, and at each place the next lower threshold, the next upper one, both or neither. There may never
be more upper thresholds placed than lower ones. So the number of each that is placed is all that must be remembered.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# [lowers placed, uppers placed][n]: the ways to have placed just those below level n. Exact integers.
Ways = dict[tuple[int, int], NDArray[Any]]


def count_ways(low: Sequence[int], high: Sequence[int]) -> Ways:
    levels = high[-1] + 1
    ways: Ways = {(0, 0): np.ones(levels + 1, dtype=object)}
    for lowers in range(1, len(low) // 2 + 1):
        for uppers in range(lowers + 1):
            ending_at = np.zeros(levels + 1, dtype=object)
            for before, first, stop in _last_steps(low, high, lowers, uppers):
                ending_at[first + 1 : stop + 1] += ways[before][first:stop]
            ways[lowers, uppers] = ending_at.cumsum()
    return ways


def draw_policy(low: Sequence[int], high: Sequence[int], ways: Ways, rng: np.random.Generator) -> tuple[int, ...]:
    """Uniformly. It walks down again, and takes each step in proportion to the ways that lead to it."""
    thresholds, placed, level = list(low), (len(low) // 2,) * 2, high[-1] + 1
    while placed != (0, 0):
        ticket = int(rng.integers(2**62)) * ways[placed][level] >> 62
        level = bisect_right(ways[placed], ticket) - 1
        ticket -= ways[placed][level]
        for before, first, stop in _last_steps(low, high, *placed):
            if first <= level < stop and (ticket := ticket - ways[before][level]) < 0:
                break
        for side in (0, 1):
            if before[side] < placed[side]:
                thresholds[2 * before[side] + side] = level
        placed = before
    return tuple(thresholds)


def _last_steps(
    low: Sequence[int], high: Sequence[int], lowers: int, uppers: int
) -> Iterator[tuple[tuple[int, int], int, int]]:
    """For each way to arrive at these counts: the counts before, and the range of levels at which it is allowed."""
    lower, upper = 2 * lowers - 2, 2 * uppers - 1
    steps = {(lowers - 1, uppers): [lower], (lowers, uppers - 1): [upper], (lowers - 1, uppers - 1): [lower, upper]}
    for before, indices in steps.items():
        if before[0] >= before[1] >= 0:
            first, stop = max(low[index] for index in indices), min(high[index] for index in indices) + 1
            if first < stop:
                yield before, first, stop
