"""How damage to an SQLite file is told, and what can be read in spite of it.

SQLite notices broken pages, but not a changed value. So the last column of each row is a checksum of the others.
"""

import math
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from numbers import Real
from pathlib import Path
from typing import Any

# A plain error, such as "no such column", comes from a damaged schema.
_CODES = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR)
_MOST_ROWS = 2**62


class Damage(sqlite3.DatabaseError):
    """What soqn's own checks raise."""


def is_damage(error: BaseException) -> bool:
    """SQLite's message quotes a damaged schema, and may then be no text."""
    return isinstance(error, Damage | UnicodeDecodeError) or getattr(error, "sqlite_errorcode", 0) & 0xFF in _CODES


def checksum(values: Sequence[Any]) -> int:
    """The same before and after SQLite stores them: it turns NaN into NULL, -0.0 into 0, and 1 into 1.0 or back."""
    total = 0
    for value in values:
        if isinstance(value, Real):
            value = None if math.isnan(value) else float(value) + 0.0
        total = zlib.crc32(value if isinstance(value, bytes) else ascii(value).encode(), zlib.crc32(b",", total))
    return total


def is_intact(row: Sequence[Any]) -> bool:
    return bool(row[-1] == checksum(row[:-1]))


def lenient_text(stored: bytes) -> str:
    """Damaged text is left for the checksum to find."""
    return stored.decode(errors="replace")


def application_id(path: Path) -> int:
    """Read from the file's header, without SQLite."""
    with path.open("rb") as file:
        return int.from_bytes(file.read(72)[68:])


def intact_rows(path: Path, table: str) -> Iterator[Sequence[Any]]:
    """Yields the rows that can still be read. After a broken page, it tries again at ever greater distances."""
    with closing(sqlite3.connect(path)) as connection:
        connection.text_factory = lenient_text
        last, leap = 0, 1
        while last < _MOST_ROWS:
            with suppress(sqlite3.DatabaseError, UnicodeDecodeError):
                connection.execute("PRAGMA writable_schema = ON")  # SQLite then also reads a file that is cut short
                for number, *row in connection.execute(f"SELECT rowid, * FROM {table} WHERE rowid > ?", (last,)):
                    if is_intact(row):
                        yield row
                    if number > last:
                        last, leap = number, 1
                return
            last, leap = last + leap, 2 * leap
