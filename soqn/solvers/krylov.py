"""BiCGStab on the preconditioned system, in single or double precision."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel, summing_kernel
from .stencil import Stencil
from .sweeps import sweep_back, sweep_forward

_BLOCK = 1024  # sums run in the vectors' precision over this many terms, then in double
_PATIENCE = 150  # steps without a new best residual before a restart is better


class Preconditioned(NamedTuple):
    """A, as the sweeps take it, in one precision."""

    stencil: Stencil
    rates: Floats
    scale: Floats
    excess: Floats


@summing_kernel
def _dots(left: Floats, right: Floats) -> tuple[float, float]:
    """left . right and left . left"""
    mixed = square = 0.0
    for start in range(0, len(left), _BLOCK):
        part_mixed = part_square = left.dtype.type(0)
        for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, len(left)))):
            part_mixed += left[i] * right[i]
            part_square += left[i] * left[i]
        mixed += float(part_mixed)
        square += float(part_square)
    return mixed, square


@summing_kernel
def _add(target: Floats, factor: float, vector: Floats) -> None:
    weight = target.dtype.type(factor)
    for i in range(len(target)):
        target[i] += weight * vector[i]


@summing_kernel
def _advance(solution: Floats, residual: Floats, direction: Floats, image: Floats, alpha: float, omega: float) -> None:
    along, across = solution.dtype.type(alpha), solution.dtype.type(omega)
    for i in range(len(solution)):
        solution[i] += along * direction[i] + across * residual[i]
        residual[i] -= across * image[i]


@summing_kernel
def _turn(direction: Floats, residual: Floats, image: Floats, beta: float, omega: float) -> None:
    kept, across = direction.dtype.type(beta), direction.dtype.type(omega)
    for i in range(len(direction)):
        direction[i] = residual[i] + kept * (direction[i] - across * image[i])


@summing_kernel
def _total(vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i]
    return total


@kernel
def _apply(system: Preconditioned, border: Floats, given: Floats, pair: Floats, image: Floats) -> None:
    sweep_back(system.stencil, system.rates, system.scale, given, pair[len(given) :])
    sweep_forward(system.stencil, system.rates, system.scale, system.excess, given, pair, image)
    if len(border):
        _add(image, _total(given), border)


@kernel
def bicgstab(system: Preconditioned, wanted: Floats, offset: Floats, reduction: float, most_steps: int) -> Floats:
    """An x for which A x is near `wanted`, plus some multiple of `offset` if that is not empty.

    A is singular. The free multiple lets the Poisson equation find its own constant, the mean reward.
    Stops once the residual has fallen by `reduction`, or no longer falls: the caller checks the result.
    """
    slots = len(wanted)
    work = np.zeros((8, slots), dtype=system.scale.dtype)
    residual, shadow, direction, image, second, solution = work[0], work[1], work[2], work[3], work[4], work[5]
    pair = work[6:].reshape(2 * slots)
    border = np.empty(len(offset), dtype=work.dtype)
    if len(border):
        for i in range(slots):
            second[i] = offset[i] * system.scale[i]
        sweep_forward(system.stencil, system.rates, system.scale, system.excess, second, pair, border)
        border *= work.dtype.type(1 / _total(border))
    for i in range(slots):
        second[i] = wanted[i] * system.scale[i]
    sweep_forward(system.stencil, system.rates, system.scale, system.excess, second, pair, residual)
    for i in range(slots):
        shadow[i] = direction[i] = residual[i]

    rho, size = _dots(residual, shadow)
    goal, best, best_step = size * reduction**2, size, 0
    for step in range(most_steps):
        if not size > goal or step - best_step > _PATIENCE:
            break
        _apply(system, border, direction, pair, image)
        alpha = rho / _dots(image, shadow)[0]
        if not np.isfinite(alpha):
            break
        _add(residual, -alpha, image)
        _apply(system, border, residual, pair, second)
        mixed, square = _dots(second, residual)
        omega = mixed / square if square > 0 else 0.0
        _advance(solution, residual, direction, second, alpha, omega)
        last_rho = rho
        rho, size = _dots(residual, shadow)
        if size < best:
            best, best_step = size, step
        _turn(direction, residual, image, rho / last_rho * alpha / omega, omega)
    sweep_back(system.stencil, system.rates, system.scale, solution, pair[slots:])
    answer = np.empty(slots)
    for i in range(slots):
        answer[i] = pair[slots + i]
    return answer
