"""Solves a model whose room or orbit is infinite, by cutting it off where the rest no longer shows in any measure.

A user who would pass the cut is dropped, and counts as neither blocked nor abandoned. The error that this leaves in a
measure is about proportional to the *spill*: the size of the cut times the flow of such users. So after two solves,
with the spills a and then b,

    the second one's error is about b / (a - b) times the measure's change.

Twice that is added to its error bound. While that shows in any measure, the cut moves on, as far as is needed if the
spill keeps falling at the same pace.
"""

import math

import numpy as np

from ..arrays import Floats
from ..chain.fit import require_fit
from ..chain.tables import tables_of
from ..measures.catalogue import Entries
from ..measures.readings import Readings
from ..model.network import Model
from ..policy import Thresholds
from .stability import require_stable
from .stationary import Solved, solve

_SETTLED = 1e-7  # of each measure
_NEGLIGIBLE = 1e-3  # of the flow past one cut, beside that past the other
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 4.0


def solve_model(model: Model, thresholds: Thresholds, method: str) -> Solved:
    """Solve one policy of any model. The thresholds must have been checked, and the first cut must fit in memory."""
    require_stable(model, thresholds)
    solved, growth = solve(tables_of(model), thresholds, method), 2.0
    while solved.readings.cut.sizes():
        before, flows = solved, solved.overflow.sum(axis=0)
        cut = before.readings.cut.moved_on(model, np.where(flows >= _NEGLIGIBLE * flows.max(), growth, 1))
        require_fit(tables := tables_of(model, cut), thresholds)
        solved = solve(tables, thresholds, method)
        (spill_before, doubt_before), (spill, doubt) = _spill(before), _spill(solved)
        fall = spill / (spill_before - doubt_before) if spill_before > doubt_before else 1.0
        # A spill too small to see may not have fallen, so all of the change is then taken for error.
        share = 2 * fall / (1 - fall) if fall < 0.5 else 1.0 if spill <= doubt else math.inf
        errors, excess = _errors(before.readings, solved.readings, share, len(Entries.of(model).names))
        if excess <= 1:
            return solved._replace(readings=solved.readings._replace(errors=errors))
        steps = math.log(4 * excess) / -math.log(fall) if 0 < fall < 0.5 else math.inf  # each as long as the last
        growth = min(max(1 + steps * (1 - 1 / growth), _LEAST_GROWTH), _MOST_GROWTH)
    return solved


def _spill(solved: Solved) -> Floats:
    """The spill, and its error bound."""
    return np.asarray(solved.overflow @ [size or 0 for size in solved.readings.cut])


def _errors(old: Readings, new: Readings, share: float, named: int) -> tuple[Floats, float]:
    """The error bounds with that share of each change added, and by what factor the worst named entry is too wide."""
    if math.isinf(share):
        return new.errors, math.inf
    with np.errstate(all="ignore"):
        left = np.nan_to_num(share * np.abs(new.values - old.values) * np.isfinite(old.errors))
        excess = np.nan_to_num(left / (_SETTLED * new.values + share * old.errors + new.errors))
    return new.errors + left, float(excess[:named].max())
