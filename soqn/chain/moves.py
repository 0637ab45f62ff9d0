"""The model's rules, stated once: every kind of transition, with its rate.

A move takes a user from `origin` to `destination`, either of which may be OUTSIDE, and the arrival
process from `phase` to `next_phase`. Its rate depends on the regime and on the users at its origin.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..model.network import Model

OUTSIDE = -1


class Moves(NamedTuple):
    first_of_phase: Integers  # the moves are sorted by the phase that they start in
    origin: Integers
    destination: Integers
    next_phase: Integers
    only_when_full: Flags  # a refused arrival can still change the phase
    curve: Integers  # a row of `rates`, which moves may share
    rates: Floats  # [regime, curve, users at the origin], in multiples of `unit`
    active: Flags  # [regime, curve]: not all 0
    unit: float  # a power of two near the largest rate, which keeps single precision in range


def busy_and_waiting(model: Model) -> tuple[Floats, Floats]:
    """Users in service and in the buffer, each by [regime, node, users at the node]."""
    users = np.arange(model.capacity + 1.0)
    busy = np.minimum(users, model.servers[:, :, None])
    return busy, users - busy


def list_moves(model: Model, nodes: Flags) -> Moves:
    """The moves of users at the given nodes, and of the arrival process."""
    busy, waiting = busy_and_waiting(model)
    phases = range(model.arrivals.phases)
    curves: list[Floats] = []
    moves: list[tuple[int, int, int, int, bool, int]] = []

    def add(rate: Floats, origin: int, destination: int, changes: list[tuple[int, int]], full: bool = False) -> None:
        if np.any(rate):
            moves.extend((phase, origin, destination, after, full, len(curves)) for phase, after in changes)
            curves.append(np.broadcast_to(rate, busy[:, 0].shape))

    unchanged = [(phase, phase) for phase in phases]
    for node in np.flatnonzero(nodes).tolist():
        completions = busy[:, node] * model.service_rates[:, node, None]
        abandonments = waiting[:, node] * model.impatience[node]
        add(completions * model.exit_probabilities[node] + abandonments, node, OUTSIDE, unchanged)
        for onward in np.flatnonzero(model.routing[node]).tolist():
            if onward != node:
                add(completions * model.routing[node, onward], node, onward, unchanged)
    for phase in phases:
        for after in phases:
            arriving = model.arrivals.marked[:, phase, after]
            for node, rate in enumerate(arriving):
                add(rate, OUTSIDE, node, [(phase, after)])
            if after != phase:
                add(model.arrivals.hidden[phase, after], OUTSIDE, OUTSIDE, [(phase, after)])
                add(arriving.sum(), OUTSIDE, OUTSIDE, [(phase, after)], full=True)

    start, origin, destination, next_phase, full, curve = np.array(sorted(moves), dtype=np.int64).T.copy()
    rates = np.stack(curves, axis=1)
    unit = 2.0 ** int(np.frexp(rates.max())[1])
    first_of_phase = np.searchsorted(start, np.arange(len(phases) + 1))
    return Moves(
        first_of_phase, origin, destination, next_phase, full > 0, curve, rates / unit, rates.max(axis=2) > 0, unit
    )
