"""The orders that a box leaves open: how a vector h decides them, and what deciding otherwise would lose."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..chain.layout import MAY_ORDER, MAY_STAY, SWITCH, Layout, levels_of
from ..chain.lines import WIDTH
from ..compiled import kernel, summing_kernel
from .lanes import any_positive, filled, load, store, where_greater
from .stencil import Palette, Stencil, Switches, assemble


class Regrets(NamedTuple):
    """What a rule loses, to first order, if a threshold must be at most, or at least, some value.

    Each is indexed by [threshold, value].
    """

    at_most: Floats
    at_least: Floats


class Decisions:
    """A layout's generator (or its transpose) as `stencil` and `rates`, which `decide` rewrites in place."""

    def __init__(self, layout: Layout, palette: Palette, transposed: bool) -> None:
        self._layout, self._shared = layout, len(palette.rates)
        self.stencil, self._switches = assemble(layout, palette, transposed)
        self._all_rates = np.concatenate([palette.rates, np.empty(WIDTH * len(self._switches.run))])
        self.rates = self._all_rates[: self._shared]

    def decide(self, bias: Floats, per_switch: Floats) -> None:
        """Give each open order where that leads to more bias plus reward. `per_switch` is by pair of regimes."""
        used = _decide(self.stencil, self._switches, self._all_rates, self._shared, bias, per_switch.ravel())
        self.rates = self._all_rates[:used]

    def switch_rewards(self, per_switch: Floats) -> Floats:
        """[slot]: the sum of rate times reward over the switches that are made from each state."""
        return _switch_rewards(self.stencil, self._switches, self.rates, per_switch.ravel(), self._layout.strips.slots)

    def regrets(self, distribution: Floats, bias: Floats, per_switch: Floats, limit: int) -> Regrets:
        """Under the distribution of the rule that `bias` decides. Thresholds lie below `limit`."""
        layout, links = self._layout, self._layout.links
        advantages = _advantages(
            self._switches, self._all_rates, distribution, bias, per_switch.ravel(), len(links.kind)
        )
        is_open = np.flatnonzero(links.kind == MAY_ORDER)
        advantages, strip = advantages[:, is_open], links.source[is_open]
        upward = layout.moves.rise[links.move[is_open]] > 0
        regime, level = layout.control.ordered[layout.strips.mode[strip]], levels_of(layout)[strip]
        # An upper threshold of at least n stays at a rise to n. A lower one gives its order at a fall to n.
        levels, thresholds = limit + 1, 2 * len(per_switch) - 2
        place = np.where(upward, (2 * regime + 1) * levels + level + 1, (2 * regime - 2) * levels + level - 1)
        wants_high, wants_low = (
            np.bincount(place, weights, thresholds * levels).reshape(-1, levels).astype(float)
            for weights in np.where(upward, advantages, advantages[::-1])
        )
        return Regrets(np.cumsum(wants_high[:, :0:-1], axis=1)[:, ::-1], np.cumsum(wants_low[:, :-1], axis=1))


@kernel
def _decide(stencil: Stencil, switches: Switches, rates: Floats, used: int, bias: Floats, per_switch: Floats) -> int:
    """Keep each open entry's rate in the lanes where it is the better of its pair, and make it 0 in the others.

    An entry whose lanes disagree gets a run of its own in `rates`, from `used` on. Returns the new `used`.
    """
    for index in range(len(switches.kind)):
        kind, run = switches.kind[index], switches.run[index]
        if kind == SWITCH:
            continue
        rate, if_ordered = (
            load(rates, run),
            load(bias, switches.order[index]) + filled(per_switch[switches.pair[index]]),
        )
        ordering = where_greater(if_ordered, load(bias, switches.stay[index]), rate)
        kept, dropped = (ordering, rate - ordering) if kind == MAY_ORDER else (rate - ordering, ordering)
        is_mixed = any_positive(kept) & any_positive(dropped)
        store(rates, used, kept)
        stencil.runs[switches.entry[index]] = used if is_mixed else run * any_positive(kept)
        used += WIDTH * is_mixed
    return used


@kernel
def _switch_rewards(stencil: Stencil, switches: Switches, rates: Floats, per_switch: Floats, slots: int) -> Floats:
    total = np.zeros(slots)
    for index in range(len(switches.kind)):
        run, source = stencil.runs[switches.entry[index]], switches.source[index]
        if run and switches.kind[index] != MAY_STAY:
            store(total, source, load(total, source) + filled(per_switch[switches.pair[index]]) * load(rates, run))
    return total


@summing_kernel
def _advantages(
    switches: Switches, rates: Floats, distribution: Floats, bias: Floats, per_switch: Floats, links: int
) -> Floats:
    """For each open link, what its states gain by staying (first row) and by ordering (second), per unit of time."""
    advantages = np.zeros((2, links))
    for index in range(len(switches.kind)):
        if switches.kind[index] == MAY_ORDER:
            run, source, stay, order = (
                switches.run[index],
                switches.source[index],
                switches.stay[index],
                switches.order[index],
            )
            staying = ordering = 0.0
            for lane in range(np.uint32(WIDTH)):
                gain = bias[order + lane] + per_switch[switches.pair[index]] - bias[stay + lane]
                flow = rates[run + lane] * distribution[source + lane]
                staying, ordering = staying + flow * max(-gain, 0.0), ordering + flow * max(gain, 0.0)
            advantages[0, switches.link[index]] += staying
            advantages[1, switches.link[index]] += ordering
    return advantages
