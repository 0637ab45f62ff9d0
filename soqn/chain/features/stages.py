"""Coxian service at one node.

A column of the modes counts the node's users in each stage from the second on, and `started` is their sum. The other
users in service are in the first stage. The node's queue is sorted by stage, the latest first. So a switch that leaves
too few servers takes them from the earliest stages.
"""

from collections.abc import Iterator
from math import comb

import numpy as np

from ...arrays import Integers
from ...model.network import Model
from ..events import Events, Kind, is_a, joined, new_events
from ..modes import Columns, Modes, simplex, with_each
from .base import Feature, Growth


class Stages(Feature):
    def __init__(self, model: Model, node: int) -> None:
        self.model, self._node, self._column = model, node, f"stages_{node}"
        speeds, onward = model.service_shapes[node]
        self._advancing = np.array(speeds) * [*onward, 0]  # by stage, as multiples of the node's service rate
        self._finishing = np.array(speeds) * (1 - np.array([*onward, 0]))
        self._later, self._servers = len(onward), np.minimum(model.servers[:, node], min(model.capacity, 2**30))

    def growth(self) -> Growth:
        ways = sum(comb(int(servers) + self._later, self._later) for servers in self._servers)
        cause = f"The service at {self.model.node_label(self._node + 1)}, in {self._later + 1} stages,"
        return Growth(cause, -(-ways // self.model.regimes), 3, None)

    def columns(self) -> Columns:
        return {self._column: (self._later,)}

    def extend(self, modes: Modes) -> Modes:
        by_regime = enumerate(simplex(self._later, servers) for servers in self._servers)
        modes = np.concatenate(
            [with_each(modes[modes["regime"] == r], **{self._column: ways}) for r, ways in by_regime]
        )
        modes["started"][:, self._node] = modes[self._column].sum(axis=1)
        return np.asarray(modes[modes["started"].sum(axis=1) <= self.model.capacity])

    def events(self, modes: Modes) -> Iterator[Events]:
        """A user in service moves on to the next stage."""
        node, regime = self._node, modes["regime"]
        for stage in range(self._later):
            rate = self.model.service_rates[regime, node] * self._advancing[stage]
            events = new_events(modes, rate, origin=node, destination=node, reach=self._servers[regime])
            events = self._of_users_in(stage, events)
            events["after"][self._column][:, stage] += 1
            yield events

    def rewrite(self, modes: Modes, events: Events) -> Events:
        """Each completion at the node becomes one for each stage that can end the service."""
        is_completion = is_a(events, Kind.COMPLETION) & (events["origin"] == self._node)
        tables = [events[~is_completion]]
        for stage in np.flatnonzero(self._finishing).tolist():
            tables.append(self._of_users_in(stage, events[is_completion]))
            tables[-1]["rate"] *= self._finishing[stage]
        return joined(tables)

    def settle(self, modes: Modes) -> None:
        """If there are more users past the first stage than servers, keep those in the latest stages."""
        from_stage_on = np.cumsum(modes[self._column][:, ::-1], axis=1)
        from_stage_on = np.minimum(from_stage_on, self._servers[modes["regime"], None])
        modes[self._column] = np.diff(from_stage_on, axis=1, prepend=0)[:, ::-1]
        modes["started"][:, self._node] = from_stage_on[:, -1]

    def describe(self, modes: Modes) -> dict[str, Integers]:
        return {f"stage_{self._node + 1}_{stage}": users for stage, users in enumerate(modes[self._column].T, start=2)}

    def _of_users_in(self, stage: int, events: Events) -> Events:
        """Narrow events of all users in service to those in one stage (from 0), and take the user out of it."""
        if stage == 0:
            events["skipped"] = events["after"]["started"][:, self._node]
            return events
        events = events[events["after"][self._column][:, stage - 1] > 0]
        users = events["after"][self._column]
        events["skipped"], events["reach"] = users[:, stage:].sum(axis=1), users[:, stage - 1 :].sum(axis=1)
        users[:, stage - 1] -= 1
        return events
