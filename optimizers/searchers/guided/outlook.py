"""Builds the landscapes of one model: the whole of it, or one choice from its menu of regimes."""

import numpy as np

from soqn.chain.fit import fits
from soqn.chain.operators import operators_of
from soqn.chain.tables import Tables, tables_of
from soqn.forecast.forecasting import Forecaster
from soqn.forecast.lumping import is_its_own_lumping
from soqn.model.cut import Cut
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
        self._model = chosen_model(problem.objective.model, choice or None)
        self._measures = [problem.name, *(limit.measure for limit in limits)]
        signs = [problem.sign, *(limit.sign for limit in limits)]
        self._aim = Aim(np.array(signs, dtype=float), np.array([0.0, *(limit.limit for limit in limits)]))
        self.trust = problem.space.capacity  # how far from its anchor a forecast is believed
        self._forecasters: dict[tuple[Tables, Box], Forecaster] = {}
        self._landscapes: dict[Policy | None, Landscape] = {}
        tables = tables_of(self._model)
        is_whole = not tables.cut.sizes() and fits(tables, self._whole.low, self._whole.high)
        self.is_exact = is_whole and is_its_own_lumping(tables)

    def landscape(self, anchor: Policy) -> Landscape:
        """Around a policy, which must have been evaluated unless the outlook is exact."""
        key = None if self.is_exact else anchor
        if key not in self._landscapes:
            if self.is_exact:
                box, forecast = self._whole, self._forecaster(tables_of(self._model), self._whole).forecast(None)
            else:
                solved, thresholds = self._insight.measures_of(anchor), anchor[len(self._choice) :]
                tables = tables_of(self._model, Cut(**solved.cut))
                box = self._box_around(tables, thresholds)
                forecast = self._forecaster(tables, box).forecast(thresholds, solved.method)
            self._landscapes[key] = Landscape(forecast, self._aim, self._choice, box, self._insight)
        return self._landscapes[key]

    def _forecaster(self, tables: Tables, box: Box) -> Forecaster:
        """Only the latest is kept, as it holds vectors over all states."""
        if (tables, box) not in self._forecasters:
            forecaster = Forecaster(operators_of(tables), (box.low, box.high), self._measures, self._insight.pause)
            self._forecasters = {(tables, box): forecaster}
        return self._forecasters[tables, box]

    def _box_around(self, tables: Tables, anchor: Thresholds) -> Box:
        """All thresholds within twice the reach of the anchor's, or as near as the memory demands."""
        whole, radius = self._whole, 2 * self._insight.space.reach
        while True:
            low = tuple(max(least, threshold - radius) for least, threshold in zip(whole.low, anchor, strict=True))
            high = tuple(min(most, threshold + radius) for most, threshold in zip(whole.high, anchor, strict=True))
            if radius <= 1 or fits(tables, low, high, copies=2):
                return Box(low, high, whole.ordering)
            radius //= 2
