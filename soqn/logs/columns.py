"""Chooses the time column of a table, and takes the cells of the columns in use."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags
from ..errors import InputError
from .dates import split_stamp
from .names import meaning_of
from .numbers import parse_numbers
from .table import Table

MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class Cells:
    """An entry for each row. `overlong` marks rows with more cells than the table has columns."""

    lines: Sequence[int]
    times: list[str]
    types: list[str]
    overlong: Flags


def time_columns(table: Table, wanted: str | int | None, type_column: int | None) -> list[int]:
    """The time column, after the column of days if it holds only times of day."""
    kinds = {column: kind for column, kind in enumerate(table.kinds) if column != type_column}
    if "clock" in kinds.values():
        kinds |= {column: "day" for column in kinds if _holds_packed_days(table, column)}
    chosen = _likeliest(table, kinds) if wanted is None else table.column(wanted)
    if chosen == type_column:
        raise InputError(f"The times and the types can't both be in {table.label(chosen)}. Name two columns.")
    if kinds.get(chosen, "text") == "text":
        raise InputError(
            f"Line {table.sample[0].line}: {table.label(chosen)} holds {table.sample[0].cell(chosen)!r:.60}, not a "
            "number or a stamp such as 2024-01-31 09:30:00.25. Choose another with --time-column, or export it so."
        )
    days, clocks = ([column for column in kinds if kinds[column] == kind] for kind in ("day", "clock"))
    if kinds[chosen] == "clock" and len(days) > 1:
        raise InputError(f"{table.label(chosen)} holds times of day, and several columns hold dates. Keep one.")
    if kinds[chosen] == "clock":
        return [*days, chosen]
    return [chosen, *clocks] if kinds[chosen] == "day" and len(clocks) == 1 else [chosen]


def take_cells(table: Table, times: list[int], types: int | None) -> Cells:
    lines, overlong, width = array("q"), bytearray(), table.width
    stamps: list[str] = []
    labels: list[str] = []
    known: dict[str, str] = {}
    for row in table.rows():
        if len(lines) == MOST_ROWS:
            raise InputError(f"The log has more than the limit of {MOST_ROWS:,} rows. Use a part of it.")
        lines.append(row.line)
        overlong.append(len(row.cells) > width and bool("".join(row.cells[width:]).strip()))
        parts = [row.cell(column) for column in times]
        stamps.append(" ".join(parts) if all(parts) else "")
        if types is not None:
            labels.append(known.setdefault(row.cell(types), row.cell(types)))
    return Cells(lines, stamps, labels, np.frombuffer(overlong, bool))


def _holds_packed_days(table: Table, column: int) -> bool:
    """Such as 20240131, which only the column's name tells from a number."""
    cell = table.sample[0].cell(column)
    return meaning_of(table.name(column)).role == "stamps" and cell.isdecimal() and bool(split_stamp(f"{cell} 00:00"))


def _likeliest(table: Table, kinds: dict[int, str]) -> int:
    def holding(*wanted: str) -> list[int]:
        return [column for column, kind in kinds.items() if kind in wanted]

    def named(columns: list[int]) -> list[int]:
        return [column for column in columns if meaning_of(table.name(column)).role]

    stamps, clocks, numbers = holding("stamp"), holding("clock"), holding("number")
    found = named(stamps) or named(clocks) or (stamps if len(stamps) == 1 and not named(numbers) else [])
    found = found or named(numbers) + stamps or clocks or [column for column in numbers if _advances(table, column)]
    if len(found) > 1:  # a stamp beside its own gap says the same twice
        found = [column for column in found if meaning_of(table.name(column)).role != "gaps"] or found
    if not found and len(filled := [c for c in kinds if any(row.cell(c) for row in table.sample)]) == 1:
        found = filled
    if len(found) != 1:
        row = table.sample[0]
        choices = ", ".join(
            f"{table.label(column)} ({row.cell(column)!r:.40})" for column in (found or list(kinds))[:12]
        )
        raise InputError(
            f"Can't tell which column holds the arrival times: {choices}. "
            "Give its name or number with --time-column (time_column=)."
        )
    return found[0]


def _advances(table: Table, column: int) -> bool:
    """Like a clock: one way, by uneven steps, and not in small whole numbers as an id does."""
    cells = [row.cell(column) for row in table.sample]
    marks = "comma" if sum(cell.rfind(",") > cell.rfind(".") for cell in cells) > len(cells) / 2 else "point"
    values = parse_numbers(cells, [], marks)
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    moves = np.sign(steps[steps != 0])
    may_be_an_id = (values % 1 == 0).all() and values.max(initial=0) < 1e9
    return bool(len(moves) >= 10 and abs(moves.mean()) > 0.9 and np.ptp(steps) > 0 and not may_be_an_id)
