"""How trackers, progress bars and users' functions follow a search."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from soqn.interrupts import stop_if_interrupted, uninterrupted
from soqn.objective import Assessment

from .design import Design
from .problem import PosedProblem
from .results import Proof, Result, Trial
from .searchers.base import Searcher
from .spaces.space import Policy


@dataclass(frozen=True)
class Plan:
    """A search that is about to start. `budget` is at most the size of the space.

    The policies in `start` come first, and count towards `budget`. If `may_stop`, the searcher may leave some unspent.
    With a `design`, `searcher` and `budget` are for its parameters, and `problem` is that of the first valid design.
    """

    problem: PosedProblem
    searcher: Searcher
    budget: int
    seed: int
    prove: bool
    tolerance: float | None
    timeout: float | None
    start: tuple[Policy, ...] = ()
    may_stop: bool = False
    design: Design | None = None
    _earlier: Mapping[Policy, Assessment] = field(default_factory=dict, repr=False, compare=False)  # of some starts


class Callback:
    """Override what you need. All calls come from the thread that called `optimize`.

    `on_start` is followed by exactly one of `on_end` and `on_error`.
    """

    run_id: str | None = None  # set by a callback that records the search; the result repeats it

    def on_start(self, plan: Plan) -> None:
        """Before the first evaluation."""

    def on_trial(self, trial: Trial) -> bool | None:
        """After each evaluation, in order. Return True to stop the search."""
        return None

    def on_proof(self, proof: Proof) -> None:
        """After each round of a proof."""

    def on_end(self, result: Result) -> None:
        """Also after Ctrl-C, once there is a best policy."""

    def on_error(self, error: BaseException) -> None:
        """The search ends without a result, and `error` is raised next."""


class FunctionCallback(Callback):
    """A plain function, called like `on_trial`."""

    def __init__(self, function: Callable[[Trial], bool | None]) -> None:
        self._function = function

    def on_trial(self, trial: Trial) -> bool | None:
        return self._function(trial)


class Audience:
    """The callbacks of one search. Only those that have been told of its start are told of its end."""

    def __init__(self, callbacks: Iterable[Callback | Callable[[Trial], bool | None]]) -> None:
        self._waiting = callbacks
        self.started: list[Callback] = []

    @property
    def run_id(self) -> str | None:
        return next((callback.run_id for callback in self.started if callback.run_id), None)

    def start(self, plan: Plan) -> None:
        for callback in self._waiting:
            listener = callback if isinstance(callback, Callback) else FunctionCallback(callback)
            listener.on_start(plan)
            self.started.append(listener)

    def follow(self, search: Callable[[], Result]) -> Result:
        """Runs a search, which calls `start`, and tells how it ended. Ctrl-C ends only its `interruptible` blocks."""
        with uninterrupted():
            stop_if_interrupted()
            try:
                result = search()
            except BaseException as error:
                for listener in reversed(self.started):
                    listener.on_error(error)
                raise
            for listener in reversed(self.started):
                listener.on_end(result)
            return result
