"""An orbit of users who will try again. The modes' column `away` counts them."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Integers
from ...model.network import Model
from ..events import Events, Kind, attempts, is_a, joined, new_events, relabel
from ..modes import Modes, with_each
from .base import Feature, Growth, growth_outside


class Retries(Feature):
    def __init__(self, model: Model, cut: int | None) -> None:
        """An infinite orbit is laid out with `cut` places."""
        assert model.orbit is not None
        self.model, self._orbit, self._is_cut = model, model.orbit, cut is not None
        self._size = int(self._orbit.size) if cut is None else cut

    def growth(self) -> Growth:
        retries, joins = int(np.count_nonzero(self.model.orbit_entry)), bool(self._orbit.join_after_abandoning)
        return growth_outside("The orbit", "orbit", self._size, self._is_cut, retries + joins * self.model.nodes + 1)

    def extend(self, modes: Modes) -> Modes:
        return with_each(modes, away=np.arange(self._size + 1))

    def events(self, modes: Modes) -> Iterator[Events]:
        """A user who retries leaves the orbit. If it is refused, `rewrite` may put it back."""
        retrying = modes["away"] * self._orbit.retry_rate
        retries = [
            attempts(modes, retrying * share, node, Kind.NONE) for node, share in enumerate(self.model.orbit_entry)
        ]
        events = joined([*retries, new_events(modes, modes["away"] * self._orbit.impatience, Kind.GAVE_UP | Kind.LOST)])
        events["after"]["away"] -= 1
        yield events

    def rewrite(self, modes: Modes, events: Events) -> Events:
        """Of each event that loses a user, a share sends that user to the orbit instead, if it has a place."""
        orbit, is_from_orbit = self._orbit, events["after"]["away"] < modes["away"][events["mode"]]
        refused_share = np.where(is_from_orbit, orbit.persistence, orbit.join)
        share = np.where(is_a(events, Kind.REFUSED), refused_share, orbit.join_after_abandoning * ~is_from_orbit)
        share *= is_a(events, Kind.LOST)
        joining = events[share > 0]
        joining["rate"] *= share[share > 0]
        events["rate"] *= 1 - share
        has_place = joining["after"]["away"] < self._size
        joining["after"]["away"] += has_place
        relabel(joining, has_place, Kind.LOST, Kind.NONE)
        if self._is_cut:
            relabel(joining, ~has_place, Kind.LOST, Kind.PAST_ORBIT)
        return joined([events, joining])

    def occupancies(self, modes: Modes) -> dict[str, Floats]:
        return {"mean_orbit": modes["away"]}

    def describe(self, modes: Modes) -> dict[str, Integers]:
        return {"orbit": modes["away"]}
