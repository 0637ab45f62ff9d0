"""Small dense Markov chains, solved without a subtraction (Grassmann, Taksar and Heyman).

Each pivot is recomputed as the sum of the rates out of its state, so every result keeps its
relative accuracy, however far apart the rates are. The diagonal of `rates` is never read.
Written in plain loops, because the direct solver compiles `invert_in_place`.
"""

import numpy as np

from .arrays import Floats


def invert_in_place(rates: Floats, exits: Floats) -> None:
    """Overwrite `rates` with T = (D - rates)^-1, where the diagonal D holds each state's total rate out, with exits.

    `rates` is n by n, and `exits` holds the n rates of leaving these states altogether. T[i, j] is the mean time spent
    in j before an exit, starting from i. `exits` is overwritten too.
    """
    size = len(exits)
    for pivot in range(size):
        row = rates[pivot]
        total = exits[pivot]
        for j in range(pivot + 1, size):
            total += row[j]
        row[pivot] = 1
        for j in range(size):
            row[j] /= total
        for i in range(size):
            factor = rates[i, pivot]
            if i != pivot and factor != 0:
                other = rates[i]
                other[pivot] = 0
                for j in range(size):
                    other[j] += factor * row[j]
                exits[i] += factor * (exits[pivot] / total)


def occupation_times(rates: Floats, exits: Floats) -> Floats:
    """The mean time spent in each state (column) before an exit, from each state (row)."""
    times = np.array(rates, dtype=float)
    np.fill_diagonal(times, 0)
    invert_in_place(times, np.array(exits, dtype=float))
    return times


def stationary(rates: Floats) -> Floats:
    """The stationary distribution of an irreducible chain."""
    weights = np.append(1.0, rates[0, 1:] @ occupation_times(rates[1:, 1:], rates[1:, 0]))
    return np.asarray(weights / weights.sum())


def solve_until_exit(work: Floats) -> None:
    """Eliminate n states that have n exits and a reward, without forming the inverse.

    `work` is n x (2n + 1). Row i holds the rates from state i to each state, its rates to each exit, and its reward
    rate. Afterwards the last two parts hold the chance to leave by each exit, and the mean reward until then.
    """
    size, width = work.shape
    for pivot in range(size):
        total = 0.0
        for j in range(pivot + 1, 2 * size):
            total += work[pivot, j]
        inverse = 1 / total
        for j in range(pivot + 1, width):
            work[pivot, j] *= inverse
        for i in range(size):
            if i != pivot:
                factor = work[i, pivot]
                for j in range(pivot + 1, width):
                    work[i, j] += factor * work[pivot, j]


def stationary_weights(rates: Floats) -> Floats:
    """A multiple of the stationary distribution, for use inside kernels. Overwrites `rates`."""
    size = len(rates)
    for last in range(size - 1, 0, -1):
        total = rates[last, :last].sum()
        for i in range(last):
            rates[i, last] /= total
            for j in range(last):
                rates[i, j] += rates[i, last] * rates[last, j]
    weights = np.ones(size)
    for phase in range(1, size):
        weights[phase] = (weights[:phase] * rates[:phase, phase]).sum()
    return weights
