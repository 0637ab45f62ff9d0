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
# The libraries' optional modules that come with a package of another name.
_PACKAGES = {"ax": "ax-platform", "ConfigSpace": "smac", "poap": "pySOT", "pybobyqa": "Py-BOBYQA"}


@contextmanager
def quietly() -> Iterator[None]:
    """Around each call of a library. Warning filters belong to the process, so searches in threads take turns."""
    with WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def without_optunas_log() -> Iterator[None]:
    """Optuna logs each study and each trial. Its verbosity belongs to the process, so the user's is put back."""
    from optuna import logging

    users = logging.get_verbosity()
    logging.set_verbosity(logging.ERROR)
    try:
        yield
    finally:
        logging.set_verbosity(users)


@contextmanager
def blaming(library: str, recipe: object) -> Iterator[None]:
    """Options pass through unchecked, so a library's failure is most likely theirs, unless a package is missing."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if module := _missing_module(error):
            package = _PACKAGES.get(module, module)
            raise InputError(
                f"{recipe!r} needs the package {package}, which is not installed. Install it: pip install {package}"
            ) from error
        raise InputError(
            f"{library} failed with {recipe!r}: {type(error).__name__}: {str(error).rstrip('.')}. "
            "Change those options, or use the defaults."
        ) from error


def _missing_module(error: BaseException | None) -> str | None:
    """Libraries wrap a failed import in errors of their own. A missing submodule is no missing package."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name and "." not in error.name:
            return error.name
        error = error.__cause__
    return None


def check_name(kind: str, name: object, choices: Collection[str]) -> None:
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"There is no {kind} {name!r}. {suggest(str(name), choices):.400}")


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def one_number(score: Score) -> float:
    """A score as one number, for libraries that know no requirements. Every miss ranks behind every feasible loss.

    The logarithm of a float is within 750 of 0, so the two ranges never meet.
    """
    return 2000 + math.log(min(score.miss, sys.float_info.max)) if score.miss else math.asinh(score.loss)
