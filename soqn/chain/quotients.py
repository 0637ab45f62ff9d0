"""Any formula of measures as long-run sums and their ratios, which is the form that bounds and forecasts need."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..measures.formulas import Formula
from ..measures.revenue import revenue_weights
from ..measures.waits import Outcome, Wait
from .rewards import Rewards


class Followed(NamedTuple):
    """The rate of accepted attempts with this outcome at that time. With an infinite time, the sum of their waits."""

    outcome: Outcome
    time: float


class Sum(NamedTuple):
    """A weight for each row of `Rewards`, and for some sums that need the second chain."""

    weights: Floats
    followed: dict[Followed, float]

    def times(self, factor: float) -> "Sum":
        return Sum(factor * self.weights, {each: factor * weight for each, weight in self.followed.items()})

    def plus(self, weights: Floats) -> "Sum":
        return Sum(self.weights + weights, self.followed)


class Quotients(NamedTuple):
    """The constant, plus each sum over the row that is its key, plus the percentiles, which are no sums.

    The key None stands for no divisor.
    """

    sums: dict[int | None, Sum]
    percentiles: dict[Wait, float]
    constant: float


def quotients_of(rewards: Rewards, formula: Formula) -> Quotients:
    """For a formula whose terms have been checked."""
    quotients = Quotients({}, {}, formula.constant)

    def sum_over(divisor: int | None) -> Sum:
        return quotients.sums.setdefault(divisor, Sum(np.zeros(rewards.size), {}))

    for term, weight in formula.weights.items():
        if term == "revenue":
            prices = revenue_weights(rewards.model)
            sum_over(None).weights[: len(prices)] += weight * prices
        elif isinstance(term, str):
            sum_over(rewards.divisor_of(rewards.row(term))).weights[rewards.row(term)] += weight
        elif isinstance(term, Wait) and term.is_percentile:
            quotients.percentiles[term] = weight
        elif isinstance(term, Wait):
            followed, divisor = as_quotient(rewards, term)
            if divisor == rewards.row("arrival_rate") and not rewards.model.has_varying_demand:
                sum_over(None).followed[followed] = weight / rewards.model.arrivals.rate
            else:
                sum_over(divisor).followed[followed] = weight
    return quotients


def as_quotient(rewards: Rewards, wait: Wait) -> tuple[Followed, int]:
    """The sum, and the row that divides it. Not for a percentile."""
    if wait.measure == "service_level":
        return Followed("answered", wait.argument), rewards.row("attempts" if rewards.model.orbit else "arrival_rate")
    return Followed("waiting", math.inf if wait.measure == "mean_wait" else 0.0), rewards.row("accepted")


def limit_as_quotients(rewards: Rewards, formula: Formula, limit: float) -> tuple[Quotients, float]:
    """With a limit that they pass in the same direction as the formula passes `limit`.

    A percentile lies below a time if, and only if, few enough users are still there then. That is a ratio.
    """
    quotients = quotients_of(rewards, formula)
    if quotients.sums or len(quotients.percentiles) != 1 or not (weight := next(iter(quotients.percentiles.values()))):
        return quotients, limit
    [percentile], time, sign = quotients.percentiles, (limit - formula.constant) / weight, math.copysign(1, weight)
    if time < 0:  # then all policies are on the same side
        return Quotients({}, {}, sign), 0.0
    late = Sum(np.zeros(rewards.size), {Followed(percentile.outcome, time): sign})
    return Quotients({rewards.row("accepted"): late}, {}, 0.0), sign * (1 - percentile.argument / 100)


def single_quotient(rewards: Rewards, quotients: Quotients) -> tuple[Sum, int | None] | None:
    """The whole as one sum over one divisor, if it can be written so."""
    if quotients.percentiles or len(quotients.sums) > 1:
        return None
    divisor, top = next(iter(quotients.sums.items()), (None, Sum(np.zeros(rewards.size), {})))
    return top.plus(quotients.constant * rewards.weights_of(divisor)), divisor
