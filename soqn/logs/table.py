"""Finds the table in a log's text: its separator, its header and what its columns hold."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple
from unicodedata import normalize

from ..errors import InputError, suggest
from .dates import split_stamp
from .names import meaning_of
from .numbers import NUMBER

_SAMPLE_ROWS = 1000
_SEPARATORS = "\t;|, "
_NO_SEPARATOR = "\0"
_MISSING = re.compile(r"n/?a|nan|nat|null|none|inf|#n/a|#.*[!?#]|[-+?\d].*|", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """`kinds` says what each column mostly holds: a "stamp", a "day", a "clock" time, a "number" or "text"."""

    text: str
    separator: str
    kinds: list[str]
    header: Row | None
    titles: list[Row]
    sample: list[Row]

    @property
    def width(self) -> int:
        return len(self.header.cells if self.header else self.kinds)

    def rows(self) -> Iterator[Row]:
        """All that lie below the header and are not blank."""
        return (row for row in _rows(self.text, self.separator) if row.line >= self.sample[0].line)

    def name(self, column: int) -> str:
        return self.header.cell(column) if self.header else ""

    def label(self, column: int) -> str:
        return f"column {self.name(column)!r:.60}" if self.name(column) else f"column {column + 1}"

    def column(self, wanted: str | int) -> int:
        """From a name in any case and spacing, or a number from 1."""
        named = [column for column in range(self.width) if _key(self.name(column)) == _key(wanted) != ""]
        if len(named) > 1:
            raise InputError(f"{len(named)} columns are called {wanted!r}. Give the number of one, from 1.")
        if named:
            return named[0]
        if str(wanted).strip() in map(str, range(1, self.width + 1)):
            return int(wanted) - 1
        remedy = f"Give its number, from 1 to {self.width}."
        if self.header and not str(wanted).isdecimal():
            remedy = suggest(str(wanted), filter(None, map(self.name, range(self.width))))
        raise InputError(f"There is no column {wanted!r}. {remedy}")


def find_table(text: str, wanted: Sequence[str | int], decimal: str | None) -> Table:
    """`wanted` are the columns that the user named."""
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        raise InputError("This is JSON, not a table. Turn it into one, as with: jq -r '[.time, .type] | @csv'")
    tables = [table for mark in _SEPARATORS + _NO_SEPARATOR if (table := _table(text, mark, wanted))]
    if not tables:
        first = text.lstrip().partition("\n")[0]
        raise InputError(
            f"Found no column of dates or numbers (the file begins {first[:60]!r}). A log needs a row for each "
            "arrival, with a stamp such as 2024-01-31 09:30:00.25 or a number, between commas, semicolons or tabs."
        )
    by_mark = {table.separator: table for table in tables}
    whole, split = by_mark.get(_NO_SEPARATOR), by_mark.get(",")
    if whole and split:  # 12,5 is one number or two columns
        if decimal:
            return whole if decimal == "comma" else split
        if split.header or len(wanted) > 1:
            return split
        if not whole.header:
            row = whole.sample[0]
            raise InputError(
                f"Line {row.line}: {row.cell(0)!r} is one value with a decimal comma, or two columns. "
                "Say which with --decimal comma or --decimal point (decimal=), or add a header."
            )
    return whole or max(tables, key=lambda table: "stamp" in table.kinds)


def _table(text: str, separator: str, wanted: Sequence[str | int]) -> Table | None:
    try:
        rows = list(islice(_rows(text, separator, strict=False), _SAMPLE_ROWS))
    except InputError:
        return None
    lower = rows[len(rows) // 4 :]  # clear of the titles
    width = Counter(len(row.cells) for row in lower).most_common(1)[0][0] if rows else 0
    if width < 2 and separator != _NO_SEPARATOR:
        return None
    kinds = []
    for column in range(min(width, 1000)):
        found = Counter(_kind(row.cell(column)) for row in lower[-50:] + lower[:50] if row.cell(column))
        kinds.append(max(found, key=lambda kind: found[kind] + (kind != "text") / 2) if found else "text")
    valued = [column for column, kind in enumerate(kinds) if kind != "text"]
    if not valued:
        return None

    def matches(row: Row) -> list[bool]:
        return [_kind(row.cell(column)) == kinds[column] for column in valued]

    def may_be_header(row: Row) -> bool:
        names = [row.cell(column) for column in valued]
        unnamed_index = len(names) > 1 and valued[0] == 0 and not names[0]
        return not any(matches(row)) and not any(map(_MISSING.fullmatch, names[unnamed_index:][:1]))

    def promise(row: Row) -> tuple[int, bool, int, int]:
        keys = set(map(_key, row.cells))
        timely = any(meaning_of(row.cell(column)).role for column in valued)
        return sum(_key(name) in keys for name in wanted), timely, sum(map(bool, keys)), row.line

    body = next((place for place, row in enumerate(rows) if len(row.cells) == width and any(matches(row))), 0)
    body = next((place for place, row in enumerate(rows[: body + 20]) if all(matches(row))), body)
    candidates = [row for row in rows[:body] if may_be_header(row) and len(row.cells) >= min(width, 2)]
    header = max(candidates, key=promise, default=None)
    above = rows.index(header) if header else next(place for place, row in enumerate(rows) if any(matches(row)))
    if header and separator == " ":
        header = _aligned(header, kinds)
    return Table(text, separator, kinds, header, rows[:above], rows[above + bool(header) :])


def _aligned(header: Row, kinds: list[str]) -> Row:
    """Between spaces, the "#" before a header is no column, and one name may stand over a day and its time."""
    names = header.cells[header.cells[0] == "#" and len(header.cells) != len(kinds) :]
    if len(names) == len(kinds) - 1 and ("day", "clock") in (pairs := list(pairwise(kinds))):
        names.insert(pairs.index(("day", "clock")) + 1, "")
    return Row(header.line, names)


def _rows(text: str, separator: str, strict: bool = True) -> Iterator[Row]:
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if strict and reader.line_num > line:
                _check_quotes(line, cells, separator)
            if "".join(cells).strip():
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"Line {line}: A cell is far too long. Look for a quote that is never closed.") from None


def _check_quotes(line: int, cells: list[str], separator: str) -> None:
    """A cell may hold line breaks. But a stray quote would swallow the rows up to the next one."""
    for cell in cells:
        for swallowed in cell.split("\n")[1:]:
            parts = swallowed.split(separator)
            if len(parts) >= len(cells) and any(_kind(part.strip()) != "text" for part in parts):
                raise InputError(f"Line {line}: A quote opens here and takes in the rows below. Close or remove it.")


def _kind(cell: str) -> str:
    if stamp := split_stamp(cell):
        day, time, _ = stamp
        return "day" if time is None else "stamp" if day else "clock"
    return "number" if NUMBER.fullmatch(cell) else "text"


def _key(name: str | int) -> str:
    return re.sub(r"[\s_#-]+", "", normalize("NFKC", str(name))).casefold()
