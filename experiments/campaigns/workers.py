"""Where runs are done: here, in processes of this machine, or on a Dask cluster. Each yields them as they end."""

import os
import pickle
import signal
import threading
import time
from collections import ChainMap, deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from dataclasses import dataclass
from functools import cache
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import psutil

from soqn import Objective
from soqn.interrupts import sparing_new_processes, uninterrupted
from soqn.objective import chosen_model
from soqn.optimizers import DeadlyTask, Searcher, count_threads, pack, result_of, share

from ..tracking.journal import now
from .database import warn_of_damage
from .problem import Problem
from .records import Record
from .runs import Run, failure, perform
from .store import EvaluationStore, Key, Row, key_of, stored_evaluator

Finished = Generator[tuple[Run, Record], None, None]

_MOST_SENT = 50_000  # stored evaluations that go to a cluster with a problem
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Work:
    problems: Mapping[str, Problem]
    searchers: Mapping[str, Searcher]
    budget: int
    store: EvaluationStore
    runs: Sequence[Run]


def here(work: Work, threads: int) -> Finished:
    for run in work.runs:
        problem, searcher = work.problems[run.problem], work.searchers[run.searcher]
        yield run, perform(problem, searcher, work.budget, run.seed, stored_evaluator(work.store), threads)


def in_processes(work: Work, count: int, threads: int) -> Finished:
    """Searchers hold the GIL, so threads would not do. A pool for each process tells which run a crash belongs to."""
    from loky import ProcessPoolExecutor

    def new_pool() -> Any:
        pools.append(ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD))
        return pools[-1]

    packed_problems = {label: pack(problem) for label, problem in work.problems.items()}
    packed_searchers = {label: pack(searcher) for label, searcher in work.searchers.items()}
    if os.name == "posix":
        resource_tracker.ensure_running()  # loky would start it with the first process, and unblock Ctrl-C in doing so
    pools: list[Any] = []
    waiting, idle = deque(work.runs), [new_pool() for _ in range(count)]
    busy: dict[Any, tuple[Run, Any, int]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                run, pool = waiting.popleft(), idle.pop()
                task = packed_problems[run.problem], packed_searchers[run.searcher], work.budget, run.seed
                with sparing_new_processes():  # a pool starts its process for its first task
                    busy[pool.submit(_in_process, *task, work.store.path, threads)] = run, pool, now()
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                run, pool, start = busy.pop(future)
                try:
                    record, damage = future.result()
                    for message in damage:
                        warn_of_damage(message)
                except BrokenExecutor:
                    record, pool = failure("Its process died: it crashed, or ran out of memory.", start), new_pool()
                idle.append(pool)
                yield run, record
    finally:
        with uninterrupted():
            for pool in pools:
                pool.shutdown(kill_workers=True)


def on_cluster(work: Work, client: Any) -> Finished:
    """Workers can't reach the store. They get what it knows with the problem, and send back what they solve."""
    from distributed import as_completed

    problems = cache(lambda label: share(client, _Parcel.of(work.problems[label], work.store)))
    searchers = {label: share(client, searcher) for label, searcher in work.searchers.items()}
    waiting, ended = deque(work.runs), as_completed(loop=client.loop)
    busy: dict[Any, tuple[Run, int]] = {}
    try:
        while waiting or busy:
            # No run waits on a worker: Dask would blame it too when another run kills that worker.
            for _ in range(min(len(waiting), max(1, count_threads(client)) - len(busy))):
                run = waiting.popleft()
                task = problems(run.problem), searchers[run.searcher], work.budget, run.seed
                busy[future := client.submit(_on_worker, *task, pure=False)] = run, now()
                ended.add(future)
            run, start = busy.pop(future := next(ended))
            try:
                record, solved = result_of(future)
            except DeadlyTask as error:
                record, solved = failure(str(error), start), {}
            for key, row in solved.items():
                work.store[key] = row
            yield run, record
    finally:
        for future in busy:
            future.release()


def _follow(parent: int) -> None:
    """A process leaves Ctrl-C to its parent, and ends when that does, even by kill -9."""

    def watch() -> None:
        while getattr(psutil.Process().parent(), "pid", None) == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _in_process(
    problem: bytes, searcher: bytes, budget: int, seed: int, path: Path, threads: int
) -> tuple[Record, list[str]]:
    """Damage to the store goes back with the record, for the campaign's own process to warn of."""
    damage: list[str] = []
    with EvaluationStore(path, damage.append) as store:
        record = perform(pickle.loads(problem), pickle.loads(searcher), budget, seed, stored_evaluator(store), threads)
    return record, damage


class _Parcel:
    """A problem, and the evaluations that a worker has of it."""

    def __init__(self, problem: Problem, known: dict[Key, Row]) -> None:
        self.problem, self.evaluations = problem, ChainMap({}, known)

    @classmethod
    def of(cls, problem: Problem, store: EvaluationStore) -> "_Parcel":
        objective = problem.objective
        if not isinstance(objective, Objective):
            return cls(problem, {})
        models = (
            chosen_model(model, regimes)
            for model in objective.scenarios.models
            for regimes in problem.space.menu or [None]
        )
        return cls(problem, dict(store.of_models(models, _MOST_SENT)))

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what runs have added: they may still be adding while it is copied to another worker."""
        return type(self), (self.problem, self.evaluations.maps[1])


def _on_worker(parcel: _Parcel, searcher: Searcher, budget: int, seed: int) -> tuple[Record, dict[Key, Row]]:
    evaluator = stored_evaluator(parcel.evaluations)
    record = perform(parcel.problem, searcher, budget, seed, evaluator, threads=1)
    return record, {key: parcel.evaluations[key] for key in map(key_of, evaluator.solved)}
