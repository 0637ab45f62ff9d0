"""An event: one thing that can happen in one mode, with its rate and its meaning.

The events of a model are the rows of a structured array with these columns.

mode         the row of the mode in which it happens
after        the mode that it leads to, before the thresholds have their say
origin       the node that a user leaves, or OUTSIDE
destination  the node that a user joins, or OUTSIDE
when         ALWAYS, UNLESS_FULL or WHEN_FULL: how many users the network must hold
rate, skipped, reach
             With n users at the origin, it happens at rate * clip(min(n, reach) - skipped, 0). So only those
             from place skipped + 1 to place `reach` of the queue take part. With no origin, it happens at `rate`.
kind         flags that say what it means. Measures are sums over them
node         the node that measures credit it to, or OUTSIDE
"""

from collections.abc import Iterator
from enum import IntFlag, auto
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Flags, Floats, Integers
from .modes import Modes

Events = NDArray[Any]

OUTSIDE = -1
ALWAYS, UNLESS_FULL, WHEN_FULL = range(3)
EVERYONE = 2**30  # as a reach


class Kind(IntFlag):
    NONE = 0
    ARRIVAL = auto()  # a user's first attempt to enter
    ACCEPTED = auto()  # an attempt that gets a place
    REFUSED = auto()  # one that doesn't
    COMPLETION = auto()  # the end of a service
    SERVED = auto()  # the end of a user's last service
    GAVE_UP = auto()  # the end of a user's patience
    LOST = auto()  # with REFUSED or GAVE_UP: the user never comes back
    PAST_ROOM = auto()  # in the place of LOST: the user is dropped only because an infinite room is cut
    PAST_ORBIT = auto()


def new_events(
    modes: Modes,
    rate: ArrayLike,
    kind: Kind = Kind.NONE,
    *,
    origin: int = OUTSIDE,
    destination: int = OUTSIDE,
    when: int = ALWAYS,
    skipped: ArrayLike = 0,
    reach: ArrayLike = 1,
    node: int = OUTSIDE,
) -> Events:
    """An event in each mode where `rate` is positive. It leaves the mode as it is, until the caller edits `after`."""
    rates = np.broadcast_to(rate, len(modes))
    rows = np.flatnonzero(rates > 0)
    whole_numbers = ("mode", "origin", "destination", "when", "skipped", "reach", "kind", "node")
    events = np.zeros(
        len(rows), [("rate", float), *((name, np.int32) for name in whole_numbers), ("after", modes.dtype)]
    )
    events["mode"], events["after"], events["rate"] = rows, modes[rows], rates[rows]
    events["skipped"], events["reach"] = (np.broadcast_to(end, len(modes))[rows] for end in (skipped, reach))
    events["origin"], events["destination"], events["when"] = origin, destination, when
    events["kind"], events["node"] = kind, node
    return events


def attempts(modes: Modes, rate: ArrayLike, node: int, kind: Kind) -> Events:
    """Attempts to enter at a node: accepted while the network has a place, and else refused and lost."""
    accepted = new_events(modes, rate, kind | Kind.ACCEPTED, destination=node, when=UNLESS_FULL, node=node)
    refused = new_events(modes, rate, kind | Kind.REFUSED | Kind.LOST, when=WHEN_FULL, node=node)
    return joined([accepted, refused])


def joined(tables: list[Events]) -> Events:
    """Concatenate tables of events. Rows are copied as bytes, which is many times faster than column by column."""
    return np.concatenate([table.view(f"V{table.itemsize}") for table in tables]).view(tables[0].dtype)


def is_a(events: Events, kind: Kind) -> Flags:
    """Whether each event has all of these flags."""
    return np.asarray(events["kind"] & int(kind) == int(kind))


def relabel(events: Events, chosen: Flags, old: Kind, new: Kind) -> None:
    """Take the old flags from the chosen events, and give them the new."""
    events["kind"][chosen] = events["kind"][chosen] & ~int(old) | int(new)


def split_by_entry(departures: Events, shares: Floats) -> Iterator[Events]:
    """Copies of the departures in which a user from outside takes the place, at node k with the chance shares[k]."""
    for node in np.flatnonzero(shares):
        events = departures.copy()
        events["rate"] *= shares[node]
        events["destination"] = node
        yield events


def rate_curves(events: Events, users: Integers) -> Floats:
    """[event, n]: the event's rate when its origin holds users[n] users."""
    taking_part = np.maximum(np.minimum(users, events["reach"][:, None]) - events["skipped"][:, None], 0)
    return np.asarray(events["rate"][:, None] * np.where(events["origin"][:, None] == OUTSIDE, 1, taking_part))
