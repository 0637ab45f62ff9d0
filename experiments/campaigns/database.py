"""A campaign's SQLite files: made safely, marked with their format, and shared by threads and processes."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self

from filelock import FileLock

from soqn import InputError, SoqnError

_BUSY_SECONDS = 120
_DAMAGED = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)


class StoreError(SoqnError):
    """A file can't be used. That is no fault of the run that met it, so it stops the campaign."""


class Database:
    """Each statement is a transaction, so a kill leaves all of it or none."""

    KIND: ClassVar[str]
    APPLICATION_ID: ClassVar[int]
    FORMAT: ClassVar[int]
    SCHEMA: ClassVar[str]
    UPGRADES: ClassVar[tuple[str, ...]] = ()  # the statement that turns format 1 into 2, then 2 into 3, and so on

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        with self._explained(InputError):
            path.parent.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False)
            try:
                with FileLock(f"{path}.lock"):
                    self._prepare()
            except BaseException:
                self._connection.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._connection.close()

    def _execute(self, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._lock, self._explained(StoreError):
            return self._connection.execute(statement, values).fetchall()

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
            marks = f"PRAGMA application_id = {self.APPLICATION_ID}; PRAGMA user_version = {self.FORMAT}"
            self._connection.executescript(f"BEGIN; {changes}; {marks}; COMMIT")

    @contextmanager
    def _explained(self, if_damaged: type[SoqnError]) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorcode", None) in _DAMAGED:
                raise if_damaged(
                    f"{self.path} is damaged, or is not soqn's {self.KIND} ({error}). "
                    "Move it away, and a new one will be made."
                ) from None
            raise StoreError(
                f"Can't use {self.path} ({getattr(error, 'strerror', error)}). If the disk is full, free some space. "
                "Then run the campaign again: it goes on where it stopped."
            ) from None
