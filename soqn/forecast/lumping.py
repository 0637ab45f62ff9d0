"""A small chain that stands in for the model, for all policies of a box.

For any vector h, a policy's mean reward is exactly its stationary mean of r + Q h. If h is the bias of a solved policy,
the *anchor*, then r + Q h is constant wherever the two policies give the same orders. Only the weights of the other
states are then in doubt, and a rough chain gives those well enough.

That chain's states are *lumps*: all states with the same level, regime ordered and *class*. A class is an arrival
phase, together with whether the regime in effect lags behind the one ordered. Within a lump, states are weighted by
the anchor's distribution. So the lumped chain is exact for the anchor, and right to first order around it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..chain.blueprint import Blueprint
from ..chain.layout import Corners, Layout, all_states, levels_of, matching_slots, strips_of_slots, users_along
from ..chain.tables import Tables, distinct_rows
from ..compiled import summing_kernel
from ..solvers.stationary import Solved

# The kinds of move: what it does to the level, and whether the thresholds order another regime with it.
FALL_AND_ORDER, FALL, STAY, RISE, RISE_AND_ORDER = range(5)
_BORROWED = 1e-6  # of the weight that the anchor gives the same users under other regimes
LEAK = 1e-40  # a rate that keeps the lumped chain irreducible where a regime serves or admits nobody


class LumpedChain(NamedTuple):
    """Both are indexed by [level, regime ordered, class, move], and hold means over the lump's states.

    `rates` has a last index for the class that the move leads to. `rewards` has one for the reward, the first of
    which is time itself. A lump earns the rewards of STAY, plus those of the fall and the rise that its policy picks.
    """

    rates: Floats
    rewards: Floats


class CorrectedReward(NamedTuple):
    """A reward, and the vector h that corrects it. With h = 0, the reward is lumped as it is."""

    per_state: Floats
    per_switch: Floats
    bias: Floats


def classes_of(tables: Tables) -> Integers:
    """[mode]: its class. Class 0 is the first phase, with the regime ordered in effect."""
    modes = tables.modes
    return distinct_rows([np.sign(modes["ordered"] - modes["regime"]) % 3, modes["phase"]])[1]


def is_its_own_lumping(tables: Tables) -> bool:
    """Whether each lump is one state, as with one node and instant switches. A forecast then needs no anchor."""
    (kinds, *_), _ = distinct_rows([classes_of(tables), tables.modes["ordered"], tables.modes["queued"]])
    return tables.model.visited.sum() == 1 and len(kinds) == len(tables.modes)


class Lumping:
    """The states of all policies in `box`, each with its lump."""

    def __init__(self, blueprint: Blueprint, box: Corners) -> None:
        self.layout = layout = blueprint.lay_out(box)
        self.live = all_states(layout)
        modes, classes = blueprint.tables.modes, classes_of(blueprint.tables)
        mode, levels = layout.strips.mode, levels_of(layout)
        self._shape = int(levels.max()) + 1, blueprint.model.regimes, int(classes.max()) + 1
        self._lump_of_strip = np.ravel_multi_index((levels, modes["ordered"][mode], classes[mode]), self._shape)
        self._slots = np.flatnonzero(self.live)
        strip, point = strips_of_slots(layout, self._slots)
        self._lump = self._lump_of_strip[strip]
        # States are twins if they differ only in their regimes.
        _, kind_of_mode = distinct_rows([modes["phase"], modes["queued"], modes["away"], *modes["started"].T])
        (_, line), twin_strip = distinct_rows([kind_of_mode[mode], layout.strips.line])
        lengths = layout.lattice.length[line]
        self._twin = (np.cumsum(lengths) - lengths)[twin_strip[strip]] + point

    def embedded(self, anchor: Solved) -> Floats:
        """[slot]: the anchor's distribution, among the states of the whole box."""
        distribution = np.zeros_like(self.live)
        own, here = matching_slots(anchor.layout.strips, self.layout.strips, self.layout.lattice.length)
        distribution[here] = anchor.distribution[own]
        return distribution

    def weights(self, distribution: Floats, noise: float) -> Floats:
        """[slot]: each state's share of its lump, by the anchor's distribution.

        A state that the anchor never visits borrows a little weight from its *twins*, the states that differ from it
        only in their regimes. `noise` is the distribution's absolute error. States less likely than that all weigh the
        same.
        """
        weights, own = np.zeros_like(self.live), distribution[self._slots]
        weights[self._slots] = own + _BORROWED * np.bincount(self._twin, own)[self._twin] + noise / len(own)
        weights[self._slots] /= np.bincount(self._lump, weights[self._slots])[self._lump]
        return weights

    def chain(self, weights: Floats, terms: list[CorrectedReward]) -> LumpedChain:
        """The lumped chain. Its rates are the weighted means of the states' rates, and its rewards those of r + Q h."""
        lumps, classes = int(np.prod(self._shape)), self._shape[2]
        rates, rewards = np.zeros((lumps, 5, classes)), np.zeros((lumps, 5, 1 + len(terms)))
        for column, per_state in enumerate([self.live, *(term.per_state for term in terms)]):
            rewards[:, STAY, column] = np.bincount(self._lump, (weights * per_state)[self._slots], lumps)
        biases = np.array([term.bias for term in terms]).reshape(len(terms), len(self.live))
        per_switch = np.array([term.per_switch for term in terms]).reshape(len(terms), *[self._shape[1]] * 2)
        per_switch *= self.layout.moves.unit
        _add_links(self.layout, self._lump_of_strip, weights, biases, per_switch, rates, rewards)
        rates[:, :, 0] += LEAK
        return LumpedChain(rates.reshape(*self._shape, 5, -1), rewards.reshape(*self._shape, 5, -1))


@summing_kernel
def _add_links(
    layout: Layout,
    lump_of: Integers,
    weights: Floats,
    biases: Floats,
    per_switch: Floats,
    rates: Floats,
    rewards: Floats,
) -> None:
    """Add each link's weighted rate to rates[lump, move, class], and its part of Q h to rewards[lump, move]."""
    control, moves, lattice, strips, links = layout
    flows = np.empty(lattice.length.max())
    for link in range(len(links.source)):
        source, target, move = links.source[link], links.target[link], links.move[link]
        line, before, after = strips.line[source], strips.mode[source], strips.mode[target]
        curve, length = moves.curve[move], np.uint64(lattice.length[line])
        users, slope = users_along(lattice, line, moves.origin[move])
        here = np.uint64(strips.start[source])
        there = np.uint64(strips.start[target] + lattice.shift[line, lattice.hop[move]])
        total = 0.0
        for point in range(length):
            flows[point] = weights[here + point] * moves.rates[curve, np.uint64(users + slope * np.int64(point))]
            total += flows[point]
        kind = STAY + moves.rise[move] + control.ordered[after] - control.ordered[before]
        rates[lump_of[source], kind, lump_of[target] % rates.shape[2]] += total
        for term in range(len(biases)):
            gain = total * per_switch[term, control.regime[before], control.regime[after]]
            for point in range(length):
                gain += flows[point] * (biases[term, there + point] - biases[term, here + point])
            rewards[lump_of[source], kind, 1 + term] += gain
