"""The Poisson equation by sparse LU, for small chains whose rates lie too far apart for the iteration."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Floats, Integers
from ..chain.lines import WIDTH
from .stencil import Stencil


class FactoredSystem:
    """The LU factors of [Q without its first column, a column of ones], over the slots in `states`.

    Q is singular. Fixing h = 0 in the first state frees its column for the unknown mean reward.
    """

    def __init__(self, stencil: Stencil, rates: Floats, outflow: Floats, states: Integers) -> None:
        lanes, slots = np.arange(WIDTH), len(outflow)
        chunks = np.repeat(np.arange(2 * stencil.later) % stencil.later, np.diff(stencil.first))
        rows = (chunks[:, None] * WIDTH + lanes).ravel()
        columns = (stencil.neighbours[:, None] + lanes).ravel() % slots
        moves = sparse.csr_array((rates[stencil.runs[:, None] + lanes].ravel(), (rows, columns)), shape=(slots, slots))
        generator = (moves - sparse.diags_array(outflow))[states][:, states[1:]]
        generator.eliminate_zeros()
        self._states, self._slots = states, slots
        try:
            self._factors = splu(sparse.hstack([generator, np.ones((len(states), 1))], format="csc"))
        except RuntimeError:  # singular in floating point
            self._factors = None

    def solve_correction(self, residual: Floats) -> Floats:
        """An x that makes residual + Q x a constant."""
        step = np.zeros_like(residual)
        if self._factors is not None:
            step[self._states[1:]] = self._factors.solve(-residual[self._states])[:-1]
        return step

    def distribution(self) -> Floats:
        """The stationary one, or zeros if the factors are singular."""
        distribution = np.zeros(self._slots)
        if self._factors is not None:
            total = np.append(np.zeros(len(self._states) - 1), 1.0)
            distribution[self._states] = self._factors.solve(total, trans="T")
        return distribution
