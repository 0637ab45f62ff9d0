"""A model, compiled to tables. All that comes later reads these, and knows no feature by name.

Events keep their meaning, which rewards need. Solvers need only where an event leads and how fast, so events with
the same effect are merged into one *move*. A state's *level* is what the thresholds look at: the users in the network
and those queued outside it. Where a move changes the level, the thresholds may order another regime.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..model.cut import Cut
from ..model.network import Model
from .events import OUTSIDE, WHEN_FULL, Events, joined, rate_curves
from .features import Feature, features_of
from .modes import Modes, plain_modes, rows_of


class Control(NamedTuple):
    """What the layout must know of each mode: at which levels it exists, and which mode an order turns it into.

    Each array is indexed by mode. modes.py explains the fields that are columns of the modes.
    """

    ordered: Integers
    regime: Integers
    queued: Integers
    away: Integers
    fewest: Integers  # users in the network
    started: Integers  # [mode, node]
    raised: Integers  # the mode after the next higher regime is ordered, or -1 in the last
    lowered: Integers  # likewise for the next lower one


class Moves(NamedTuple):
    """The moves of a model. With n users at its origin, move m has the rate unit * rates[curve[m], n]."""

    first_of_mode: Integers  # the moves are sorted by the mode that they start in
    origin: Integers
    destination: Integers
    next_mode: Integers
    only_when_full: Flags
    rise: Integers  # of the level: -1, 0 or 1
    curve: Integers  # a row of `rates`, which moves may share
    rates: Floats  # [curve, users at the origin], in multiples of `unit`
    unit: float  # a power of two near the largest rate, which keeps single precision in range


class Tables:
    """Each table is built when it is first read, so that counting the states of a huge model costs little."""

    def __init__(self, model: Model, features: Sequence[Feature], cut: Cut) -> None:
        self.model, self.features, self.cut = model, features, cut
        self.growths = [growth for feature in self.features if (growth := feature.growth())]

    @cached_property
    def modes(self) -> Modes:
        """The table of modes, sorted so that states which the chain moves between most often lie close in memory."""
        model = self.model
        columns = {name: shape for feature in self.features for name, shape in feature.columns().items()}
        modes = plain_modes(model.arrivals.phases, model.regimes, model.nodes, columns)
        for feature in self.features:
            modes = feature.extend(modes)
        return modes[np.lexsort([modes[name] for name in ("regime", "ordered", "phase", "queued", "away")])]

    @cached_property
    def fewest_users(self) -> Integers:
        """[mode]: the fewest users that the network can hold in it."""
        full = min(self.model.capacity, 2**62)  # a larger model is only counted, and refused
        return np.where(self.modes["queued"] > 0, full, self.modes["started"].sum(axis=1, dtype=np.int64))

    @cached_property
    def events(self) -> Events:
        """The table of events. Each feature first adds its own, and then rewrites those of all."""
        events = joined([table for feature in self.features for table in feature.events(self.modes)])
        for feature in self.features:
            events = feature.rewrite(self.modes, events)
        self._settle(events["after"])
        is_possible = events["after"]["started"].sum(axis=1) <= self.model.capacity
        return np.asarray(events[is_possible & (events["rate"] > 0) & (events["reach"] > events["skipped"])])

    @cached_property
    def control(self) -> Control:
        columns = (self.modes[name] for name in ("ordered", "regime", "queued", "away"))
        every = *columns, self.fewest_users, self.modes["started"], self._reordered(1), self._reordered(-1)
        return Control(*(np.array(column, dtype=np.int64, order="C") for column in every))

    def events_at(self, nodes: Flags) -> Events:
        """The events whose origin and destination are among the flagged nodes, or outside."""
        is_kept = np.append(nodes, True)  # OUTSIDE is the last entry
        return np.asarray(self.events[is_kept[self.events["origin"]] & is_kept[self.events["destination"]]])

    def moves(self, events: Events, merged: bool = True) -> Moves:
        """The moves of these events. Events with the same effect become one move, and those with no effect are dropped.

        With merged=False, move i is event i instead, and the events must be sorted by mode.
        """
        next_mode = rows_of(self.modes, events["after"])
        assert next_mode.min() >= 0, "an event leads to a mode that no feature has listed"
        has_effect = (next_mode != events["mode"]) | (events["origin"] != events["destination"])
        if merged and has_effect.any():  # a chain of one state keeps its moves, so that no table is empty
            events, next_mode = events[has_effect], next_mode[has_effect]
        effects = [events["mode"], events["origin"], events["destination"], next_mode, events["when"] == WHEN_FULL]
        effects, move_of_event = distinct_rows(effects) if merged else (effects, np.arange(len(events)))
        mode, origin, destination, next_mode, when_full = map(np.ascontiguousarray, effects)

        curve, rates = _summed_curves(events, move_of_event, self.model.capacity)
        unit = 2.0 ** int(np.frexp(rates.max())[1])
        queued = self.control.queued
        rise = queued[next_mode] - queued[mode] + (destination != OUTSIDE) - (origin != OUTSIDE)
        first_of_mode = np.searchsorted(mode, np.arange(len(self.modes) + 1))
        return Moves(first_of_mode, origin, destination, next_mode, when_full, rise, curve, rates / unit, unit)

    def _reordered(self, step: int) -> Integers:
        """[mode]: the mode that follows when the regime ordered changes by `step`, or -1 if there is no such regime."""
        after = self.modes.copy()
        after["ordered"] = np.clip(after["ordered"] + step, 0, self.model.regimes - 1)
        self._settle(after)
        return np.where(after["ordered"] == self.modes["ordered"], -1, rows_of(self.modes, after))

    def _settle(self, modes: Modes) -> None:
        for feature in self.features:
            feature.settle(modes)


def tables_of(model: Model, cut: Cut | None = None) -> Tables:
    """The model's tables, cached. An infinite room or orbit ends at `cut`, by default where a solve first tries."""
    return _shared_tables(model, cut or Cut.first(model))


