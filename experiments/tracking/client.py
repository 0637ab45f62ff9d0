"""The one module that imports MLflow. Whatever it writes may be written again without doubling."""

import logging
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from soqn import SoqnWarning

from . import database
from .journal import Header, Point, Status
from .location import Location, sqlite_uri

# MLflow reports usage by default, and waits four minutes for a server that is down. The outbox does the retrying.
for _name, _value in {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "8",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}.items():
    os.environ.setdefault(_name, _value)

import mlflow.db  # noqa: E402
from mlflow import MlflowClient  # noqa: E402
from mlflow.entities import Metric, Param, RunTag  # noqa: E402
from mlflow.exceptions import MlflowException  # noqa: E402
from mlflow.store.db.utils import _get_latest_schema_revision  # noqa: E402

KEY, PARENT = "soqn.key", "mlflow.parentRunId"
_MOST_METRICS, _MOST_PARAMS, _LONGEST_VALUE, _LONGEST_KEY = 1000, 100, 6000, 250
_POOL = "MLFLOW_SQLALCHEMYSTORE_POOLCLASS"
_schema_revision = cache(_get_latest_schema_revision)
# MLflow prints a traceback for a database error that it raises as well. The outbox says it in a line.
logging.getLogger("mlflow.store.db.utils").addFilter(lambda record: not record.exc_info)


class Client:
    def __init__(self, location: Location) -> None:
        self._database = location.database
        with _quiet_and_unpooled():
            if location.database:
                database.prepare(location.database, _schema_revision(), _build, may_upgrade=location.is_default)
            self._mlflow = MlflowClient(location.uri)

    def experiment_id(self, name: str) -> str:
        """Creates the experiment if need be. Another process may be doing just that, hence the second try."""
        try:
            return self._experiment_id(name)
        except MlflowException as error:
            if error.error_code == "INTERNAL_ERROR":
                raise
            return self._experiment_id(name)

    def find(self, experiment_id: str, key: str) -> str | None:
        """The id of the run with this key, unless it was deleted."""
        runs = self._mlflow.search_runs([experiment_id], f"tags.`{KEY}` = '{key}'", max_results=1)
        return str(runs[0].info.run_id) if runs else None

    def ended_children(self, experiment_id: str, run_id: str) -> set[str]:
        """The keys of those that the store has whole."""
        keys: set[str] = set()
        token = None
        while True:
            page = self._mlflow.search_runs([experiment_id], f"tags.`{PARENT}` = '{run_id}'", page_token=token)
            keys |= {run.data.tags.get(KEY, "") for run in page if run.info.status in ("FINISHED", "FAILED")}
            if not (token := page.token):
                return keys

    def is_active(self, run_id: str) -> bool:
        try:
            return bool(self._mlflow.get_run(run_id).info.lifecycle_stage == "active")
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return False
            raise

    def begin(self, experiment_id: str, header: Header) -> str:
        """Creates the run, or opens it again."""
        tags = {_legal(key): value[:_LONGEST_VALUE] for key, value in header.tags.items()} | {KEY: header.key}
        if header.parent and (parent := self.find(experiment_id, header.parent)):
            tags[PARENT] = parent
        if run_id := self.find(experiment_id, header.key):
            self._mlflow.update_run(run_id, status="RUNNING")
            self.set_tags(run_id, tags)
        else:
            run_id = str(self._mlflow.create_run(experiment_id, header.start, tags, header.name[:250]).info.run_id)
        params = [Param(_legal(key), value[:_LONGEST_VALUE]) for key, value in header.params.items()]
        for start in range(0, len(params), _MOST_PARAMS):
            self._mlflow.log_batch(run_id, params=params[start : start + _MOST_PARAMS], synchronous=True)
        return run_id

    def log_points(self, run_id: str, points: Sequence[Point]) -> None:
        """In the order of their steps."""
        points = [(_legal(key), value, time, step) for key, value, time, step in points]
        latest = {point[0]: point for point in points}
        earlier = [point for point in points if point is not latest[point[0]]]
        if self._database and earlier and database.insert_points(self._database, run_id, earlier):
            points = list(latest.values())  # through MLflow, which keeps a table of each metric's latest value
        for start in range(0, len(points), _MOST_METRICS):
            metrics = [Metric(*point) for point in points[start : start + _MOST_METRICS]]
            self._mlflow.log_batch(run_id, metrics=metrics, synchronous=True)

    def set_tags(self, run_id: str, tags: Mapping[str, str]) -> None:
        legal = [RunTag(_legal(key), value[:_LONGEST_VALUE]) for key, value in tags.items()]
        self._mlflow.log_batch(run_id, tags=legal, synchronous=True)

    def end(self, run_id: str, files: Path, status: Status, time: int) -> None:
        if files.is_dir():
            self._mlflow.log_artifacts(run_id, str(files))
        self._mlflow.set_terminated(run_id, status, time)

    def _experiment_id(self, name: str) -> str:
        found = self._mlflow.get_experiment_by_name(name)
        if found and found.lifecycle_stage == "active":
            return str(found.experiment_id)
        if found:  # a deleted experiment keeps its name taken, and only a live one can be renamed
            new_name = f"{name} (deleted, {found.experiment_id})"
            self._mlflow.restore_experiment(found.experiment_id)
            self._mlflow.rename_experiment(found.experiment_id, new_name)
            self._mlflow.delete_experiment(found.experiment_id)
            message = f"The MLflow experiment '{name}' was deleted, so a new one begins. The old one is '{new_name}'."
            warnings.warn(message, SoqnWarning, stacklevel=2)
        tags = {"mlflow.experimentKind": "custom_model_development"}  # else the UI opens on traces, not on runs
        if self._database is None:
            return str(self._mlflow.create_experiment(name, tags=tags))
        root = database.artifact_root(self._database).as_uri()
        return str(self._mlflow.create_experiment(name, root, tags | {database.OURS: "true"}))


def _build(path: Path) -> None:
    if path.exists():
        mlflow.db.commands.main(["upgrade", sqlite_uri(path)], standalone_mode=False)
    MlflowClient(sqlite_uri(path))


@contextmanager
def _quiet_and_unpooled() -> Iterator[None]:
    """A pooled connection would cling to a database file that has since been replaced or removed."""
    loggers = {logger: logger.level for logger in map(logging.getLogger, ("mlflow", "alembic"))}
    ours = _POOL not in os.environ
    os.environ.setdefault(_POOL, "NullPool")
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        if ours:
            os.environ.pop(_POOL, None)
        for logger, level in loggers.items():
            logger.setLevel(level)


@cache
def _legal(key: str) -> str:
    """MLflow refuses most punctuation in a key: p_regime[3] becomes p_regime_3."""
    return re.sub(r"[^\w\-. ]|^\.", "_", key.replace("]", ""))[:_LONGEST_KEY] or "_"
