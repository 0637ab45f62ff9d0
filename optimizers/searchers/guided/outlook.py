"""Builds the landscapes of one model: the whole of it, or one choice from its menu of regimes."""

import numpy as np

from soqn.chain.fit import fits
from soqn.chain.operators import operators_of
from soqn.chain.tables import tables_of
from soqn.forecast.forecasting import Forecaster
from soqn.forecast.lumping import is_its_own_lumping
from soqn.objective import chosen_model
from soqn.policy import Thresholds

from ...spaces.box import Box
from ...spaces.space import Policy
from ..base import Insight
from .descent import Aim
from .landscape import Landscape


class Outlook:
    """If `is_exact`, the lumped chain is the model's own, and one landscape serves for every anchor."""

    def __init__(self, insight: Insight, choice: tuple[int, ...]) -> None:
        """`choice` holds the regimes chosen from a menu, and is empty without one."""
        problem, limits = insight.problem, insight.problem.requirements
        self._insight, self._choice, self._whole = insight, choice, problem.space.box
        self._tables = tables_of(chosen_model(problem.objective.model, choice or None))
        self._measures = [problem.name, *(limit.measure for limit in limits)]
        signs = [problem.sign, *(limit.sign for limit in limits)]
        self._aim = Aim(np.array(signs, dtype=float), np.array([0.0, *(limit.limit for limit in limits)]))
        self._forecasters: dict[Box, Forecaster] = {}
        self._landscapes: dict[Policy | None, Landscape] = {}
        self.is_exact = is_its_own_lumping(self._tables) and fits(self._tables, self._whole.low, self._whole.high)

    def landscape(self, anchor: Policy) -> Landscape:
        """Around a policy, which must have been evaluated unless the outlook is exact."""
        key, insight, thresholds = None if self.is_exact else anchor, self._insight, anchor[len(self._choice) :]
        if key not in self._landscapes:
            box = self._whole if self.is_exact else self._box_around(thresholds)
            if box not in self._forecasters:  # only the latest is kept, as it holds vectors over all states
                operators = operators_of(self._tables)
                self._forecasters = {box: Forecaster(operators, (box.low, box.high), self._measures, insight.pause)}
            forecaster = self._forecasters[box]
            forecast = forecaster.forecast(thresholds, insight.method_of(key)) if key else forecaster.forecast(None)
            self._landscapes[key] = Landscape(forecast, self._aim, self._choice, box, insight)
        return self._landscapes[key]

    def _box_around(self, anchor: Thresholds) -> Box:
        """All thresholds within twice the reach of the anchor's, or as near as the memory demands."""
        whole, radius = self._whole, 2 * self._insight.space.reach
        while True:
            low = tuple(max(least, threshold - radius) for least, threshold in zip(whole.low, anchor, strict=True))
            high = tuple(min(most, threshold + radius) for most, threshold in zip(whole.high, anchor, strict=True))
            if radius <= 1 or fits(self._tables, low, high, copies=2):
                return Box(low, high, whole.ordering)
            radius //= 2
