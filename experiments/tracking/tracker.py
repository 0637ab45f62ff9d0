"""`Tracker` logs searches to MLflow, and `log_run` any other piece of work."""

import json
import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from soqn import InputError
from soqn.optimizers import Callback, Plan, Proof, Result, Trial, name_of

from . import content
from .journal import Header, JournalWriter, Status, now
from .outbox import Outbox

DEFAULT_EXPERIMENT = "soqn"


class Tracker(Callback):
    """Logs each search that it is given to as one MLflow run, in the named experiment.

    The store is mlruns/mlflow.db under the working folder, unless MLFLOW_TRACKING_URI is set. If the store
    fails, the search goes on with a warning, and a later run sends what is missing.

    `run_id` and `how_to_open` are those of the latest search, or None if the store has not received it.
    """

    def __init__(
        self,
        experiment: str = DEFAULT_EXPERIMENT,
        *,
        run_name: str | None = None,
        tags: Mapping[str, str] | None = None,
    ) -> None:
        self.experiment, self.run_name, self.tags = check_experiment(experiment), run_name, dict(tags or {})
        self.how_to_open: str | None = None
        self._run: _Run | None = None

    def on_start(self, plan: Plan) -> None:
        if self._run:
            raise InputError("This Tracker is following another search. Give each simultaneous search its own.")
        problem = plan.problem
        subject = (problem.model and problem.model.name) or problem.name
        name = self.run_name or f"{subject}{' design' * bool(plan.design)}, {name_of(plan.searcher)}, seed {plan.seed}"
        self._run = _Run(self.experiment, name, content.params_of(plan), self.tags)
        self._journal, self._problem, self._rounds = self._run.journal, problem, 0
        if plan.design is None:
            content.begin_search(self._journal, problem)
        self.run_id, self.how_to_open = self._run.address()

    def on_trial(self, trial: Trial) -> None:
        if trial.parameters:
            content.log_design(self._journal, trial)
        else:
            content.log_trial(self._journal, self._problem, trial)

    def on_proof(self, proof: Proof) -> None:
        bound = {} if proof.bound is None else {"bound": float(proof.bound)}
        self._journal.metrics(bound | {"ruled_out": float(proof.ruled_out)}, self._rounds)
        self._rounds += 1

    def on_end(self, result: Result) -> None:
        try:
            self._log_result(result)
        finally:
            self._end("KILLED" if result.stop_reason == "interrupted" else "FINISHED")

    def on_error(self, error: BaseException) -> None:
        self._journal.tags({"error": f"{type(error).__name__}: {error}"})
        self._end("KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")

    def _log_result(self, result: Result) -> None:
        journal = self._journal
        journal.tags(content.outcome_tags(result.best, result.stop_reason) | {"proved": json.dumps(result.proved)})
        totals = {key: getattr(result, key) for key in ("evaluations", "searcher_seconds", "solver_seconds")}
        entries = {} if result.measures is None else result.measures.to_entries()
        journal.metrics(totals | {f"best.{name}": float(value) for name, value in entries.items() if "[" not in name})
        if result.bound is not None:
            journal.metrics({"bound": float(result.bound)}, self._rounds)
        if result.design:
            content.log_best_design(journal, result)
        journal.file("result.json", json.dumps(result.to_dict(), indent=2))
        for name, picture in content.pictures_of(result):
            journal.file(name, picture)

    def _end(self, status: Status) -> None:
        run, self._run = self._run, None
        assert run is not None
        run.end(status)
        self.run_id, self.how_to_open = run.address()


def log_run(
    name: str,
    *,
    params: Mapping[str, object] | None = None,
    metrics: Mapping[str, float] | None = None,
    files: Iterable[str | os.PathLike[str]] = (),
    experiment: str = DEFAULT_EXPERIMENT,
) -> tuple[str | None, str | None]:
    """Log finished work as one run. Returns its id and how to open it, or two None if the store is out of reach."""
    contents = {Path(path).name: Path(path).read_bytes() for path in files}
    values = {key: float(value) for key, value in (metrics or {}).items()}
    run = _Run(check_experiment(experiment), name, content.as_params(params or {}), {})
    run.journal.metrics(values)
    for file, data in contents.items():
        run.journal.file(file, data)
    run.end("FINISHED")
    return run.address()


def check_experiment(name: str) -> str:
    if not isinstance(name, str) or not name.strip() or len(name) > 200:
        raise InputError(f"The name is {name!r:.60}, but must be text of 1 to 200 characters.")
    return name


class _Run:
    """A run with an outbox to itself."""

    def __init__(self, experiment: str, name: str, params: Mapping[str, str], tags: Mapping[str, str]) -> None:
        self._key, self._outbox = uuid.uuid4().hex, Outbox()
        tags = {**content.version_tags(), **content.as_params(tags)}
        self.journal: JournalWriter = self._outbox.begin(Header(self._key, experiment, str(name), now(), params, tags))

    def address(self) -> tuple[str | None, str | None]:
        return self._outbox.address(self._key)

    def end(self, status: Status) -> None:
        self.journal.end(status)
        self._outbox.close()
