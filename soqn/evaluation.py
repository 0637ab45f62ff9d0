"""The measures of one policy."""

from collections.abc import Iterable

from .chain.size import require_fit
from .errors import InputError, suggest
from .measures import Measures
from .model.network import Model
from .policy import Thresholds, check_thresholds

METHODS = ("auto", "iterative", "direct")
# Stored evaluations are keyed by this. Change it with anything that changes a solve's numbers or their order.
SOLVER_VERSION = "1, absolute error below 2e-9"


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(str(method), METHODS)}")


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"Expected a model, but got {model!r:.60}. Get one from soqn.load(...) or soqn.Model(...).")


def check_policy(model: Model, thresholds: Iterable[int], overlap: bool) -> Thresholds:
    """The thresholds, if they are in order and this machine can hold their chain."""
    check_model(model)
    checked = check_thresholds(thresholds, model.capacity, model.regimes, overlap)
    require_fit(model, checked)
    return checked


def evaluate(model: Model, thresholds: Iterable[int] = (), *, overlap: bool = False, method: str = "auto") -> Measures:
    """Solve the model exactly under the thresholds lower_1, upper_1, lower_2, upper_2, ...

    "iterative" is fast and bounds its absolute error. "direct" gives even tiny probabilities to six
    digits. "auto" takes the direct solver where that is cheap, or where the iterative one is in doubt.
    Raises SolveError rather than return a doubtful number.
    """
    check_method(method)
    checked = check_policy(model, thresholds, overlap)
    from .solvers.stationary import solve  # numba loads slowly, and bad input shouldn't wait for it

    return solve(model, checked, method).measures
