"""All that a model's policies share, built once."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..arrays import Floats
from ..model.network import Model
from .lattice import build_lattice
from .layout import Layout, lay_out, spread, transitions
from .moves import list_moves
from .rewards import Rewards


class Operators:
    """Nodes that no user reaches are left out, which leaves the chain with one closed class."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.moves = list_moves(model, model.visited)
        self.lattice = build_lattice(model, model.visited, self.moves)
        self.rewards = Rewards(model)

    def lay_out(self, low: Sequence[int], high: Sequence[int] | None = None) -> Layout:
        """The states and links of a policy, or of the box of policies from `low` to `high`."""
        return lay_out(self.moves, self.lattice, low, low if high is None else high)

    @cached_property
    def switches_nodes_off(self) -> bool:
        return not self.model.serving[:, self.model.visited].all()

    def closed_class(self, layout: Layout) -> Floats:
        """1 at the states that the chain never leaves for good, else 0."""
        source, target, _ = transitions(layout, False)
        strips, lattice = layout.strips, self.lattice
        graph = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(strips.slots,) * 2)
        # From anywhere, arrivals fill the network, and its users can then be replaced one by one.
        # So the state with all N users at one entry node is always in the class.
        entry = int(np.argmax(self.model.arrivals.rates))
        rising = int(lattice.slope[entry] > 0)
        most = lattice.counts[strips.line, entry] + rising * lattice.slope[entry] * (lattice.length[strips.line] - 1)
        strip = int(np.argmax(most))
        full = strips.start[strip] + rising * (lattice.length[strips.line[strip]] - 1)
        live = np.zeros(strips.slots)
        live[breadth_first_order(graph, full, return_predecessors=False)] = 1
        return live

    def all_states(self, layout: Layout) -> Floats:
        """1 at every state, and 0 in the padding."""
        return spread(layout, np.ones(len(layout.strips.line)))


operators_of = lru_cache(maxsize=16)(Operators)
