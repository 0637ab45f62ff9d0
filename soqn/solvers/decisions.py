"""The orders that a box leaves open: how a vector h decides them, and what deciding otherwise would lose."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..chain.layout import MAY_ORDER, MAY_STAY, SWITCH, Layout, levels_of, regimes_of
from ..chain.lines import WIDTH
from ..compiled import kernel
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
        links = self._switches.link
        self._kind = layout.links.kind[links]
        self._regimes = regimes_of(layout, links + (self._kind == MAY_STAY))  # were the order given

    def decide(self, bias: Floats, per_switch: Floats) -> None:
        """Give each open order where that leads to more bias plus reward. `per_switch` is by pair of regimes."""
        rewards = per_switch[self._regimes]
        used = _decide(self.stencil, self._switches, self._kind, self._all_rates, self._shared, bias, rewards)
        self.rates = self._all_rates[:used]

    def switch_rewards(self, per_switch: Floats) -> Floats:
        """[slot]: the sum of rate times reward over the switches that are made from each state."""
        rewards = per_switch[self._regimes] * (self._kind != MAY_STAY)
        return _switch_rewards(self.stencil, self._switches, self.rates, rewards, self._layout.strips.slots)

    def regrets(self, distribution: Floats, bias: Floats, per_switch: Floats, limit: int) -> Regrets:
        """Under the distribution of the rule that `bias` decides. Thresholds lie below `limit`."""
        layout, is_open = self._layout, self._kind == MAY_ORDER
        may = Switches(*(field[is_open] for field in self._switches))
        advantages = _advantages(may, self._all_rates, distribution, bias, per_switch[self._regimes][is_open])
        strip, upward = layout.links.source[may.link], layout.moves.rise[layout.links.move[may.link]] > 0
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
def _decide(
    stencil: Stencil, switches: Switches, kinds: Integers, rates: Floats, used: int, bias: Floats, rewards: Floats
) -> int:
    """Keep each open entry's rate in the lanes where it is the better of its pair, and make it 0 in the others.

    An entry whose lanes disagree gets a run of its own in `rates`, from `used` on. Returns the new `used`.
    """
    for index, kind in enumerate(kinds):
        if kind == SWITCH:
            continue
        run, stay, order = switches.run[index], switches.stay[index], switches.order[index]
        any_kept = any_dropped = False
        for lane in range(WIDTH):
            rate = rates[run + lane]
            kept = (bias[order + lane] + rewards[index] > bias[stay + lane]) == (kind == MAY_ORDER)
            rates[used + lane] = rate * kept
            any_kept |= rate > 0 and kept
            any_dropped |= rate > 0 and not kept
        is_mixed = any_kept and any_dropped
        stencil.runs[switches.entry[index]] = used if is_mixed else run * any_kept
        used += WIDTH * is_mixed
    return used


@kernel
def _switch_rewards(stencil: Stencil, switches: Switches, rates: Floats, rewards: Floats, slots: int) -> Floats:
    total = np.zeros(slots)
    for index, reward in enumerate(rewards):
        run, source = np.uint64(stencil.runs[switches.entry[index]]), np.uint64(switches.source[index])
        for lane in range(np.uint64(WIDTH if reward and run else 0)):
            total[source + lane] += reward * rates[run + lane]
    return total


@kernel
def _advantages(switches: Switches, rates: Floats, distribution: Floats, bias: Floats, rewards: Floats) -> Floats:
    """For each entry, what its lanes gain by staying (first row) and by ordering (second), per unit of time."""
    advantages = np.zeros((2, len(switches.run)))
    for index, run in enumerate(switches.run):
        for lane in range(WIDTH):
            gain = bias[switches.order[index] + lane] + rewards[index] - bias[switches.stay[index] + lane]
            advantages[int(gain > 0), index] += (
                abs(gain) * rates[run + lane] * distribution[switches.source[index] + lane]
            )
    return advantages