@lru_cache(maxsize=16)
def _shared_tables(model: Model, cut: Cut) -> Tables:
    return Tables(model, features_of(model, cut), cut)


def distinct_rows(columns: Sequence[Events]) -> tuple[list[Events], Integers]:
    """The distinct rows of a table, as sorted columns, and the place of each given row among them."""
    order = np.lexsort(columns[::-1])
    is_new = np.arange(len(order)) == 0
    for column in columns:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    place = np.empty(len(order), dtype=np.int64)
    place[order] = np.cumsum(is_new) - 1
    return [column[order[is_new]] for column in columns], place


def _summed_curves(events: Events, move_of_event: Integers, capacity: int) -> tuple[Integers, Floats]:
    """`Moves.curve` and `Moves.rates`: rates[curve[m], n] sums the rates of move m's events with n users at the origin.

    A *ramp* is one event's rate as a function of n. Moves with the same ramps share a curve, so the curves stay few
    however many modes there are.
    """
    _, ramp = distinct_rows([events["origin"], events["rate"], events["skipped"], events["reach"]])
    order = np.lexsort([ramp, move_of_event])
    move = move_of_event[order]
    position = np.arange(len(order)) - np.searchsorted(move, move)
    ramps_of_move = np.full((position.max() + 1, move[-1] + 1), -1)
    ramps_of_move[position, move] = ramp[order]
    ramps_of_curve, curve = distinct_rows(list(ramps_of_move))
    rates = rate_curves(events[np.unique(ramp, return_index=True)[1]], np.arange(capacity + 1))
    rates = np.vstack([rates, np.zeros(capacity + 1)])  # for the -1 that pads a move with fewer events
    return curve, np.asarray(sum(rates[ramps] for ramps in ramps_of_curve))
