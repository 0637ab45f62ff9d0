"""The waits and stays of one solved policy, each with a bound on its error."""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ..arrays import Floats, Integers
from ..chain.layout import levels_of, strips_of_slots
from ..chain.operators import operators_of
from ..chain.quotients import Followed, as_quotient
from ..chain.size import moves_per_state
from ..measures.readings import Number
from ..measures.waits import Outcome, Wait
from ..policy import Thresholds
from ..solvers.stationary import Solved
from .chain import POISSON_TAIL, Run, TaggedChain, poisson_weights
from .effects import queues_of
from .size import require_memory, require_time

_LEFT_OUT = 1e-13  # the share of the waiting users who may pass through a state that is left out
_SETTLED = 1e-10  # of a mean or a chance


class Distributions:
    """The chain runs only as far as the questions need, and later questions go on from there."""

    def __init__(self, solved: Solved, thresholds: Thresholds) -> None:
        self.solved, self._rewards = solved, operators_of(solved.tables).rewards
        self._runs: dict[Outcome, Run] = {}
        self._queues = queues = queues_of(solved.tables)
        slots, self._lost = self._likely_states()
        levels = levels_of(solved.layout)[strips_of_slots(solved.layout, slots)[0]]
        require_memory(len(slots), int(levels.sum()), moves_per_state(solved.tables))
        self._chain = TaggedChain(queues, queues.lay_out((thresholds, thresholds)), slots)
        self._entering = self._chain.entering(solved.solution.distribution)

    def measure(self, wait: Wait) -> Number:
        if wait.is_percentile:
            return self.percentile(wait.outcome, wait.argument)
        followed, divisor = as_quotient(self._rewards, wait)
        value, error = self._share(self.sum_of(followed), divisor)
        return Number(min(value, 1.0) if wait.is_share else value, error)

    def sum_of(self, followed: Followed) -> Number:
        return self._total_wait() if math.isinf(followed.time) else self._rate(*followed)

    def share(self, outcome: Outcome, time: float) -> Number:
        """Of the accepted attempts, those with this outcome at that time."""
        return self._share(self._rate(outcome, time), self._rewards.row("accepted"))

    def _rate(self, outcome: Outcome, time: float) -> Number:
        """The rate of accepted attempts that have this outcome at that time after they came."""
        steps = self._chain.steps_within(time)
        # Knowing its last step makes a run much cheaper, but it then serves no later time.
        is_bounded = outcome == "answered"
        run = Run(self._chain, outcome, self._entering, most_steps=steps) if is_bounded else self._run(outcome)
        self._require_time(min(steps, 30 * self._typical_steps))
        unsettled = run.go_to(steps)
        weights = poisson_weights(self._chain.fastest * time, 0, min(run.done, steps + 1))
        value = float(weights @ run.means[: len(weights)] + max(1 - weights.sum(), 0) * run.means[len(weights) - 1])
        largest = float(run.means.max())
        error = value * run.rounding() + 4 * POISSON_TAIL * largest * (time > 0) + unsettled * self._entering.sum()
        return self._with_errors_of_the_solve(value, error, bool(largest or self._may_happen(outcome)))

    def _total_wait(self) -> Number:
        """The sum of all waits, per unit of time: sum(means) / fastest.

        If no user is still waiting after m steps with a chance above c, none waits m / (1 - c) steps on average.
        """
        run = self._run("waiting")
        self._require_time(self._typical_steps if self._mean("mean_waiting") else 0)
        while True:
            longest = run.done / (1 - run.largest()) if run.done and run.largest() < 0.9 else np.inf
            if longest < np.inf and run.means[-1] * longest <= _SETTLED * run.means.sum():
                break
            run.go_on(run.next_stretch())
        total, fastest = float(run.means.sum()), self._chain.fastest
        error = (total * run.rounding() + run.means[-1] * longest) / fastest
        return self._with_errors_of_the_solve(total / fastest, error, self._may_happen("waiting") * longest / fastest)

    def percentile(self, outcome: Outcome, percent: float) -> Number:
        """The least time by which that share of the waits or stays has ended."""
        beyond = 1 - percent / 100
        time = self._time_when(outcome, beyond)
        doubt = self.share(outcome, time).error
        if doubt >= beyond / 2:
            return Number(time, np.inf)
        earliest, latest = (self._time_when(outcome, beyond + way * doubt) for way in (1, -1))
        return Number(time, max(time - earliest, latest - time) + 1e-13 * time)

    def curve(self, outcome: Outcome, points: int = 200) -> tuple[Floats, Floats]:
        """Times up to where 99.9% of those who wait (or stay) at all are done, and the share who aren't at each."""
        at_first = self.share(outcome, 0.0).value
        times = np.linspace(0, self._time_when(outcome, 1e-3 * at_first) if at_first else 1.0, points)
        return times, np.array([self.share(outcome, time).value for time in times])

    def _time_when(self, outcome: Outcome, share: float) -> float:
        """The least time at which only this share still has the outcome."""

        def excess(time: float) -> float:
            return self.share(outcome, time).value - share

        if excess(0.0) <= 0:
            return 0.0
        self._require_time(self._typical_steps * (outcome == "staying") * -np.log(share))
        early, late = 0.0, 1 / self._chain.fastest
        while excess(late) > 0:
            early, late = late, 1.2 * late + 8 / self._chain.fastest
        return float(brentq(excess, early, late, xtol=1e-300, rtol=1e-14))

    def _likely_states(self) -> tuple[Integers, float]:
        """Their slots, and a bound on the rate of users who are present when the network leaves them.

        The flow into a set of states equals the flow out of it, which is at most its probability times `fastest`.
        """
        layout, solution = self.solved.layout, self.solved.solution
        slots = np.flatnonzero(self.solved.live)
        exposure = self._queues.fastest * (levels_of(layout)[strips_of_slots(layout, slots)[0]] + 2)
        risks = solution.distribution[slots] * exposure
        order = np.argsort(risks, kind="stable")
        waiting = self._mean("mean_waiting") + self._mean("mean_outside")
        allowed = _LEFT_OUT * self._mean("accepted") * min(waiting or 1, 1)
        count = int(np.searchsorted(np.cumsum(risks[order]), allowed))
        if 4 * count < len(slots):  # too few to be worth a wider error bound
            return slots, 0.0
        return np.sort(slots[order[count:]]), allowed + solution.absolute_error * float(exposure.max())

    def _may_happen(self, outcome: Outcome) -> bool:
        """If nobody ever waits, the errors of the solve can't change that."""
        names = ("mean_waiting", "mean_outside")
        return outcome != "waiting" or any(self.solved.sums[:, self._rewards.row(name)].any() for name in names)

    def _with_errors_of_the_solve(self, value: float, error: float, largest: float) -> Number:
        """For a sum over accepted attempts, each of which adds at most `largest`."""
        solved, solution = self.solved, self.solved.solution
        fastest_attempts = self._rewards.spans[self._rewards.row("accepted")]
        # As for other measures, what a cut leaves out is an estimate: it may touch all who are present at an overflow.
        past_cut = float(solved.overflow[0] @ [size or 0 for size in solved.tables.cut])
        doubtful_users = solution.absolute_error * fastest_attempts + self._lost + past_cut
        return Number(value, float(error + solution.relative_error * value + largest * doubtful_users))

    def _share(self, top: Number, row: int) -> Number:
        bottom, doubt = self.solved.sums[:, row].tolist()
        ratio = top.value / bottom
        return Number(ratio, (top.error + ratio * doubt) / (bottom - doubt))

    def _run(self, outcome: Outcome) -> Run:
        if outcome not in self._runs:
            self._runs[outcome] = Run(self._chain, outcome, self._entering)
        return self._runs[outcome]

    def _mean(self, name: str) -> float:
        return float(self.solved.sums[0, self._rewards.row(name)])

    @cached_property
    def _typical_steps(self) -> float:
        """Those of a mean stay, by Little's law."""
        return self._chain.fastest * self._mean("mean_time") / self._mean("accepted")

    def _require_time(self, steps: float) -> None:
        """Refuses before the first step what is bound to be refused later."""
        require_time(self._chain.work, steps)
