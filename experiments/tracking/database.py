"""What MLflow leaves undone for a SQLite store: safe creation and upgrade, moving, and bulk writes."""

import json
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from soqn import InputError, SoqnWarning

from .journal import MetricValue

OURS = "soqn.artifacts_beside_store"  # a tag on the experiments whose artifacts move with the database
# The schemas, by the MLflow that makes them, whose tables we write to directly. Any other gets MLflow's own client.
TESTED_SCHEMAS = {"3.18.2": "f4a9b2c7d1e6"}
_METRIC_COLUMNS = ("key", "value", "timestamp", "step", "run_uuid", "is_nan")


def artifact_root(database: Path) -> Path:
    return database.parent / "artifacts"


def prepare(database: Path, version: str, build: Callable[[Path], None], may_upgrade: bool) -> bool:
    """Make the store ready for this `version` of MLflow, and tell whether its schema is one that we have tested.

    `build` creates a database, or brings one up to date.
    """
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{database}.lock"):
        if not database.exists() or not database.stat().st_size:
            with _replacing(database) as draft:
                build(draft)
        elif (found := _revision_of(database)) != _revision_made_by(version, build, database):
            _upgrade(database, found, build, may_upgrade)
        if is_tested := _revision_of(database) in TESTED_SCHEMAS.values():
            _follow_move(database)
    return is_tested


def insert_values(database: Path, run_id: str, points: Sequence[MetricValue]) -> None:
    """Ten times as fast as MLflow's own batches. For a tested schema only."""
    with _connection(database) as connection:
        connection.executemany(
            f"INSERT OR IGNORE INTO metrics ({', '.join(_METRIC_COLUMNS)}) VALUES (?, ?, ?, ?, ?, ?)",
            (
                (key, value if value == value else 0, time, step, run_id, value != value)
                for key, value, time, step in points
            ),
        )


@contextmanager
def _connection(database: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(database, timeout=20)) as connection, connection:
        yield connection


@contextmanager
def _replacing(database: Path) -> Iterator[Path]:
    """A draft that takes the database's place in one step, so a kill never leaves half of one."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        draft = Path(folder, "mlflow.db")
        yield draft
        shutil.copyfile(draft, database.with_name(f"{database.name}.new")).replace(database)


def _revision_of(database: Path) -> str:
    try:
        with _connection(database) as connection:
            [(revision,)] = connection.execute("SELECT version_num FROM alembic_version")
    except (sqlite3.DatabaseError, ValueError) as error:
        if getattr(error, "sqlite_errorcode", None) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise
        raise InputError(
            f"{database} is not a usable MLflow store ({error}). Move it away, and a new one will be made."
        ) from None
    return str(revision)


def _revision_made_by(version: str, build: Callable[[Path], None], database: Path) -> str:
    """MLflow has no public way to tell but making a store. That takes seconds, so the answer is kept beside ours."""
    note, known = database.with_name(f"{database.name}.schemas"), dict(TESTED_SCHEMAS)
    with suppress(OSError, ValueError, TypeError):
        known |= json.loads(note.read_bytes())
    if version not in known:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            build(empty := Path(folder, "mlflow.db"))
            known[version] = _revision_of(empty)
        with suppress(OSError):
            note.write_text(json.dumps(known))
    return known[version]


def _upgrade(database: Path, revision: str, build: Callable[[Path], None], allowed: bool) -> None:
    if not allowed:  # others may still read this store with the MLflow that made it
        raise InputError(
            f"{database} was made by another version of MLflow. If that was older, copy the file and run "
            f"`mlflow db upgrade sqlite:///{database}`. If it was newer, upgrade MLflow."
        )
    backup = database.with_name(f"{database.name}.{revision}.backup")
    with _replacing(database) as draft:
        with _connection(database) as source, _connection(draft) as copy:
            source.backup(copy)
        try:
            build(draft)
        except Exception as error:
            raise InputError(
                f"{database} was made by another version of MLflow, probably a newer one, and can't be converted "
                f"({error}). It is unchanged. Upgrade MLflow, or move the folder away to start a new store."
            ) from None
        shutil.copyfile(database, backup)
    warnings.warn(
        f"{database} was made by an older MLflow, and has been upgraded. The old file is kept as {backup.name}.",
        SoqnWarning,
        stacklevel=2,
    )


def _follow_move(database: Path) -> None:
    """MLflow keeps absolute paths to artifacts, which point to nothing once the folder has moved."""
    root = artifact_root(database).as_uri()
    with _connection(database) as connection:
        moved = connection.execute(
            "SELECT experiment_id, artifact_location FROM experiments JOIN experiment_tags USING (experiment_id) "
            "WHERE key = ? AND artifact_location != ?",
            (OURS, root),
        ).fetchall()
        for experiment, old in moved:
            names = {"root": root, "old": old, "experiment": experiment}
            connection.execute(
                "UPDATE runs SET artifact_uri = :root || substr(artifact_uri, length(:old) + 1) "
                "WHERE experiment_id = :experiment AND substr(artifact_uri, 1, length(:old)) = :old",
                names,
            )
            connection.execute(
                "UPDATE experiments SET artifact_location = :root WHERE experiment_id = :experiment", names
            )
