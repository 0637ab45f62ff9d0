"""The switches that a box leaves open: how a vector h decides them, and what deciding otherwise would lose."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..chain.layout import MAY_STAY, MAY_SWITCH, SWITCHES, Layout
from ..chain.lines import WIDTH
from ..compiled import kernel
from .stencil import Stencil, Switches


class Regrets(NamedTuple):
    """What a rule loses, to first order, if a threshold must be at most, or at least, some value.

    Each is indexed by [threshold, value].
    """

    at_most: Floats
    at_least: Floats


@kernel
def decide(
    stencil: Stencil, switches: Switches, rates: Floats, used: int, bias: Floats, per_switch: float
) -> tuple[Floats, int]:
    """Send each open move to the better of its two targets. Returns each state's rate of switches, and `used`.

    An entry whose lanes disagree gets a run of its own in `rates`, from `used` on.
    """
    switching = np.zeros(len(bias))
    for index, kind in enumerate(switches.kind):
        run, source = switches.run[index], switches.source[index]
        stay, switch = switches.stay[index], switches.switch[index]
        any_kept = any_dropped = False
        for lane in range(WIDTH):
            rate = rates[run + lane]
            wins = bias[switch + lane] + per_switch > bias[stay + lane]
            kept = kind == SWITCHES or wins == (kind == MAY_SWITCH)
            rates[used + lane] = rate * kept
            switching[source + lane] += rate * (kept and kind != MAY_STAY)
            any_kept |= rate > 0 and kept
            any_dropped |= rate > 0 and not kept
        is_mixed = any_kept and any_dropped
        stencil.runs[switches.entry[index]] = used if is_mixed else run * any_kept
        used += WIDTH * is_mixed
    return switching, used


def regrets_of(
    layout: Layout, switches: Switches, rates: Floats, distribution: Floats, bias: Floats, per_switch: float
) -> Regrets:
    """For the generator's own switches, under the distribution of the rule that `bias` decides."""
    regimes, _, levels = layout.moves.rates.shape
    may = Switches(*(field[switches.kind == MAY_SWITCH] for field in switches))
    advantages = _advantages(may, rates, distribution, bias, per_switch)
    strip = np.searchsorted(layout.strips.start, may.source, "right") - 1
    regime, level = layout.strips.regime[strip], layout.lattice.level[layout.strips.line[strip]]
    upward = may.switch > may.source  # strips are sorted by front, and an arrival leads to a later one
    # An upper threshold of at least n stays at an arrival to n users. A lower one switches at a departure to n.
    place = np.where(upward, (2 * regime + 1) * levels + level + 1, (2 * regime - 2) * levels + level - 1)
    wants_high, wants_low = (
        np.bincount(place, weights, (2 * regimes - 2) * levels).reshape(-1, levels).astype(float)
        for weights in np.where(upward, advantages, advantages[::-1])
    )
    return Regrets(np.cumsum(wants_high[:, :0:-1], axis=1)[:, ::-1], np.cumsum(wants_low[:, :-1], axis=1))


@kernel
def _advantages(switches: Switches, rates: Floats, distribution: Floats, bias: Floats, per_switch: float) -> Floats:
    """For each entry, what its lanes gain by staying (first row) and by switching (second), per unit of time."""
    advantages = np.zeros((2, len(switches.run)))
    for index, run in enumerate(switches.run):
        for lane in range(WIDTH):
            gain = bias[switches.switch[index] + lane] + per_switch - bias[switches.stay[index] + lane]
            advantages[int(gain > 0), index] += (
                abs(gain) * rates[run + lane] * distribution[switches.source[index] + lane]
            )
    return advantages
