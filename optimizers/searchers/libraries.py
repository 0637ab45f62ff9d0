"""What the searchers that wrap a library share."""

import math
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .base import Score

_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """Around each call of a library. Warning filters belong to the process, so searches in threads take turns."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        yield


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def one_number(score: Score) -> float:
    """In the order of the scores. The logarithm of a float is within 750 of 0, so the two ranges never meet."""
    return 2000 + math.log(min(score.miss, sys.float_info.max)) if score.miss else math.asinh(score.loss)
