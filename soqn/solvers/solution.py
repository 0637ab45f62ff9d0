"""What a stationary solver returns."""

from typing import NamedTuple

from ..arrays import Floats


class Solution(NamedTuple):
    """A reward in [0, span] with mean m is off by at most absolute_error * span + relative_error * m."""

    distribution: Floats  # over the slots of the layout
    absolute_error: float
    relative_error: float
    residual: float
    method: str
