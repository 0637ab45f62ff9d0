"""Exponential service, routing, and impatience in the nodes' buffers."""

from collections.abc import Iterator

import numpy as np

from ..events import EVERYONE, Events, Kind, new_events
from ..modes import Modes
from .base import Feature


class Service(Feature):
    def events(self, modes: Modes) -> Iterator[Events]:
        model, regime = self.model, modes["regime"]
        for node in range(model.nodes):
            servers, speed = model.servers[regime, node], model.service_rates[regime, node]
            leaving = speed * model.exits_by_regime[regime, node]
            yield new_events(modes, leaving, Kind.COMPLETION | Kind.SERVED, origin=node, reach=servers, node=node)
            for onward in np.flatnonzero(model.routing_by_regime[:, node].any(axis=0)).tolist():
                routed = speed * model.routing_by_regime[regime, node, onward]
                yield new_events(modes, routed, Kind.COMPLETION, origin=node, destination=onward, reach=servers)
            giving_up = model.impatience_by_regime[regime, node]
            yield new_events(
                modes, giving_up, Kind.GAVE_UP | Kind.LOST, origin=node, skipped=servers, reach=EVERYONE, node=node
            )
