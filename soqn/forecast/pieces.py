"""A goal or a requirement, taken apart into pieces whose forecasts add up to its own.

A wait is no sum of fixed rewards, since later orders change it. So it is forecast by a stand-in: the same wait if no
order were given that the box leaves open. That is then scaled to be exact at the anchor.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..chain.layout import Corners, Layout
from ..chain.operators import Operators
from ..chain.quotients import Followed, Quotients
from ..chain.rewards import Reward
from ..measures.waits import Wait
from ..tagged.distributions import Distributions
from ..tagged.rewards import BoxWaits


class Part(NamedTuple):
    """The top or the bottom of a piece. `size` sums its terms' sizes at the anchor, and `span` their ranges."""

    reward: Reward
    size: float
    span: float
    is_signed: bool


class Piece(NamedTuple):
    """weight * max(factor * top / bottom + offset, floor). Without a bottom, that is 1."""

    top: Part
    bottom: Part | None
    weight: float = 1.0
    factor: float = 1.0
    offset: float = 0.0
    floor: float = -math.inf


class Anchor(NamedTuple):
    """A solved policy."""

    distribution: Floats  # [slot of the box]
    means: Floats  # [row of `Rewards`]
    waits: Callable[[], Distributions]


class Cutter:
    """For one box, whose states `layout` holds."""

    def __init__(self, operators: Operators, box: Corners, layout: Layout) -> None:
        self._operators, self._rewards, self._box, self._layout = operators, operators.rewards, box, layout
        self._stand_ins: dict[Followed, Floats] = {}

    def pieces(self, quotients: Quotients, anchor: Anchor | None) -> list[Piece]:
        """All but the constant. Waits need an anchor."""
        pieces = []
        for divisor, (weights, followed) in quotients.sums.items():
            bottom = None if divisor is None else self._part(self._rewards.weights_of(divisor), anchor)
            if weights.any():
                pieces.append(Piece(self._part(weights, anchor), bottom))
            for each, weight in followed.items():
                assert anchor is not None
                piece = self._late(each, bottom, anchor)
                if each.outcome == "answered":  # all attempts, less the late ones and the refused
                    everyone = self._operators.model.arrivals.rate if divisor is None else 1.0
                    refused = self._part(self._rewards.weights_of(self._rewards.row("p_refused")), anchor)
                    pieces.append(Piece(refused, bottom, -weight, offset=-everyone))
                pieces.append(piece._replace(weight=-weight if each.outcome == "answered" else weight))
        for percentile, weight in quotients.percentiles.items():
            assert anchor is not None
            pieces.append(self._percentile(percentile, anchor)._replace(weight=weight))
        return pieces

    def _part(self, weights: Floats, anchor: Anchor | None) -> Part:
        size = 0.0 if anchor is None else float(np.abs(weights) @ anchor.means)
        span = float(np.abs(weights) @ self._rewards.spans)
        return Part(self._rewards.reward(self._layout, weights), size, span, bool(weights.min() < 0))

    def _late(self, followed: Followed, bottom: Part | None, anchor: Anchor) -> Piece:
        """The sum itself. For "answered", the rate of the accepted attempts that are not, as that is the small one."""
        accepted = self._part(self._rewards.weights_of(self._rewards.row("accepted")), anchor)
        if followed not in self._stand_ins:
            self._stand_ins[followed] = self._waits.reward(followed, 1)
        per_state, exact = self._stand_ins[followed], anchor.waits().sum_of(followed).value
        if followed.outcome == "answered":
            per_state, exact = np.maximum(accepted.reward.per_state - per_state, 0), max(accepted.size - exact, 0)
        size = float(anchor.distribution @ per_state)
        top = Part(accepted.reward._replace(per_state=per_state), size, float(per_state.max()), is_signed=False)
        return Piece(top, bottom, factor=exact / size if min(size, exact) > 1e-12 * accepted.size else 1.0)

    def _percentile(self, percentile: Wait, anchor: Anchor) -> Piece:
        """The anchor's percentile t moves by the change in the share beyond t, over the density there."""
        waits, outcome, beyond = anchor.waits(), percentile.outcome, 1 - percentile.argument / 100
        time = waits.measure(percentile).value
        bottom = self._part(self._rewards.weights_of(self._rewards.row("accepted")), anchor)
        step = 0.01 * (time or anchor.means[self._rewards.row("mean_time")] / bottom.size)
        here, later = (waits.share(outcome, moment).value for moment in (time, time + step))
        scale = step / math.log(here / later) if here > later > 0 else step  # in which the tail falls by a factor e
        piece = self._late(Followed(outcome, time), bottom, anchor)
        return piece._replace(factor=piece.factor * scale / beyond, offset=time - scale, floor=0.0)

    @cached_property
    def _waits(self) -> BoxWaits:
        return BoxWaits(self._operators.tables, self._box, takes_orders=False)
