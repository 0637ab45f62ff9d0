"""The record of one search: no policy is evaluated twice, and every evaluation is reported."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from soqn.interrupts import stop_if_interrupted, uninterrupted
from soqn.measures.result import Measures, slimmed

from .callbacks import Callback, Plan
from .pools import Pool
from .results import Origin, StopReason, Trial
from .searchers.base import Score
from .spaces.space import Policy


class Stop(Exception):
    """Ends a search early, from however deep."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


class Ledger:
    def __init__(self, plan: Plan, pool: Pool, callbacks: Sequence[Callback]) -> None:
        self.plan, self.pool, self.callbacks = plan, pool, callbacks
        self.earlier = plan._earlier
        self.trials: dict[Policy, Trial] = {}
        self.best: Trial | None = None
        self.solver_seconds = 0.0
        self._start, self._allowed = time.monotonic(), plan.timeout or math.inf

    def score(self, trial: Trial) -> Score:
        return Score(trial.miss, self.plan.problem.sign * trial.value)

    @property
    def exhausted(self) -> bool:
        return len(self.trials) == self.plan.problem.space.size

    def out_of_time(self) -> bool:
        return self.time_left() <= 0

    def time_left(self) -> float:
        return self._allowed - (time.monotonic() - self._start)

    def stop_if_late(self) -> None:
        """A search needs one evaluation before it can end."""
        if self.trials and self.out_of_time():
            raise Stop("timeout")

    @contextmanager
    def half_the_time(self) -> Iterator[None]:
        """Ends its block quietly at half the time limit, which leaves the rest to a proof."""
        self._allowed /= 2
        try:
            yield
        except Stop as stop:
            if stop.reason != "timeout":
                raise
        finally:
            self._allowed *= 2

    def evaluate(self, policies: Iterable[Policy], origin: Origin, most: int | None = None) -> None:
        """Evaluate those that are new, up to `most` of them."""
        new = [policy for policy in dict.fromkeys(policies) if policy not in self.trials][:most]
        waiting_since = time.perf_counter()
        fresh = iter(self.pool.assess([policy for policy in new if policy not in self.earlier]))
        for policy in new:
            value, miss, measures = self.earlier.get(policy) or next(fresh)
            self.solver_seconds += time.perf_counter() - waiting_since
            best = self.best
            if best and (*self.score(best), best.policy) < (miss, self.plan.problem.sign * value, policy):
                best_value = best.value
            else:
                best, best_value = None, value
            regimes, thresholds = self.plan.problem.space.split(policy)
            trial = Trial(len(self.trials), thresholds, regimes, value, miss, best_value, origin, measures)
            kept = replace(trial, measures=slimmed(measures)) if isinstance(measures, Measures) else trial
            with uninterrupted():  # a trial that counts is also logged
                self.trials[policy], self.best = kept, best or trial
                wishes = [callback.on_trial(trial) for callback in self.callbacks]
            stop_if_interrupted()
            if any(wishes):
                raise Stop("callback")
            if policy not in self.earlier:  # a time limit must not cost what an earlier search has found
                self.stop_if_late()
            waiting_since = time.perf_counter()
