"""The ways to spread at most N users over the nodes, arranged in lines.

A *point* is one such way: a number of users for each node. Along a *line*, users shift from one node (the falling one)
to another (the rising one), and all other counts stay the same. Point p of a line is

    counts[line] + p * slope,    for 0 <= p < length[line].

A move then leads from every point of a line to the same other line, with the same shift of p. So the solver can treat
consecutive points with one vector instruction.

A line's *front* is a weighted sum of its counts, in which each node but the rising one has its own weight. A move to
another line therefore changes the front, and lines of one front don't depend on each other in a sweep.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Integers
from ..model.network import Model
from .events import OUTSIDE
from .lines import choose_axes
from .modes import simplex
from .tables import Moves, distinct_rows

NO_LINE = -1


class Lattice(NamedTuple):
    counts: Integers  # [line, node]: users at the line's first point
    slope: Integers  # [node]: the change in users from one point to the next
    length: Integers  # [line]
    users: Integers  # [line]: in the network
    front: Integers  # [line]: lines are sorted by front, and no move joins two lines of one front
    hop: Integers  # [move]: the number of its pair of origin and destination
    neighbour: Integers  # [line, hop]: the line to which the move leads, or NO_LINE
    shift: Integers  # [line, hop]: from point j it leads to point j + shift
    by_rank: Integers  # the lines, sorted by their users
    rank: Integers  # [line]: its place in that order
    first_rank: Integers  # [n]: the number of lines with fewer than n users, for n up to N + 1


def build_lattice(model: Model, nodes: Flags, moves: Moves) -> Lattice:
    """The lattice over the nodes that `nodes` flags. The other nodes hold no users."""
    kept = np.flatnonzero(nodes).tolist()
    rising, falling, stride = choose_axes(model, nodes)
    axes = [falling, *(node for node in kept if node not in (rising, falling))]
    slope = np.zeros(model.nodes, dtype=np.int64)
    if rising is not None:
        slope[rising], slope[falling] = 1, -1

    points = simplex(len(axes), model.capacity)
    front = points @ np.arange(1, len(axes) + 1)
    order = np.argsort(front, kind="stable")
    points, front = points[order], front[order]
    users = points.sum(axis=1)
    counts = np.zeros((len(points), model.nodes), dtype=np.int64)
    counts[:, axes] = points

    # more[node] and fewer[node] map each line to the line with one user more, or fewer, at that node. Adding a user
    # keeps the order of lines, so the i-th line that is not full maps to the i-th line with such a user.
    # The extra last entry sends NO_LINE to itself.
    stay = np.append(np.arange(len(points)), NO_LINE)
    more, fewer = {OUTSIDE: stay}, {OUTSIDE: stay}
    with_room = np.flatnonzero(users < model.capacity)
    for node in kept:
        occupied = np.flatnonzero(counts[:, falling if node == rising else node])
        more[node], fewer[node] = np.full_like(stay, NO_LINE), np.full_like(stay, NO_LINE)
        more[node][with_room], fewer[node][occupied] = occupied, with_room
    (origins, destinations), hop = distinct_rows([moves.origin, moves.destination])
    pairs = zip(origins.tolist(), destinations.tolist(), strict=True)
    neighbour = np.column_stack([more[destination][fewer[origin][:-1]] for origin, destination in pairs])
    shift = (destinations == rising).astype(np.int8) - (origins == rising)

    whole = Lattice(
        counts=counts,
        slope=slope,
        length=np.ones_like(users) if rising is None else points[:, 0] + 1,
        users=users,
        front=front,
        hop=hop,
        neighbour=neighbour.astype(np.int32),
        shift=np.tile(shift, (len(points), 1)),
        **_ranks(users),
    )
    return whole if stride == 1 else _dealt(whole, stride)


def _dealt(whole: Lattice, stride: int) -> Lattice:
    """Replace each line by `stride` lines, the k-th of which takes the points k, k + stride, k + 2 * stride, ..."""
    parent, offset = np.nonzero(np.arange(stride) < whole.length[:, None])
    front = whole.front[parent] * stride + offset
    order = np.argsort(front, kind="stable")
    parent, offset = parent[order], offset[order]
    line_at = np.full((len(whole.length) + 1, stride), NO_LINE, dtype=np.int32)  # the last row is NO_LINE's
    line_at[parent, offset] = np.arange(len(parent))
    shift, onward_offset = np.divmod(offset[:, None] + whole.shift[parent], stride)
    return Lattice(
        counts=whole.counts[parent] + offset[:, None] * whole.slope,
        slope=whole.slope * stride,
        length=(whole.length[parent] - 1 - offset) // stride + 1,
        users=whole.users[parent],
        front=front[order],
        hop=whole.hop,
        neighbour=line_at[whole.neighbour[parent], onward_offset],
        shift=shift.astype(np.int8),
        **_ranks(whole.users[parent]),
    )


def _ranks(users: Integers) -> dict[str, Integers]:
    """The last three fields of `Lattice`, from the users of each line."""
    by_rank = np.argsort(users, kind="stable")
    first_rank = np.append(0, np.cumsum(np.bincount(users)))
    return {"by_rank": by_rank, "rank": np.argsort(by_rank), "first_rank": first_rank}
