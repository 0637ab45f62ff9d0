"""A waiting room outside the network. The modes' column `queued` counts the users in it."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Integers
from ...model.network import Model
from ..events import OUTSIDE, Events, Kind, is_a, joined, new_events, relabel, split_by_entry
from ..modes import Modes, with_each
from .base import Feature, Growth, growth_outside


class Room(Feature):
    def __init__(self, model: Model, cut: int | None) -> None:
        """An infinite room is laid out with `cut` places."""
        assert model.waiting_room is not None
        self.model, self._room, self._is_cut = model, model.waiting_room, cut is not None
        self._size = int(self._room.size) if cut is None else cut

    def growth(self) -> Growth:
        growth = growth_outside("The waiting room", "waiting_room", self._size, self._is_cut, 1)
        return growth._replace(only_when_full=True)

    def extend(self, modes: Modes) -> Modes:
        return with_each(modes, queued=np.arange(self._size + 1))

    def events(self, modes: Modes) -> Iterator[Events]:
        giving_up = new_events(modes, modes["queued"] * self._room.impatience, Kind.GAVE_UP | Kind.LOST)
        giving_up["after"]["queued"] -= 1
        yield giving_up

    def rewrite(self, modes: Modes, events: Events) -> Events:
        """An attempt at a full network takes a place in the room. A user who leaves lets the first from there in."""
        queued, is_refused = events["after"]["queued"], is_a(events, Kind.REFUSED)
        lets_in = (queued > 0) & (events["origin"] != OUTSIDE) & (events["destination"] == OUTSIDE)
        waits = is_refused & (queued < self._size)
        relabel(events, waits, Kind.REFUSED | Kind.LOST, Kind.ACCEPTED)
        if self._is_cut:
            relabel(events, is_refused & ~waits, Kind.REFUSED | Kind.LOST, Kind.PAST_ROOM)
        queued[waits] += 1
        queued[lets_in] -= 1
        return joined([events[~lets_in], *split_by_entry(events[lets_in], self.model.room_entry)])

    def occupancies(self, modes: Modes) -> dict[str, Floats]:
        return {"mean_outside": modes["queued"]}

    def describe(self, modes: Modes) -> dict[str, Integers]:
        return {"outside": modes["queued"]}
