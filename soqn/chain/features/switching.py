"""How the regime in effect follows the regime ordered: at once, or after an Erlang delay.

Band b lies between the regimes b and b + 1. Each band between the regime in effect and the regime ordered has been
crossed on order but not yet in effect, and the column `ticks_left` counts down its stages. One clock ticks for all.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from ...arrays import Floats, Integers
from ..events import Events, new_events
from ..modes import Columns, Modes, with_each
from .base import Feature, Growth


class Switches(Feature):
    def growth(self) -> Growth | None:
        if not self.model.has_delays:
            return None
        switching, regimes = self.model.switching, self.model.regimes
        pending = comb(regimes + switching.stages, regimes - 1) - regimes  # modes in which one direction is under way
        directions = bool(switching.up_delay) + bool(switching.down_delay)
        cause = f"The delay (switching.stages = {switching.stages:,})"
        return Growth(cause, 1 + (directions * pending + regimes - 1) // regimes, 1, "switching.stages")

    def columns(self) -> Columns:
        return {"ticks_left": (self.model.regimes - 1 if self.model.has_delays else 0,)}

    def extend(self, modes: Modes) -> Modes:
        """Add a mode for each regime that can be on order, and for each way in which its bands can have ticks left."""
        tables, regimes = [modes], range(self.model.regimes if self.model.has_delays else 0)
        for regime in regimes:
            for ordered in regimes:
                if self._delay(np.array(ordered - regime)):
                    # The band next to the regime in effect was ordered first, so it has the fewest ticks left.
                    bands = range(regime, ordered) if ordered > regime else range(regime - 1, ordered - 1, -1)
                    counts = list(combinations_with_replacement(range(1, self.model.switching.stages + 1), len(bands)))
                    ticks_left = np.zeros((len(counts), len(regimes) - 1))
                    ticks_left[:, bands] = counts
                    tables.append(with_each(modes[modes["regime"] == regime], ticks_left=ticks_left, ordered=ordered))
        return np.concatenate(tables)

    def events(self, modes: Modes) -> Iterator[Events]:
        """The clock ticks at the rate stages / delay. Each band whose last tick this is takes effect."""
        delay = self._delay(modes["ordered"] - modes["regime"])
        ticks = new_events(modes, np.divide(self.model.switching.stages, delay, where=delay > 0, out=0 * delay))
        after = ticks["after"]
        after["regime"] += np.sign(after["ordered"] - after["regime"]) * (after["ticks_left"] == 1).sum(axis=1)
        after["ticks_left"] -= after["ticks_left"] > 0
        yield ticks

    def settle(self, modes: Modes) -> None:
        """A band that is crossed anew gets all its stages, and one that is crossed back is called off."""
        ordered, regime, ticks_left = modes["ordered"], modes["regime"], modes["ticks_left"]
        regime[:] = np.where(self._delay(ordered - regime) > 0, regime, ordered)
        band = np.arange(ticks_left.shape[1])
        is_pending = (np.minimum(ordered, regime)[:, None] <= band) & (band < np.maximum(ordered, regime)[:, None])
        if is_pending.size:
            ticks_left[:] = is_pending * np.where(ticks_left > 0, ticks_left, self.model.switching.stages)

    def occupancies(self, modes: Modes) -> dict[str, Floats]:
        paid = np.maximum(modes["ordered"] * self.model.switching.pay_while_starting, modes["regime"])
        return {f"p_paid[{regime + 1}]": (paid == regime) * 1.0 for regime in range(self.model.regimes)}

    def describe(self, modes: Modes) -> dict[str, Integers]:
        bands = {f"ticks_left_{band}": ticks for band, ticks in enumerate(modes["ticks_left"].T, start=1)}
        return {"ordered": modes["ordered"] + 1, **bands} if bands else {}

    def _delay(self, lead: Integers) -> Floats:
        """The mean delay where the regime ordered is `lead` above the regime in effect."""
        return np.asarray((lead > 0) * self.model.switching.up_delay + (lead < 0) * self.model.switching.down_delay)
