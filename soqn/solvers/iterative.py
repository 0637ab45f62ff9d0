"""The stationary distribution by a Krylov method, with an error bound that trusts no solver.

Let x be the answer, r = x Q its residual, and t[i] the mean time from state i to one fixed state.
The mean of any reward in [0, span] is then off by at most span * sum(|r| t). A vector with
-Q t >= 1 at all other states bounds those times from above, and one loose solve finds it.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..chain.layout import Layout, levels_of, spread
from ..compiled import summing_kernel
from .solution import Solution
from .stencil import Palette, assemble
from .system import EPSILON, SETTINGS, System

GOAL = 2e-10  # of the bound, which is some hundred times the true error
_ROUGH = 1e-5  # all that one pass in single precision can gain, and enough to find a likely state
_ROUNDS = 12


def solve_iterative(layout: Layout, palette: Palette, live: Floats) -> Iterator[Solution]:
    """A solution within GOAL and, if asked again, one as close as rounding allows.

    The last is the best that the iteration reaches. Its error bound is infinite if none could be established.
    """
    generator, transpose = (assemble(layout, palette, transposed)[0] for transposed in (False, True))
    best = Solution(_even_over_levels(layout, live), np.inf, 0.0, np.inf, "iterative")
    times, goal = None, GOAL
    for setting in range(len(SETTINGS)):
        forward = System(generator, palette.rates, live, setting)
        balance = forward.transposed(transpose, palette.rates)
        estimate = best.distribution
        residual = balance.times(estimate)
        last, reduction = np.inf, _ROUGH
        for _ in range(_ROUNDS):
            if residual.any():
                estimate = _normalised(estimate, balance.cancel(residual, reduction))
                residual = balance.times(estimate)
            flow = _weighted(estimate, forward.outflow)
            share = _weighted(residual, live) / flow
            if not share < last / 2:
                break
            last = share
            if times is None and share < 1e-4:
                times = _hitting_times(forward, estimate)
                if times is None and share < 1e-9:
                    break
            error = floor = np.inf
            if times is not None:
                floor = 4 * EPSILON * _weighted(estimate * forward.outflow, times)  # the residual's own rounding
                error = _weighted(residual, times) + floor
            if (error, share) < (best.absolute_error, best.residual):
                best = Solution(estimate, error, 0.0, share, "iterative")
            if times is not None:
                if error <= 2 * floor:
                    yield best
                    return
                if error <= goal:
                    yield best
                    goal = 0.0
                reduction = max(0.2 * max(goal, floor) / error, _ROUGH / 10 if setting == 0 else 1e-10)
    yield best


def rough_distribution(layout: Layout, balance: System, reduction: float) -> Floats:
    """One pass over the transposed generator, with no error bound."""
    guess = _even_over_levels(layout, balance.live)
    return _normalised(guess, balance.cancel(balance.times(guess), reduction))


def _even_over_levels(layout: Layout, live: Floats) -> Floats:
    """A first guess. One that is even over the states would put nearly all its weight on a full network."""
    lattice, lines = layout.lattice, layout.strips.line
    level = levels_of(layout)
    guess = live * spread(layout, 1 / np.bincount(level, lattice.length[lines])[level])
    return np.asarray(guess / guess.sum())


def _hitting_times(system: System, distribution: Floats) -> Floats | None:
    """Upper bounds on the mean times to reach the most visited state, or None if none were found."""
    goal = int(np.argmax(distribution * system.outflow))
    others = system.live > 0
    states = np.count_nonzero(others)
    others[goal] = False
    times = np.zeros_like(distribution)
    shortfall = system.live.copy()
    for _ in range(3):
        # The goal's own equation is free. This value makes the singular system solvable.
        shortfall[goal] = 0
        shortfall[goal] = -(distribution * shortfall).sum() / distribution[goal]
        times += system.cancel(shortfall, min(0.02 * np.sqrt(states / _weighted(shortfall, np.abs(shortfall))), 0.1))
        with np.errstate(all="ignore"):
            times = (times - times[goal]) * system.live
            shortfall = system.live + system.times(times)
            rounding = 16 * EPSILON * system.outflow.max() * np.abs(times).max()
        descent = 1 - shortfall.max(where=others, initial=0) - rounding
        if descent > 0.2:
            return np.asarray(times / descent)
        if not rounding < 0.5:
            break
    return None


@summing_kernel
def _normalised(estimate: Floats, step: Floats) -> Floats:
    """estimate + step as a distribution, in the place of `step`. The sum may come out as any multiple of one."""
    total = 0.0
    for i in range(len(step)):
        step[i] += estimate[i]
        total += step[i]
    sign, total = np.sign(total), 0.0
    for i in range(len(step)):
        step[i] = max(sign * step[i], 0.0)
        total += step[i]
    step /= total
    return step


@summing_kernel
def _weighted(vector: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += abs(vector[i]) * weights[i]
    return total
