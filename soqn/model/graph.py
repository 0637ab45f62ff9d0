"""Reachability among phases or nodes."""

from ..arrays import Flags


def reachable(edges: Flags, start: Flags) -> Flags:
    """The vertices that a path along edges[from, to] reaches from any in `start`, those included."""
    seen = start
    while True:
        wider = seen | edges[seen].any(axis=0)
        if (wider == seen).all():
            return seen
        seen = wider
