"""A queue outside that never runs out. It stands in for an infinite room or orbit, to find what the network carries."""

from collections.abc import Iterator, Sequence

from ...model.network import Model
from ..events import OUTSIDE, Events, Kind, is_a, joined, new_events, relabel, split_by_entry
from ..modes import Modes
from .base import Feature


class Backlog(Feature):
    """The network is always full, and the last regime is ordered.

    With an endless orbit, a retry fills each free place at once, but the level does dip by one. If the last lower
    threshold sees that, the regime before is ordered for an instant. `settled_by` holds the features that this affects.
    """

    def __init__(self, model: Model, settled_by: Sequence[Feature]) -> None:
        self.model, self._settled_by = model, settled_by
        self._places = 0 if model.waiting_room is None else model.waiting_room.size

    def extend(self, modes: Modes) -> Modes:
        modes["queued"] = self.model.regimes  # any number that puts the level above all thresholds of a low policy
        return modes

    def events(self, modes: Modes) -> Iterator[Events]:
        if (room := self.model.waiting_room) and room.size < float("inf"):
            yield new_events(modes, room.size * room.impatience, Kind.GAVE_UP | Kind.LOST)

    def rewrite(self, modes: Modes, events: Events) -> Events:
        """Every attempt joins the backlog, and every user who leaves the network is replaced from it at once."""
        relabel(events, is_a(events, Kind.REFUSED), Kind.REFUSED | Kind.LOST, Kind.ACCEPTED)
        leaves = (events["origin"] != OUTSIDE) & (events["destination"] == OUTSIDE)
        dips = (leaves | is_a(events, Kind.GAVE_UP)) & (events["after"]["ordered"] > 0)
        after = events["after"][dips]
        for step in (-1, 1) if self._settled_by else ():
            after["ordered"] += step
            for feature in self._settled_by:
                feature.settle(after)
        events["after"][dips] = after
        entry = self.model.room_entry if self._places else self.model.orbit_entry
        return joined([events[~leaves], *split_by_entry(events[leaves], entry)])
