"""The marked Markov arrival process."""

from collections.abc import Iterator

from ..events import Events, Kind, attempts, joined, new_events
from ..modes import Modes
from .base import Feature


class ArrivalFlow(Feature):
    def events(self, modes: Modes) -> Iterator[Events]:
        arrivals, phase = self.model.arrivals, modes["phase"]
        for next_phase in range(arrivals.phases):
            silent = new_events(modes, arrivals.hidden[phase, next_phase] * (phase != next_phase))
            by_node = enumerate(arrivals.marked[:, phase, next_phase])
            events = joined([silent, *(attempts(modes, rate, node, Kind.ARRIVAL) for node, rate in by_node)])
            events["after"]["phase"] = next_phase
            yield events
