"""Which way the lattice's lines run. lattice.py says what a line is.

The preconditioner leaves out moves along a line, so lines run between the two nodes that exchange the fewest users. If
even those moves are frequent, a line takes only every `stride`-th point, so that they join different lines.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags
from ..model.network import Model

WIDTH = 8  # slots in a chunk: the lanes of one vector instruction
MOST_STRIDE = 8
_FREQUENT = 0.15  # moves along a line count as frequent above this share of all service


class LineAxes(NamedTuple):
    """The two nodes whose users change along a line.

    From point to point, `stride` users shift from `falling` to `rising`. With one node, a line is one point.
    """

    rising: int | None
    falling: int
    stride: int


def choose_axes(model: Model, nodes: Flags) -> LineAxes:
    """The pair among the flagged nodes with the least flow between them, were all their servers busy."""
    kept = np.flatnonzero(nodes)
    if len(kept) == 1:
        return LineAxes(None, int(kept[0]), 1)
    service = model.service_rates * np.minimum(model.servers, min(model.capacity, 2**30))
    flow = np.einsum("lk,lkj->kj", service, model.routing_by_regime)
    first, second = kept[np.array(np.triu_indices(len(kept), 1))]
    coupling = flow[first, second] + flow[second, first]
    pair = np.argmin(coupling)
    widest = model.capacity // (len(kept) * WIDTH)  # shorter lines would be mostly padding
    stride = min(max(widest, 1), MOST_STRIDE) if coupling[pair] > _FREQUENT * service[:, kept].sum() else 1
    return LineAxes(int(first[pair]), int(second[pair]), stride)
