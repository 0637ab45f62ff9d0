"""Groups of arrival phases between which the chain moves very slowly.

The phases move on their own, so the share of time in each group is known exactly. A distribution that is rescaled to
those shares has no error left between the groups, which is the part that an iteration is slowest to remove.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Integers
from ..chain.layout import Layout, spread
from ..chain.tables import Tables

_SLOW = 3e-4  # of the fastest rate


class PhaseGroups(NamedTuple):
    slots: Sequence[Integers]  # [group]: those of its live states
    shares: Floats  # [group]
    leaving: float  # the highest rate at which a group is left, in multiples of the layout's unit

    def rescale(self, distribution: Floats) -> None:
        """Scale each group's probabilities, in place, so that they sum to its share."""
        for slots, share in zip(self.slots, self.shares, strict=True):
            part = distribution[slots]
            distribution[slots] = part * (share / part.sum()) if part.any() else share / len(slots)


def slow_groups(tables: Tables, layout: Layout, live: Floats) -> PhaseGroups | None:
    """The groups of phases that are joined by fast changes, or None if all phases form one group."""
    arrivals = tables.model.arrivals
    changes = (arrivals.hidden + arrivals.marked.sum(axis=0)) * (1 - np.eye(arrivals.phases)) / layout.moves.unit
    if not ((changes > 0) & (changes < _SLOW)).any():
        return None
    count, group = connected_components(changes >= _SLOW, directed=False)
    if count == 1:
        return None
    group_of_slot = live * spread(layout, 1.0 + group[tables.modes["phase"][layout.strips.mode]])
    slots = [np.flatnonzero(group_of_slot == 1 + number) for number in range(count)]
    leaving = (changes * (group[:, None] != group)).sum(axis=1).max()
    return PhaseGroups(slots, np.bincount(group, arrivals.phase_distribution).astype(float), float(leaving))
