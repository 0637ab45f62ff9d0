"""An upper bound over a box for one or more scenarios, from a bound for each.

Each scenario's relaxation may pick its own rule. So the mean, or the worst, of their bounds holds for a shared policy.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..chain.layout import Corners
from ..scenarios import Scenarios
from .bounds import Bound, BoxBounds
from .decisions import Regrets


class JointBound(NamedTuple):
    """The first four mean what they do in `Bound`. `parts` lets a part of the box start where this one ended."""

    gain: float
    goal_rounding: float
    tight: bool
    regrets: Regrets | None
    parts: tuple[Bound, ...]

    def with_biases_of(self, other: "JointBound") -> "JointBound":
        pairs = zip(self.parts, other.parts, strict=True)
        return self._replace(parts=tuple(own._replace(biases=given.biases) for own, given in pairs))

    def bytes_beyond(self, other: "JointBound") -> int:
        """Those of the biases that it doesn't share with the other."""
        pairs = zip(self.parts, other.parts, strict=True)
        return sum(own.biases.rows.nbytes for own, given in pairs if own.biases is not given.biases)


class JointBounds:
    def __init__(self, scenarios: Scenarios, each: Sequence[BoxBounds]) -> None:
        self._scenarios, self.each = scenarios, each
        self.least_gain = min(bounds.least_gain for bounds in each)  # see `BoxBounds.least_gain`

    def tighten(self, box: Corners, cutoff: float, start: JointBound | None, give_up: Callable[[], bool]) -> JointBound:
        """Like `BoxBounds.tighten`. Each scenario in turn tries to lower its own bound by all that is needed."""
        parts = dict(enumerate(start.parts if start else ()))
        gains = [parts[place].gain if start else math.inf for place in range(len(self.each))]
        ceiling = math.inf
        for place, bounds in enumerate(self.each):
            own_cutoff = max(self._cutoff_of(place, cutoff, gains), bounds.least_gain)
            parts[place] = bounds.tighten(box, own_cutoff, start.parts[place] if start else None, give_up)
            gains[place] = parts[place].gain
            if gains[place] <= own_cutoff:
                is_infeasible = len(self.each) > 1 and gains[place] <= bounds.least_gain
                ceiling = min(ceiling, self.least_gain if is_infeasible else cutoff)
                if start:
                    break
        gain, every = min(self._scenarios.combined(gains, "maximize"), ceiling), tuple(parts.values())
        regrets = self._regrets(every, gain, cutoff) if gain > cutoff else None
        is_tight = len(every) == 1 and every[0].tight  # else its rule would know which scenario it is in
        return JointBound(gain, max(part.goal_rounding for part in every), is_tight, regrets, every)

    def _cutoff_of(self, place: int, cutoff: float, gains: list[float]) -> float:
        """The bound of this scenario at which the joint one reaches `cutoff`, given the others."""
        if self._scenarios.worst:
            return cutoff
        weight = self._scenarios.weights[place]
        others = self._scenarios.combined([*gains[:place], 0.0, *gains[place + 1 :]], "maximize")
        return (cutoff - others) / weight if weight else -math.inf

    def _regrets(self, parts: Sequence[Bound], gain: float, cutoff: float) -> Regrets | None:
        """Each scenario's count by how much they would close of the joint gap. A box of one policy has none."""
        regrets = [part.regrets for part in parts if part.regrets]
        if len(regrets) < len(parts):
            return None
        weights = self._scenarios.weights
        if self._scenarios.worst:
            weights = tuple((gain - cutoff) / (part.gain - cutoff) for part in parts)
        return Regrets(*np.einsum("s,s...->...", weights, np.array(regrets)))
