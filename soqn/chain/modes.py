"""A mode: all that a state holds besides the number of users at each node.

The modes of a model are the rows of a structured array. Every model has these columns, and features add their own.

phase    of the arrival process
ordered  the regime that the thresholds have called for
regime   the regime in effect
queued   users outside the network whom the thresholds count. A mode with any exists only at a full network
away     users outside the network whom the thresholds don't count
started  [node]: users at the node who are past their first stage of service. The node holds at least that many
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Integers

Modes = NDArray[Any]
Columns = Mapping[str, tuple[int, ...]]  # each column's name, and the shape of its entry in one mode


def plain_modes(phases: int, regimes: int, nodes: int, more: Columns) -> Modes:
    """A mode for each phase and regime, with 0 in all other columns."""
    columns = dict.fromkeys(("phase", "ordered", "regime", "queued", "away"), ()) | {"started": (nodes,), **more}
    modes = np.zeros(phases * regimes, [(name, np.int32, shape) for name, shape in columns.items()])
    modes["phase"], modes["regime"] = np.divmod(np.arange(len(modes)), regimes)
    modes["ordered"] = modes["regime"]
    return modes


def with_each(modes: Modes, **values: Any) -> Modes:
    """Repeat each mode once for each entry of the first keyword, and write each keyword into its column.

    So queued=[0, 1, 2] triples the modes. A later keyword may give one value for all copies.
    """
    count = len(next(iter(values.values())))
    copies = np.repeat(modes, count).reshape(len(modes), count)
    for column, entries in values.items():
        copies[column] = entries
    return copies.ravel()


def simplex(dimensions: int, total: int) -> Integers:
    """All vectors of whole numbers that sum to at most `total`, in lexicographic order."""
    points = np.zeros((1, 0), dtype=np.int64)
    for _ in range(dimensions):
        choices = total + 1 - points.sum(axis=1)
        last = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        points = np.column_stack([np.repeat(points, choices, axis=0), last])
    return points


def rows_of(modes: Modes, wanted: Modes) -> Integers:
    """The row of `modes` that equals each wanted mode, or -1."""
    keys = _keys(modes)
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys, _keys(wanted), sorter=order).clip(max=len(modes) - 1)]
    return np.where((_as_matrix(modes)[rows] == _as_matrix(wanted)).all(axis=1), rows, -1)


def _as_matrix(modes: Modes) -> Integers:
    return np.ascontiguousarray(modes).view(np.int32).reshape(len(modes), modes.itemsize // 4)


def _keys(modes: Modes) -> Integers:
    """A 64-bit hash of each row. Sorting these is far faster than sorting the rows."""
    return np.asarray(_as_matrix(modes) @ _multipliers(modes.itemsize // 4))


@cache
def _multipliers(count: int) -> Integers:
    return np.random.default_rng(0).integers(-(2**63), 2**63, count)
