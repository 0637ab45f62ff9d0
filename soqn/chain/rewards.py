"""Measures as reward vectors.

Every reward is a sum of three parts: one that depends on [regime, node, users at the node], one
that depends on [regime, users in the network, phase], and a price per switch. So a few marginals of
the distribution give all measures, and the same table gives a bound its reward for each state.
"""

import numpy as np
from scipy import sparse

from ..arrays import Floats, Integers
from ..compiled import kernel
from ..measures import Entries
from ..model.network import Model
from .layout import Layout
from .moves import busy_and_waiting


class Rewards:
    """The linear measures of one model. Rows follow `Entries`; those of other measures are empty."""

    def __init__(self, model: Model) -> None:
        self.entries = Entries.of(model)
        regimes, nodes, levels, phases = model.regimes, model.nodes, model.capacity + 1, model.arrivals.phases
        self._by_node, self._by_level = (regimes, nodes, levels), (regimes, levels, phases)
        self._split = regimes * nodes * levels
        node_column = np.arange(self._split).reshape(self._by_node)
        level_column = self._split + np.arange(regimes * levels * phases).reshape(self._by_level)
        switch_column = self._split + level_column.size
        terms: list[list[Floats]] = []
        self.spans = np.zeros(self.entries.size)  # no state's reward lies outside [0, span]

        def add(columns: Integers, reward: Floats | float, *names: str) -> None:
            for row in map(self.entries.index, names):
                terms.append([part.ravel() for part in np.broadcast_arrays(reward, row, columns)])
                self.spans[row] += np.max(reward)

        busy, waiting = busy_and_waiting(model)
        rate = model.arrivals.rate
        for node in range(nodes):
            here, k = node_column[:, node], node + 1
            if model.visited[node]:
                leaving = busy[:, node] * model.service_rates[:, node, None] * model.exit_probabilities[node]
                giving_up = waiting[:, node] * (model.impatience[node] / rate)
                add(here, busy[:, node] + waiting[:, node], f"node_users[{k}]")
                add(here, busy[:, node], f"node_busy[{k}]", "mean_busy")
                add(here, waiting[:, node], f"node_waiting[{k}]", "mean_waiting")
                add(here, leaving, f"node_throughput[{k}]", "throughput")
                add(here, leaving / rate, "p_served")
                add(here, giving_up, f"node_p_abandoned[{k}]", f"node_p_loss[{k}]", "p_abandoned", "p_loss")
            if model.arrivals.rates[node]:
                full, arriving = level_column[:, -1], model.arrivals.marked[node].sum(axis=1)
                add(full, arriving / model.arrivals.rates[node], f"type_p_blocked[{k}]")
                add(full, arriving / rate, f"node_p_blocked[{k}]", f"node_p_loss[{k}]", "p_blocked", "p_loss")
        for regime in range(regimes):
            add(level_column[regime], 1, f"p_regime[{regime + 1}]")
        add(level_column, np.arange(levels + 0.0)[:, None], "mean_users")
        p_users = self.entries.index("p_users[0]") + np.arange(levels)
        terms.append([part.ravel() for part in np.broadcast_arrays(1.0, p_users[:, None], level_column)])
        by_regime = np.arange(len(self.entries.names), self.entries.size).reshape(regimes, levels, 1)
        terms.append([part.ravel() for part in np.broadcast_arrays(1.0, by_regime, level_column)])
        self.spans[p_users] = self.spans[by_regime] = 1
        if regimes > 1:
            add(np.array([switch_column]), 1, "switch_rate")
            fastest = [self.spans[self.entries.index(name)] for name in ("p_served", "p_loss")]
            self.spans[self.entries.index("switch_rate")] = rate * sum(fastest)  # of departures and arrivals

        values, rows, columns = map(np.concatenate, zip(*terms, strict=True))
        self._table = sparse.csr_array((values, (rows, columns)), shape=(self.entries.size, switch_column + 1))
        self._table.eliminate_zeros()

    def expected(self, layout: Layout, distribution: Floats, switch_rate: float) -> Floats:
        """The value of every row under a distribution."""
        marginals = np.zeros(self._table.shape[1])
        _add_marginals(layout, distribution, *self._parts(marginals))
        marginals[-1] = switch_rate
        return np.asarray(self._table @ marginals)

    def per_state(self, layout: Layout, weights: Floats) -> tuple[Floats, float]:
        """For a weighted sum of rows: the reward of each state, and that of one switch."""
        reward = weights @ self._table
        return _reward_of_states(layout, *self._parts(reward)), float(reward[-1])

    def _parts(self, row: Floats) -> tuple[Floats, Floats]:
        return row[: self._split].reshape(self._by_node), row[self._split : -1].reshape(self._by_level)


@kernel
def _add_marginals(layout: Layout, distribution: Floats, by_node: Floats, by_level: Floats) -> None:
    lattice, strips = layout.lattice, layout.strips
    for strip in range(len(strips.line)):
        line, regime, start = strips.line[strip], strips.regime[strip], strips.start[strip]
        total = 0.0
        for point in range(lattice.length[line]):
            total += distribution[start + point]
        by_level[regime, lattice.level[line], strips.phase[strip]] += total
        for node, slope in enumerate(lattice.slope):
            users = lattice.counts[line, node]
            if slope == 0:
                by_node[regime, node, users] += total
            else:
                for point in range(lattice.length[line]):
                    by_node[regime, node, users + slope * point] += distribution[start + point]


@kernel
def _reward_of_states(layout: Layout, by_node: Floats, by_level: Floats) -> Floats:
    lattice, strips = layout.lattice, layout.strips
    reward = np.zeros(strips.slots)
    for strip in range(len(strips.line)):
        line, regime = strips.line[strip], strips.regime[strip]
        for point in range(lattice.length[line]):
            total = by_level[regime, lattice.level[line], strips.phase[strip]]
            for node, slope in enumerate(lattice.slope):
                total += by_node[regime, node, lattice.counts[line, node] + slope * point]
            reward[strips.start[strip] + point] = total
    return reward
