"""A campaign's SQLite files: made safely, marked with their format, shared by processes, and mended when damaged."""

import os
import sqlite3
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, Self

from filelock import FileLock

from soqn import InputError, SoqnError, SoqnWarning

from .damage import Damage, application_id, checksum, intact_rows, is_damage, is_intact, lenient_text

_BUSY_SECONDS = 120


class StoreError(SoqnError):
    """A file can't be used. That is no fault of the run that met it, so it stops the campaign."""


def warn_of_damage(message: str) -> None:
    warnings.warn(message, SoqnWarning, stacklevel=2)


class Database:
    """Each statement is a transaction, so a kill leaves all of it or none.

    Every table ends in a column `checksum`, which `_put` writes and `_select` checks. At any sign of damage, the
    intact rows go into a new file, and `report` is told. Those that are lost are then missing, like any others.
    """

    KIND: ClassVar[str]
    APPLICATION_ID: ClassVar[int]
    FORMAT: ClassVar[int]
    SCHEMA: ClassVar[str]
    UPGRADES: ClassVar[tuple[str, ...]] = ()  # the statement that turns format 1 into 2, then 2 into 3, and so on
    IS_CHECKED_WHOLE: ClassVar[bool] = False  # when it is opened. Otherwise only the rows that are read are checked

    def __init__(self, path: Path, report: Callable[[str], object] = warn_of_damage) -> None:
        self.path, self._report, self._lock = path, report, threading.Lock()
        with self._explained(InputError):
            path.parent.mkdir(parents=True, exist_ok=True)
            self._open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._connection.close()

    def _select(self, table: str, condition: str, *values: Any) -> list[Any]:
        return [row[:-1] for row in self._execute(f"SELECT * FROM {table} WHERE {condition}", values)]

    def _put(self, table: str, *row: Any) -> None:
        self._execute(_insertion(table, len(row) + 1), (*row, checksum(row)))

    def _is_plausible(self, table: str, row: Sequence[Any]) -> bool:
        """All that can be checked of a row from a format without checksums. Raising counts as no."""
        return True

    def _execute(self, statement: str, values: Sequence[Any]) -> list[Any]:
        def attempt() -> list[Any]:
            rows = self._connection.execute(statement, values).fetchall()
            if not all(map(is_intact, rows)):
                raise Damage("a record doesn't match its checksum")
            return rows

        with self._lock, self._explained(StoreError):
            if self._was_replaced():
                self._connection.close()
                self._open()
            try:
                return attempt()
            except Exception as error:
                if not is_damage(error):
                    raise
                self._connection.close()
                self._open(error)
            return attempt()

    def _was_replaced(self) -> bool:
        """Whether the file is no longer the one that was opened, as when another process has mended it."""
        return not (self.path.exists() and os.path.samestat(self._file, self.path.stat()))

    def _open(self, damage: Exception | None = None) -> None:
        with FileLock(f"{self.path}.lock"):
            if damage is None or self._was_replaced():
                try:
                    self._connect()
                    return
                except Exception as error:
                    if not is_damage(error) or application_id(self.path) != self.APPLICATION_ID:
                        raise
                    damage = error
            kept, aside = self._rebuild()
            self._connect()
        self._report(
            f"The {self.KIND} {self.path} was damaged ({damage}). Intact records kept: {kept:,}. What was lost is "
            f"computed again. The damaged file is now {aside.name}, and can be removed."
        )

    def _connect(self) -> None:
        self._connection = sqlite3.connect(
            self.path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        self._connection.text_factory = lenient_text
        try:
            self._prepare()
            if self.IS_CHECKED_WHOLE:
                self._check_whole()
            self._file = self.path.stat()
        except BaseException:
            self._connection.close()
            raise

    def _prepare(self) -> None:
        [(application, version, tables)] = self._connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        )
        if tables and application != self.APPLICATION_ID:
            raise InputError(f"{self.path} is a database, but not soqn's {self.KIND}. Move it, or name another place.")
        if version > self.FORMAT:
            raise InputError(
                f"{self.path} has format {version}, from a newer soqn. This one reads up to format {self.FORMAT}. "
                "Upgrade soqn, or name another place."
            )
        # With a write-ahead log, readers never wait, and a commit costs far less than a solve.
        self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        if changes := "; ".join(self.UPGRADES[version - 1 :]) if tables else self.SCHEMA:
            self._begin(self._connection, changes)
            self._add_checksums()
            self._connection.execute("COMMIT")

    def _begin(self, connection: sqlite3.Connection, changes: str) -> None:
        marks = f"PRAGMA application_id = {self.APPLICATION_ID}; PRAGMA user_version = {self.FORMAT}"
        connection.executescript(f"BEGIN; {changes}; {marks}")

    def _add_checksums(self) -> None:
        """An older format's row that makes no sense gets none, and so counts as damaged."""
        execute = self._connection.execute
        for table in _tables(self._connection):
            for number, *row, _ in execute(f"SELECT rowid, * FROM {table} WHERE checksum IS NULL"):
                is_plausible = False
                with suppress(Exception):
                    is_plausible = self._is_plausible(table, row)
                if is_plausible:
                    execute(f"UPDATE {table} SET checksum = ? WHERE rowid = ?", (checksum(row), number))

    def _check_whole(self) -> None:
        execute = self._connection.execute
        if execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
            raise Damage("it fails SQLite's integrity check")
        for table in _tables(self._connection):
            if not all(map(is_intact, execute(f"SELECT * FROM {table}"))):
                raise Damage("a record doesn't match its checksum")

    def _rebuild(self) -> tuple[int, Path]:
        """Returns the number of rows kept, and where the damaged file is now."""
        draft, aside = Path(f"{self.path}.new"), Path(f"{self.path}.damaged")
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft, isolation_level=None)) as new:
            self._begin(new, self.SCHEMA)
            for table in _tables(new):
                width = len(new.execute(f"SELECT * FROM {table}").description)
                rows = (row for row in intact_rows(self.path, table) if len(row) == width)
                new.executemany(_insertion(table, width), rows)
            kept = new.total_changes
            new.execute("COMMIT")
        self.path.replace(aside)
        for ending in ("-wal", "-shm"):  # the log of a process that still has the damaged file open
            Path(f"{self.path}{ending}").unlink(missing_ok=True)
        draft.replace(self.path)
        return kept, aside

    @contextmanager
    def _explained(self, if_damaged: type[SoqnError]) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
            if is_damage(error):
                raise if_damaged(
                    f"{self.path} is damaged, or is not soqn's {self.KIND} ({error}). "
                    "Move it away, and a new one will be made."
                ) from None
            raise StoreError(
                f"Can't use {self.path} ({getattr(error, 'strerror', error)}). If the disk is full, free some space. "
                "Then run the campaign again: it goes on where it stopped."
            ) from None


def _tables(connection: sqlite3.Connection) -> list[str]:
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND sql LIKE '%checksum%'"  # users may add others
    return [name for (name,) in connection.execute(query)]


def _insertion(table: str, width: int) -> str:
    return f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * width)})"
