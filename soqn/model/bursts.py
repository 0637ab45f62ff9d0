"""An arrival flow with a given variability and correlation of its gaps.

Each gap is short or long, and is Erlang with n stages either way. With a mean gap of 1, let the two kinds have the
means m and the shares p, and let v be the variance of m. The next gap keeps the kind with probability g, and
otherwise draws it from p. Then

    scv = (1 + 1/n) (1 + v) - 1,        correlation at lag k = g^k v / scv.

So the SCV gives v, and the correlation gives g, which may be negative. The fewest stages that reach both are taken.
One stage is the usual hyperexponential with balanced means. As n grows, the flows approach every pair that gaps
can have at all: a correlation above -min(1, 1/scv) and below 1.
"""

import math

import numpy as np

from ..arrays import Floats
from ..errors import InputError

MOST_STAGES, MOST_SCV = 50, 1e6
_MARGIN = 0.99  # at the very edge of its reach, a flow's bursts would never end, or its short gaps take no time


def bursty_flow(scv: float, correlation: float) -> tuple[Floats, Floats]:
    """The rates without and with an arrival, each V x V, of a flow of rate 1. V is 2n, or n for plain Erlang gaps."""
    stages = stages_for(scv, correlation)
    means, following = _kinds(_spread(scv, stages), correlation * scv)
    speeds, place = np.diag(stages / means), np.eye(stages)
    return np.kron(speeds, np.eye(stages, k=1) - place), np.kron(speeds @ following, np.outer(place[-1], place[0]))


def stages_for(scv: float, correlation: float) -> int:
    """The fewest Erlang stages that reach this pair."""
    if not 1 / MOST_STAGES <= scv <= MOST_SCV:
        raise InputError(
            f"arrivals.scv is {scv:g}, but must be from {1 / MOST_STAGES:g} (nearly even gaps) to {MOST_SCV:,.0f}. "
            "Poisson arrivals have 1."
        )
    for stages in range(1, MOST_STAGES + 1):
        least, most = _reach(scv, stages)
        if _spread(scv, stages) >= 0 and least <= correlation <= most:
            return stages
    reach = f"lie from {_towards_zero(least):g} to {_towards_zero(most):g}" if most else "be 0"
    raise InputError(
        f"arrivals.lag1_correlation is {correlation:g}, which can't be met: with scv = {scv:g}, it must {reach}. "
        "Change one of the two, or give the flow as 'hidden' and 'marked'."
    )


def _spread(scv: float, stages: int) -> float:
    """v. It is negative where Erlang gaps alone already vary too much."""
    excess = stages * scv - 1
    return 0.0 if abs(excess) < 1e-12 else excess / (stages + 1)


def _reach(scv: float, stages: int) -> tuple[float, float]:
    """The least and the largest lag-1 correlation."""
    spread = _spread(scv, stages)
    return -_MARGIN * min(spread, 1) / scv, _MARGIN * spread / scv


def _kinds(spread: float, covariance: float) -> tuple[Floats, Floats]:
    """The mean of each kind of gap, and the chances of the next gap's kind (a row for each kind)."""
    if not spread:
        return np.ones(1), np.ones((1, 1))
    keep = covariance / spread
    # The odds of a long gap. Balanced, each kind takes half of the time. A negative g may need more long gaps, or
    # the chance of two in a row would be negative.
    balanced = 1 / (math.sqrt(1 + spread) + math.sqrt(spread)) ** 2
    odds = max(balanced, -keep)
    means = np.array([1 - math.sqrt(spread * odds), 1 + math.sqrt(spread / odds)])
    return means, np.array([[1 + keep * odds, (1 - keep) * odds], [1 - keep, odds + keep]]) / (1 + odds)


def _towards_zero(number: float) -> float:
    """The number cut to three digits, so that a limit shown in a message can itself be met."""
    unit = 10.0 ** (math.floor(math.log10(abs(number))) - 2)
    return math.trunc(number / unit * (1 - 1e-12)) * unit
