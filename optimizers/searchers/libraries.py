"""What the searchers that wrap a library share."""

import math
import sys
import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from soqn import InputError
from soqn.errors import suggest

from .base import Score

WARNING_FILTERS = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """Around each call of a library. Warning filters belong to the process, so searches in threads take turns."""
    with WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def blaming(library: str, recipe: object) -> Iterator[None]:
    """Options pass through unchecked, so a library's failure is most likely theirs."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{library} failed with {recipe!r}: {type(error).__name__}: {str(error).rstrip('.')}. "
            "Change those options, or use the defaults."
        ) from error


def check_name(kind: str, name: object, choices: Collection[str]) -> None:
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"There is no {kind} {name!r}. {suggest(str(name), choices):.400}")


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def one_number(score: Score) -> float:
    """In the order of the scores. The logarithm of a float is within 750 of 0, so the two ranges never meet."""
    return 2000 + math.log(min(score.miss, sys.float_info.max)) if score.miss else math.asinh(score.loss)
