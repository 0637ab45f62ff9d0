"""The marked Markov arrival process. An arrival that the demand keeps away still changes the phase."""

from collections.abc import Iterator

from ..events import Events, Kind, attempts, joined, new_events
from ..modes import Modes
from .base import Feature


class ArrivalFlow(Feature):
    def events(self, modes: Modes) -> Iterator[Events]:
        arrivals, phase = self.model.arrivals, modes["phase"]
        demand = self.model.demand[modes["regime"]]
        for next_phase in range(arrivals.phases):
            marked = arrivals.marked[:, phase, next_phase]
            unseen = arrivals.hidden[phase, next_phase] + marked.sum(axis=0) * (1 - demand)
            silent, by_node = new_events(modes, unseen * (phase != next_phase)), enumerate(marked * demand)
            events = joined([silent, *(attempts(modes, rate, node, Kind.ARRIVAL) for node, rate in by_node)])
            events["after"]["phase"] = next_phase
            yield events
