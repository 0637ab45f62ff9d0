"""A model small enough for the naive oracle to list all its policies, and the answers that follow from that list."""

from functools import cache
from itertools import combinations_with_replacement

import soqn

from . import naive


def small_model(capacity=7, arrival_rate=1.5, rates=(1, 1.5, 2.2), **costs):
    prices = {"served": 3, "blocked": 2, "regime": [0.3 * rate**2 for rate in rates], "switch": 0.4, "holding": 0.05}
    return soqn.Model(
        capacity=capacity,
        service_rates=[[rate] for rate in rates],
        impatience=0.05,
        arrivals={"rates": [arrival_rate]},
        costs=prices | costs,
    )


@cache
def every_policy(model):
    """The oracle's measures of each policy whose bands don't overlap."""
    rising = combinations_with_replacement(range(model.capacity), 2 * model.regimes - 2)
    apart = (policy for policy in rising if all(a < b for a, b in zip(policy[1::2], policy[2::2], strict=False)))
    return {policy: naive.measures(model, policy) for policy in apart}


def best_policy(model, allowed=lambda measures: True):
    """The thresholds with the most revenue, and that revenue."""
    revenues = {policy: measures["revenue"] for policy, measures in every_policy(model).items() if allowed(measures)}
    return max(revenues.items(), key=lambda item: item[1])


def true_front(losses):
    """Of a dict from policies to two numbers each, of which less is better. From the best in the first."""

    def beaten(mine):
        return any(other != mine and other[0] <= mine[0] and other[1] <= mine[1] for other in losses.values())

    return sorted((policy for policy, mine in losses.items() if not beaten(mine)), key=losses.get)


def stop_at(count, error=None):
    """A callback that ends the work at that trial, counted over all searches: by asking, or by raising `error`."""
    seen = []

    def callback(trial):
        seen.append(trial)
        if error and len(seen) == count:
            raise error
        return len(seen) == count

    return callback
