"""Revenue, as a weighted sum of other measures. Solves know no prices, so new costs need no new solve."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Floats, frozen
from ..model.network import Model
from .catalogue import Entries


def revenue_terms(model: Model) -> dict[str, dict[str, float]]:
    """For each part of the revenue: the measures that it prices, with what one unit of each earns."""
    costs, rate = model.costs, model.arrivals.rate
    terms = {
        "served": {"throughput": costs.served},
        "blocked": {"p_blocked": -costs.blocked * rate},
        "abandoned": {"p_abandoned": -costs.abandoned * rate},
        "regime": _each("p_regime", -costs.regime),
        "switch": {"switch_rate": -costs.switch},
        "holding": {"mean_users": -costs.holding},
    }
    if model.pays_for_starting:
        terms["starting"] = _each("p_paid", -costs.regime) | _each("p_regime", costs.regime)
    return terms


def _each(measure: str, prices: Floats) -> dict[str, float]:
    return {f"{measure}[{number}]": price for number, price in enumerate(prices.tolist(), start=1)}


def revenue_breakdown(model: Model, measures: Any) -> Mapping[str, float]:
    """What each part adds to the revenue, per unit of time. Payments are negative."""
    terms = revenue_terms(model).items()
    return {part: sum(price * measures[name] for name, price in prices.items()) + 0.0 for part, prices in terms}


@lru_cache(maxsize=64)
def revenue_weights(model: Model) -> Floats:
    """A weight for each entry before `p_users`."""
    entries = Entries.of(model)
    weights = np.zeros(entries.spans["p_users"].start)
    for prices in revenue_terms(model).values():
        weights[list(map(entries.index, prices))] += list(prices.values())
    return frozen(weights)
