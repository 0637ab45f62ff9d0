"""Which way the lattice's lines run.

The preconditioner leaves out moves along a line, so lines run where such moves are rarest. Where they
are frequent even so, a line takes only every `stride`-th point, and those moves then join different lines.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags
from ..model.network import Model

WIDTH = 8  # slots in a chunk: the lanes of one vector instruction
MOST_STRIDE = 8
_FREQUENT = 0.15  # of all service


class Direction(NamedTuple):
    """From point to point, `stride` users shift from `falling` to `rising`. With one node, a line is one point."""

    rising: int | None
    falling: int
    stride: int


def choose_direction(model: Model, nodes: Flags) -> Direction:
    kept = np.flatnonzero(nodes)
    if len(kept) == 1:
        return Direction(None, int(kept[0]), 1)
    service = model.service_rates * np.minimum(model.servers, min(model.capacity, 2**30))
    flow = np.einsum("lk,lkj->kj", service, model.routing_by_regime)
    first, second = kept[np.array(np.triu_indices(len(kept), 1))]
    coupling = flow[first, second] + flow[second, first]
    pair = np.argmin(coupling)
    room = model.capacity // (len(kept) * WIDTH)  # shorter lines would be mostly padding
    stride = min(max(room, 1), MOST_STRIDE) if coupling[pair] > _FREQUENT * service[:, kept].sum() else 1
    return Direction(int(first[pair]), int(second[pair]), stride)
