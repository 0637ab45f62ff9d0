"""`optimize`: a search, and the proof after it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from soqn import InputError, SolveError, SoqnWarning
from soqn.chain.size import count_states
from soqn.chain.tables import tables_of
from soqn.interrupts import interruptible
from soqn.simulation.access import nearest_exact, simulator_of

from .callbacks import Audience, Callback
from .design import Design
from .design_search.search import DesignSearch
from .ledger import Ledger, Stop
from .loop import Loop
from .parallel.batches import open_workers
from .parallel.cluster import Cluster, connect, refuse_workers
from .parallel.counts import count_workers
from .planning import Plan, check_proof, check_whole_grid, make_plan, plan_design
from .problem import AnyObjective, StatedProblem, pose
from .rechecking import can_recheck, rechecked
from .results import Result, StopReason, Trial
from .searchers import Grid
from .searchers.base import Searcher
from .spaces.designs import DesignSpace
from .spaces.space import Policy, PolicySpace, SpaceOf
from .starts import Start, checked_starts, design_starts

_MOST_FOR_EXACT_WAITS = 5000  # states: beyond it, a second chain takes longer than a simulation


def optimize(
    objective: AnyObjective | StatedProblem | Design,
    space: PolicySpace | SpaceOf | None = None,
    *,
    searcher: str | Searcher | None = None,
    budget: int | None = None,
    seed: int = 0,
    direction: str | None = None,
    prove: bool = False,
    tolerance: float | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    cluster: Cluster = None,
    callbacks: Iterable[Callback | Callable[[Trial], bool | None]] = (),
    start: Start = (),
    recheck: bool = True,
) -> Result:
    """Search for the best policy. The same arguments give the same trials, however many workers there are.

    objective: a `soqn.Objective`, or any function of one policy, which is minimised unless `direction` is "maximize".
        Where such a function gives NaN or an infinitely bad value, the policy ranks last, with a warning.
        A `soqn.experiments.Problem` brings its own space and direction.
    space: by default, all policies of the objective's model.
    searcher: "guided", "local", "grid", "random", "tpe", "nevergrad", "bayes", or a searcher object.
        By default "guided" for a measure of the exact model, and "local" for a function or a simulation.
    budget: how many distinct policies the searcher evaluates. By default "guided" ends by itself, "grid" takes the
        whole space, and the others take 200.
    prove: go on until the answer is proved best to `tolerance`, a share of the value (by default 1e-7).
    timeout: in seconds, for search and proof together. Like Ctrl-C, it returns the best policy so far.
    workers: threads. By default all cores, or one for a plain function.
    cluster: a Dask scheduler's address, or a Dask client, to evaluate on. A proof's bounds stay on this machine.
    callbacks: `Callback` objects such as a `Tracker`, or functions of each trial that return True to stop.
    start: policies to evaluate first, on top of the budget. The searcher is told of them. An earlier `Result` of
        the same objective goes on: its trials come first, and are not evaluated again. Any other gives its best policy.
    recheck: simulate the winner of a search by simulation again on fresh seeds, on top of budget and timeout. If it
        fails a requirement there, a runner-up that passes takes its place. See `Result.recheck`.

    A `Design` in the place of the objective is searched together with its thresholds. `searcher` and `budget` are then
    for its parameters: by default "grid" for up to 200 designs, and else "bayes" for 30 designs a parameter. Each
    design's thresholds get the default search, and make one trial. `space` is fitted to each design's model, or is a
    function from a model to its space. `prove` covers all designs if they can be listed, and else the best one.
    With an earlier result as `start`, its designs come first, and each is solved once at its best thresholds.

    >>> import soqn
    >>> from soqn.optimizers import optimize
    >>> costs = {"served": 9, "regime": [1, 4], "switch": 0.5}
    >>> model = soqn.Model(capacity=6, service_rates=[[1], [3]], arrivals={"rates": [1]}, costs=costs)
    >>> result = optimize(soqn.Objective(model, require="p_loss<=0.02"), prove=True)
    >>> result.thresholds, round(result.value, 4), result.proved
    ((2, 4), 7.5005, True)
    """
    if cluster is not None and not prove:
        refuse_workers(workers)
    audience = Audience(callbacks)
    if isinstance(objective, Design):
        plan = plan_design(objective, searcher, budget, seed, prove, tolerance, timeout)
        with audience.following():
            return audience.end(_search_design(plan, space, direction, start, workers, cluster, recheck, audience))
    if callable(space):
        raise InputError("A function serves as the space only with a Design. Give a PolicySpace.")
    problem = pose(objective, space, direction)
    first, earlier = checked_starts(problem, start)
    plan = make_plan(problem, searcher, budget, seed, prove, tolerance, timeout, first)
    is_whole_grid = isinstance(plan.searcher, Grid) and plan.budget == problem.space.size
    by_bounds = prove and check_proof(problem, is_whole_grid)
    with audience.following():
        with open_workers(problem, workers, cluster) as (threads, assess_batch):
            if isinstance(plan.searcher, Grid) and budget is None and timeout is None:
                check_whole_grid(plan, threads)
            audience.start(plan)
            ledger = Ledger(plan, assess_batch, audience.started, earlier)
            result = _search_thresholds(ledger, by_bounds, workers, searcher is None)
        result = replace(result, run_id=audience.run_id)
        return audience.end(rechecked(result, workers) if recheck and can_recheck(problem) else result)


def _search_design(
    plan: Plan,
    space: PolicySpace | SpaceOf | None,
    direction: str | None,
    start: Start,
    workers: int | None,
    cluster: Cluster,
    recheck: bool,
    audience: Audience,
) -> Result:
    """The options are checked first: later, a fault in them would be taken for a fault of one design."""
    count_workers(plan.problem, workers)
    if not (space is None or isinstance(space, PolicySpace) or callable(space)):
        raise InputError(f"The space is {space!r:.60}, but must be a PolicySpace, or a function from a model to one.")
    designs = plan.problem.space
    assert plan.design and isinstance(designs, DesignSpace)
    starts = design_starts(plan.design, designs, start)
    plan = replace(plan, budget=min(plan.budget + len(starts.designs), designs.size))
    with nullcontext() if cluster is None else connect(cluster) as client:

        def search(*problem: Any, **options: Any) -> Result:
            cores = workers if client is None or options.get("prove") else None
            return optimize(*problem, seed=plan.seed, workers=cores, cluster=client, recheck=False, **options)

        searches = DesignSearch(plan, space, direction, starts, search, audience)
        result = searches.run()
    return rechecked(result, workers, searches.finalists()) if recheck and can_recheck(result.problem) else result


def _search_thresholds(ledger: Ledger, prove: bool, workers: int | None, is_default: bool) -> Result:
    """Runs the searcher and then the proof. Whatever ends them early, the best policy so far is the answer."""
    problem, loop, prover = ledger.plan.problem, Loop(ledger), None
    reason: StopReason = "budget"
    try:
        with interruptible():
            first = ledger.plan.start
            if is_default and simulator_of(problem.objective):
                with loop.searchers_time():
                    first += _answer_of_the_exact_model(ledger, workers)
            if prove:
                from .proof.prover import Prover  # loads numba and SciPy

                with ledger.half_the_time():
                    reason = loop.run(first)
                prover = Prover(ledger, count_workers(problem, workers))
                if prover.run():
                    reason = "proved"
            else:
                reason = loop.run(first)
    except Stop as stop:
        reason = stop.reason
    except KeyboardInterrupt:
        if ledger.best is None:
            raise
        reason = "interrupted"
    best = ledger.best
    assert best is not None
    _report_valueless(ledger)
    exhausted, proof = ledger.exhausted, prover.proof if prover else None
    settled = exhausted and not problem.is_simulated
    bound = best.value if settled and best.feasible else proof.bound if proof else None
    return Result(
        best=best,
        trials=tuple(ledger.trials.values()),
        stop_reason="exhausted" if exhausted and reason in ("budget", "converged") else reason,
        proved=settled or reason == "proved",
        bound=bound,
        proof=proof,
        problem=problem,
        searcher_seconds=loop.searcher_seconds,
        solver_seconds=ledger.solver_seconds,
        run_id=None,
        _optimize=optimize,
    )


def _answer_of_the_exact_model(ledger: Ledger, workers: int | None) -> tuple[Policy, ...]:
    """Where a search by simulation starts, if the exact model fits in memory and has the goal among its measures."""
    plan, time_left, model = ledger.plan, ledger.time_left(), ledger.plan.problem.objective.model
    try:
        exact = nearest_exact(
            plan.problem.objective, with_waits=count_states(tables_of(model)) <= _MOST_FOR_EXACT_WAITS
        )
        timeout = max(time_left / 2, 1e-9) if math.isfinite(time_left) else None
        result = optimize(
            exact, plan.problem.space, searcher="guided", seed=plan.seed, timeout=timeout, workers=workers
        )
    except (InputError, SolveError):
        return ()
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return (result.best.policy,)


def _report_valueless(ledger: Ledger) -> None:
    """Warns of the policies that have no finite value, or raises if that is all of them."""
    policies = [policy for policy, trial in ledger.trials.items() if math.isinf(trial.value)]
    problem = ledger.plan.problem
    if policies and problem.model is not None:
        if len(policies) == len(ledger.trials):
            problem.objective.assess(*problem.space.split(policies[0])[::-1])  # raises, with the load
        fact = f"Under {len(policies)} of the {len(ledger.trials)} policies evaluated, first at {list(policies[0])}"
        warnings.warn(f"{fact}, the users outside grow without end. These rank last.", SoqnWarning, stacklevel=4)
    elif policies:
        fact = (
            f"The objective {problem.name} is NaN or infinite at {len(policies)} of the "
            f"{len(ledger.trials)} policies evaluated, first at {list(policies[0])}."
        )
        if len(policies) == len(ledger.trials):
            raise InputError(f"{fact} Check the function, narrow the space or raise the budget.")
        warnings.warn(f"{fact} They count as worse than all others.", SoqnWarning, stacklevel=4)
