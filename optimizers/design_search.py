"""The search over a design: the usual loop proposes parameters, and each design gets a search of its thresholds.

A design's value is that of the best thresholds found for it. A proof comes afterwards, the best design first. Of each
other design it need only show that no thresholds beat the best design's, which a wide tolerance does in few boxes.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from soqn import InputError, Model, Objective, SolveError, SoqnWarning
from soqn.errors import TooLargeError, UnstableError
from soqn.evaluation import require_stable
from soqn.interrupts import interruptible
from soqn.measures.result import Measures, slimmed
from soqn.objective import Assessment, MeasuredObjective, chosen_model, models_of

from .callbacks import Audience, Callback, Plan
from .design import Design, describe_setting
from .ledger import Ledger, Stop
from .loop import Loop
from .planning import DEFAULT_BUDGET, check_proof
from .problem import PosedProblem, pose
from .proof.scope import obstacle_to_proof
from .rechecking import Candidate
from .results import Origin, Proof, Result, StopReason, Trial
from .searchers import Grid
from .searchers.libraries import WARNING_FILTERS
from .spaces.designs import DesignSpace
from .spaces.space import Policy, PolicySpace
from .starts import DesignStarts

SIMULATED_POLICIES = 50  # for each design, on top of the exact model's answer and the best design's
_WIDEST_TOLERANCE = 0.9  # as a share both of a design's value and of its distance from the best

SpaceOf = Callable[[Model], PolicySpace]


@dataclass
class _Tried:
    """What is known of one design. An invalid one has no problem, and one that could not be solved has no policy.

    `bound` is a loss that none of its policies can beat while they meet the requirements.
    """

    problem: PosedProblem | None = None
    policy: Policy | None = None
    miss: float = math.inf
    loss: float = math.inf
    bound: float = -math.inf
    proved: bool = False
    fault: Exception | None = None
    simulated: Result | None = None  # kept in case the best design fails on fresh seeds


class DesignSearch(Callback):
    """It is both the pool and the one callback of the ledger that counts designs. Its own trials go to `audience`.

    `plan` poses the outer problem, which minimises a loss over a `DesignSpace`. `search` is `optimize`, with the
    options that hold for every design.
    """

    workers = 1  # designs come one after the other, and each has all the cores

    def __init__(
        self,
        plan: Plan,
        space: PolicySpace | SpaceOf | None,
        direction: str | None,
        start: DesignStarts,
        search: Callable[..., Result],
        audience: Audience,
    ) -> None:
        assert isinstance(plan.design, Design) and isinstance(plan.problem.space, DesignSpace)
        self._plan, self._design, self._designs = plan, plan.design, plan.problem.space
        self._space, self._direction, self._start, self._search = space, direction, start, search
        self._audience, self._ledger = audience, Ledger(plan, self, [self])
        self._tried: dict[Policy, _Tried] = {}
        self._first: PosedProblem | None = None
        self._latest: Result | None = None
        self._best: tuple[Policy, Result] | None = None
        self._trials: list[Trial] = []
        self._best_trial: Trial | None = None
        self._unreported: list[tuple[Policy, Origin]] = []
        self._notes: dict[Policy, dict[str, warnings.WarningMessage]] = {}
        self._proof: Proof | None = None
        self._solver_seconds = self._searcher_seconds = 0.0

    def run(self) -> Result:
        loop, first = Loop(self._ledger), list(self._start.designs)
        reason: StopReason = "timeout"
        try:
            with interruptible():
                if self._plan.prove:
                    with self._ledger.half_the_time():
                        reason = loop.run(first)
                    self._prove()
                else:
                    reason = loop.run(first)
        except Stop as stop:
            reason = stop.reason
        except KeyboardInterrupt:
            if self._best_trial is None:
                raise
            reason = "interrupted"
        self._searcher_seconds += loop.searcher_seconds
        return self._result(reason)

    def simulated(self) -> Iterator[Candidate]:
        """Every policy that was simulated, as a trial of its design."""
        searches = {self._name(code): tried.simulated for code, tried in self._tried.items()}
        for design in self._trials:
            if search := searches[describe_setting(design.parameters)]:
                for trial in search.trials:
                    yield Candidate(replace(trial, number=design.number, parameters=design.parameters), search)

    def assess(self, policies: Sequence[Policy]) -> Iterator[Assessment]:
        for code in policies:
            tried = _Tried()
            with self._noting(code):
                tried.problem = self._posed(code, tried)
            if tried.problem:
                self._check(code, tried.problem)
            self._tried[code], self._latest = tried, None
            if tried.problem and (found := self._found_earlier(code, tried.problem)):
                self._solve(code, [found], searcher="grid", budget=0)
            elif tried.problem:
                starts = [*self._start.policies, *([self._best[1].best.policy] if self._best else [])]
                self._solve(code, starts, budget=SIMULATED_POLICIES if tried.problem.is_simulated else None)
            yield Assessment(tried.loss, tried.miss)

    def on_trial(self, trial: Trial) -> None:
        self._report(trial.policy, trial.origin)
        self._stop_if_interrupted()

    def _found_earlier(self, code: Policy, problem: PosedProblem) -> Policy | None:
        """This design's best policy, if it was searched under the same restrictions.

        A small space is evaluated whole again, since that proves it.
        """
        space, earlier = problem.space, self._start.designs.get(code)
        if earlier is None or (space.size <= DEFAULT_BUDGET and not problem.is_simulated):
            return None
        policy, searched = earlier
        restrictions = attrgetter("fix", "hysteresis", "overlap", "menu")
        return policy if restrictions(searched) == restrictions(space) and policy in space else None

    def _posed(self, code: Policy, tried: _Tried) -> PosedProblem | None:
        """None for a design that is invalid, unstable or too large, whose fault then goes into `tried`."""
        parameters, space = self._designs.parameters(code), self._space
        try:
            built = self._design.build(**parameters)
            objective = Objective(built) if isinstance(built, Model) else built
            if isinstance(objective, MeasuredObjective):
                if space is not None:
                    space = (
                        space._resized(objective.model) if isinstance(space, PolicySpace) else space(objective.model)
                    )
                return pose(objective, space, self._direction)
        except (InputError, SolveError) as error:
            tried.fault = error.with_traceback(None)
            if isinstance(error, InputError) and not isinstance(error, TooLargeError):
                tried.bound = math.inf  # it has no policy, while one that is only too large might be the best
            return None
        except Exception as error:
            error.add_note(f"In the design {describe_setting(parameters)}.")
            raise
        raise InputError(f"build returned {built!r:.60}, but must return an objective such as soqn.Objective(model).")

    def _check(self, code: Policy, problem: PosedProblem) -> None:
        """Faults of the whole search, which show only once a design is built. Callbacks start at the first one."""
        if self._first is None:
            if self._plan.prove:
                check_proof(problem, isinstance(self._plan.searcher, Grid) and self._plan.budget == self._design.size)
            self._first = problem
            self._audience.start(replace(self._plan, problem=problem))
        elif (problem.direction, problem.is_simulated) != (self._first.direction, self._first.is_simulated):
            raise InputError(
                f"At {self._name(code)}, build returned {problem.objective!r}, but before {self._first.objective!r}. "
                "Designs can be compared only if all are maximised or all minimised, and all exact or all simulated."
            )

    def _solve(self, code: Policy, starts: Sequence[Sequence[int]], **options: Any) -> None:
        tried, time_left = self._tried[code], self._ledger.time_left()
        problem, self._latest = tried.problem, None
        assert problem is not None
        timeout = max(time_left, 1e-9) if math.isfinite(time_left) else None
        fitting = [policy for policy in starts if policy in problem.space]
        try:
            with self._noting(code):
                result = self._search(problem.objective, problem.space, start=fitting, timeout=timeout, **options)
        except (InputError, SolveError) as error:
            tried.fault = error.with_traceback(None)
            if isinstance(error, UnstableError) and (problem.is_simulated or _has_no_stable_choice(problem)):
                tried.bound = math.inf
            return
        self._solver_seconds += result.solver_seconds
        self._searcher_seconds += result.searcher_seconds
        tried.policy, tried.miss, tried.loss = result.best.policy, result.best.miss, problem.sign * result.value
        if result.bound is not None:
            tried.bound = max(tried.bound, problem.sign * result.bound)
        elif result.proved and not result.feasible:
            tried.bound = math.inf
        is_narrow = options.get("tolerance") in (None, self._plan.tolerance) or result.evaluations == problem.space.size
        tried.proved, self._latest = result.proved and is_narrow, result
        tried.simulated = result if problem.is_simulated and problem.requirements else None
        if self._best is None or self._rank(code) <= self._rank(self._best[0]):
            self._best = code, result

    def _prove(self) -> None:
        """Proves every design if all were tried, and otherwise only the thresholds of the best one."""
        if self._best is None:
            return
        codes = sorted(self._tried, key=self._rank) if self._is_enumerated else [self._best[0]]
        boxes = 0
        for done, code in enumerate(codes):
            self._report_proof(done / len(codes), boxes)
            tried = self._tried[code]
            # If the wide tolerance lets a much better policy turn up, the design may need the narrow one after all.
            for tolerance in dict.fromkeys([self._wide_tolerance(code), self._plan.tolerance]):
                if tried.problem is None or tried.policy is None or tried.fault or self._is_settled(code):
                    break
                self._ledger.stop_if_late()
                before = self._rank(code)
                budget = None if _needs_the_grid(tried.problem) else 1  # the thresholds are searched already
                self._solve(code, [tried.policy], searcher="grid", budget=budget, prove=True, tolerance=tolerance)
                if self._rank(code) < before:
                    self._report(code, "proof")
                self._stop_if_interrupted()
                if self._latest and self._latest.stop_reason == "timeout":
                    raise Stop("timeout")
                boxes += self._latest.proof.boxes if self._latest and self._latest.proof else 0
        self._report_proof(1.0, boxes)

    def _wide_tolerance(self, code: Policy) -> float | None:
        """As a share of this design's value: nearly its distance from the best design's."""
        assert self._best is not None
        tried, best = self._tried[code], self._tried[self._best[0]]
        if tried.miss or tried.loss == 0:
            return self._plan.tolerance
        share = _WIDEST_TOLERANCE * min((tried.loss - best.loss) / abs(tried.loss), 1)
        return share if share > max(self._plan.tolerance or 0, 1e-6) else self._plan.tolerance

    @property
    def _is_enumerated(self) -> bool:
        return len(self._ledger.trials) == self._design.size

    def _is_settled(self, code: Policy) -> bool:
        """Whether this design is known to hide no policy that beats the best."""
        assert self._best is not None
        tried, best = self._tried[code], self._tried[self._best[0]]
        return tried.proved or (tried is not best and tried.bound >= (math.inf if best.miss else best.loss))

    def _bound(self) -> float | None:
        least = min(tried.bound for tried in self._tried.values())
        return self._first.sign * least if self._first and self._is_enumerated and math.isfinite(least) else None

    def _rank(self, code: Policy) -> tuple[float, float, Policy]:
        return self._tried[code].miss, self._tried[code].loss, code

    def _name(self, code: Policy) -> str:
        return describe_setting(self._designs.parameters(code))

    def _stop_if_interrupted(self) -> None:
        if self._latest and self._latest.stop_reason == "interrupted":
            raise Stop("interrupted")

    def _report(self, code: Policy, origin: Origin) -> None:
        """Invalid designs wait for the first valid one, which tells the direction of the search."""
        self._unreported.append((code, origin))
        wishes = []
        while self._first and self._unreported:
            trial = self._trial(*self._unreported.pop(0), self._first.sign)
            is_long = isinstance(trial.measures, Measures)
            self._trials.append(replace(trial, measures=slimmed(trial.measures)) if is_long else trial)
            wishes += [callback.on_trial(trial) for callback in self._audience.started]
        if any(wishes):
            raise Stop("callback")

    def _trial(self, code: Policy, origin: Origin, sign: int) -> Trial:
        tried, number, parameters = self._tried[code], len(self._trials), self._designs.parameters(code)
        best_value = self._best_trial.value if self._best_trial else sign * math.inf
        if tried.policy is None or self._latest is None:
            fault = str(tried.fault)
            return Trial(number, (), None, sign * math.inf, math.inf, best_value, origin, None, parameters, fault)
        trial = replace(self._latest.best, number=number, best_value=best_value, origin=origin, parameters=parameters)
        if self._best and self._best[0] == code:
            self._best_trial = trial = replace(trial, best_value=trial.value)
        return trial

    def _report_proof(self, done: float, boxes: int) -> None:
        """`done` is the share of the designs that the proof is through with."""
        assert self._best is not None
        own = self._best[1].proof
        if self._is_enumerated and done == 1:
            done = sum(map(self._is_settled, self._tried)) / len(self._tried)
        bound = self._bound() if done == 1 else None
        self._proof = Proof(bound, own.tolerance if own else 0.0, done * self._is_enumerated, boxes, None, None, None)
        for callback in self._audience.started:
            callback.on_proof(self._proof)

    @contextmanager
    def _noting(self, code: Policy) -> Iterator[None]:
        """Holds warnings back until the end, as most would be about designs that lose."""
        with WARNING_FILTERS, warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", SoqnWarning)
            try:
                yield
            finally:
                for note in notes:
                    self._notes.setdefault(code, {})[str(note.message)] = note

    def _result(self, reason: StopReason) -> Result:
        faulty = [code for code, tried in self._tried.items() if tried.fault]
        if self._best is None or self._best_trial is None:
            fault = self._tried[faulty[0]].fault
            kind = next(kind for kind in (UnstableError, SolveError, InputError) if isinstance(fault, kind))
            raise kind(f"None of the {len(faulty):,} designs tried can be used. At {self._name(faulty[0])}: {fault}")
        code, result = self._best
        if self._best_trial.parameters != self._designs.parameters(code) or self._best_trial.value != result.value:
            self._best_trial = replace(  # Ctrl-C came between its search and its report
                result.best, number=len(self._trials), origin="searcher", parameters=self._designs.parameters(code)
            )
            self._trials.append(self._best_trial)
        self._warn(code, faulty)
        proved = self._is_enumerated and all(map(self._is_settled, self._tried))
        if result.stop_reason == "proved" and not self._tried[code].proved:  # only to the wide tolerance
            result = replace(result, stop_reason=reason)
        if proved and self._plan.prove and reason in ("budget", "timeout"):
            reason = "proved"
        elif self._is_enumerated and reason == "budget":
            reason = "exhausted"
        return Result(
            best=self._best_trial,
            trials=tuple(self._trials),
            stop_reason=reason,
            proved=proved,
            bound=self._bound(),
            proof=self._proof if self._is_enumerated else None,
            problem=result.problem,
            searcher_seconds=self._searcher_seconds,
            solver_seconds=self._solver_seconds,
            run_id=self._audience.run_id,
            design=self._design,
            best_search=replace(result, proved=self._tried[code].proved),
        )

    def _warn(self, best: Policy, faulty: list[Policy]) -> None:
        messages = [str(note.message) for note in self._notes.get(best, {}).values()]
        for note in self._notes.get(best, {}).values():
            warnings.warn_explicit(note.message, note.category, note.filename, note.lineno)
        others = {code: text for code, notes in self._notes.items() for text in notes if text not in messages}
        invalid = {code: self._tried[code].fault for code in faulty if self._tried[code].bound == math.inf}
        unsolved = {code: self._tried[code].fault for code in faulty if code not in invalid}
        for heading, reasons in (
            ("Designs that are invalid or unstable, and rank last", invalid),
            ("Designs that could not be solved or proved, and may hide a better answer", unsolved),
            ("Other designs that drew a warning", others),
        ):
            for code in list(reasons)[:1]:
                count = f"{len(reasons):,} of {len(self._tried):,}"
                warnings.warn(f"{heading}: {count}. At {self._name(code)}: {reasons[code]}", SoqnWarning, stacklevel=8)


def _needs_the_grid(problem: PosedProblem) -> bool:
    with suppress(InputError):  # too large for bounds, which the proof itself will say
        return obstacle_to_proof(problem) is not None
    return False


def _has_no_stable_choice(problem: PosedProblem) -> bool:
    """Whether the users outside grow without end under every choice of regimes, and not just the policies tried."""
    for regimes in problem.space.menu or [None]:
        with suppress(UnstableError):
            for model in models_of(problem.objective):
                require_stable(chosen_model(model, regimes))
            return False
    return True
