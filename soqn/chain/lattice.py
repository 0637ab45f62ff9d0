"""The ways to spread at most N users over the nodes, cut into lines.

Along a line, users shift from one node (the falling one) to another (the rising one),
and all other counts stay. A move then leads from every point of a line to the same other line, at
the same shift, so the solver can treat a run of points with one vector instruction.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Integers
from ..model.network import Model
from .events import OUTSIDE
from .lines import choose_direction
from .modes import simplex
from .tables import Moves, distinct_rows

NO_LINE = -1


class Lattice(NamedTuple):
    counts: Integers  # [line, node]: users at the line's first point
    slope: Integers  # [node]: the change in users from one point to the next
    length: Integers  # [line]
    users: Integers  # [line]: in the network
    front: Integers  # [line]: lines are sorted by front, and no move joins two lines of one front
    step: Integers  # [move]: a column of `neighbour` and `shift`
    neighbour: Integers  # [line, step]: where the move leads, or NO_LINE
    shift: Integers  # [line, step]: from point j it leads to point j + shift
    by_rank: Integers  # the lines, sorted by their users
    rank: Integers  # [line]: its place in that order
    first_rank: Integers  # [n]: the number of lines with fewer than n users, for n up to N + 1


def build_lattice(model: Model, nodes: Flags, moves: Moves) -> Lattice:
    """The lattice over the given nodes. The others stay empty."""
    kept = np.flatnonzero(nodes).tolist()
    rising, falling, stride = choose_direction(model, nodes)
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

    # Adding a user keeps the order of lines, so the i-th line with room maps to the i-th with such a user.
    # The extra last entry sends NO_LINE to itself.
    stay = np.append(np.arange(len(points)), NO_LINE)
    more, fewer = {OUTSIDE: stay}, {OUTSIDE: stay}
    with_room = np.flatnonzero(users < model.capacity)
    for node in kept:
        occupied = np.flatnonzero(counts[:, falling if node == rising else node])
        more[node], fewer[node] = np.full_like(stay, NO_LINE), np.full_like(stay, NO_LINE)
        more[node][with_room], fewer[node][occupied] = occupied, with_room
    (origins, destinations), step = distinct_rows([moves.origin, moves.destination])
    pairs = zip(origins.tolist(), destinations.tolist(), strict=True)
    neighbour = np.column_stack([more[destination][fewer[origin][:-1]] for origin, destination in pairs])
    shift = (destinations == rising).astype(np.int8) - (origins == rising)

    whole = Lattice(
        counts=counts,
        slope=slope,
        length=np.ones_like(users) if rising is None else points[:, 0] + 1,
        users=users,
        front=front,
        step=step,
        neighbour=neighbour.astype(np.int32),
        shift=np.tile(shift, (len(points), 1)),
        **_ranks(users),
    )
    return whole if stride == 1 else _dealt(whole, stride)


def _dealt(whole: Lattice, stride: int) -> Lattice:
    """Deal each line's points in turn to `stride` lines, which start at the offsets 0, 1, ..."""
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
        step=whole.step,
        neighbour=line_at[whole.neighbour[parent], onward_offset],
        shift=shift.astype(np.int8),
        **_ranks(whole.users[parent]),
    )


def _ranks(users: Integers) -> dict[str, Integers]:
    by_rank = np.argsort(users, kind="stable")
    first_rank = np.append(0, np.cumsum(np.bincount(users)))
    return {"by_rank": by_rank, "rank": np.argsort(by_rank), "first_rank": first_rank}
