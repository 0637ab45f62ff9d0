"""Chooses the columns that hold the arrival times."""

from collections.abc import Collection

import numpy as np

from ..errors import InputError
from .names import clues_in_name, words_of
from .numbers import parse_numbers
from .packed import ask_about_pair
from .stamp_parts import StampParts, gather_parts, kinds_by_column, split_calendar
from .table import Hints, Table
from .time_format import TimeFormat
from .timeline import EPOCH_SECONDS

_STARTS, _ENDS = {"start", "started", "begin", "from"}, {"end", "ended", "finish", "finished", "stop", "to"}
_LONGEST_RUN = 7  # of columns that one format may span


def find_time(table: Table, hints: Hints, taken: Collection[int]) -> StampParts:
    """The columns that hold the arrival times. Those that other options have `taken` are passed over."""
    wanted = table.stamp_column if hints.time_column is None else table.column(hints.time_column)
    wanted = table.stamp_column if wanted in table.stamp_fields else wanted
    if wanted is not None and wanted in taken:
        raise InputError(f"The times and another option's values can't both be in {table.label(wanted)}. Name two.")
    kinds = kinds_by_column(table, [*taken, *table.stamp_fields])
    if hints.time_format:
        return gather_parts(table, kinds, _in_format(table, kinds, hints.time_format, wanted), hints.time_format)
    if wanted is None or kinds.get(wanted) in ("number", "day"):
        is_dated = wanted is None and {"stamp", "clock"} & set(kinds.values())
        if not is_dated and (parts := split_calendar(table, kinds)) and wanted in (None, *parts.columns):
            return parts
        if not is_dated and not hints.is_plain and not any(_counts_from_1970(table, column) for column in kinds):
            ask_about_pair(table, kinds, wanted)
    chosen = _likeliest(table, kinds) if wanted is None else wanted
    if kinds.get(chosen, "text") == "text":
        raise InputError(
            f"Line {table.sample[0].line}: {table.label(chosen)} holds {table.sample[0].cell(chosen)!r:.60}, not a "
            "number or a stamp such as 2024-01-31 09:30:00.25. Spell out its format with --time-format, or choose "
            "another column with --time-column."
        )
    if kinds[chosen] == "day" and table.kind(chosen) == "number" and hints.is_plain:
        kinds[chosen] = "number"
    return gather_parts(table, kinds, [chosen], None)


def _in_format(table: Table, kinds: dict[int, str], time_format: TimeFormat, wanted: int | None) -> list[int]:
    """The column, or the run of columns side by side, that is written in this format."""
    rows = table.sample[:: len(table.sample) // 20 + 1]
    runs = [list(range(first, first + length)) for length in range(1, _LONGEST_RUN + 1) for first in kinds]
    runs = [run for run in runs if set(run) <= set(kinds) and wanted in (None, *run)]

    def fits(run: list[int]) -> bool:
        cells = [list(map(row.cell, run)) for row in rows]
        return sum(all(parts) and time_format.fits(" ".join(parts)) for parts in cells) > len(rows) / 2

    found = list(filter(fits, runs))
    found = [run for run in found if not any(set(run) < set(longer) for longer in found)]
    found = [run for run in found if any(clues_in_name(table.name(column)).role for column in run)] or found
    if len(found) > 1:
        raise _which_column(table, [run[-1] for run in found])
    if not found:
        row = table.sample[0]
        shown = ", ".join(row.cells) if wanted is None else row.cell(wanted)
        raise InputError(
            f"Nothing fits --time-format {time_format.text!r:.80}. Line {row.line} has {shown!r:.120}. "
            "Correct the format: it must cover whole cells."
        )
    return found[0]


def _likeliest(table: Table, kinds: dict[int, str]) -> int:
    """The column most likely to hold the times, by what it holds and by its name. A tie is an error."""

    def holding(*wanted: str) -> list[int]:
        return [column for column, kind in kinds.items() if kind in wanted]

    def named(columns: list[int]) -> list[int]:
        return [column for column in columns if clues_in_name(table.name(column)).role]

    def called(words: set[str], columns: list[int]) -> list[int]:
        return [column for column in columns if words & set(words_of(table.name(column)))]

    stamps, clocks, numbers, days = holding("stamp"), holding("clock"), holding("number"), holding("day")
    # A column called arrivals may hold their times, or how many there were.
    numbers = [
        c for c in numbers if len(kinds) == 1 or c not in called({"arrivals"}, numbers) or not _goes_both_ways(table, c)
    ]
    found = named(stamps) or named(clocks) or (stamps if len(stamps) == 1 and not named(numbers) else [])
    found = found or named(numbers) + stamps or clocks or [column for column in numbers if _advances(table, column)]
    if len(found) > 1:  # a stamp beside its own gap says the same twice
        found = [column for column in found if clues_in_name(table.name(column)).role != "gaps"] or found
    if len(found) == 2 and len(called(_ENDS, found)) == 1:
        found = called(_STARTS, found) or found
    filled = [column for column in kinds if table.examples(column)]
    found = found or (filled if len(filled) == 1 else []) or [c for c in numbers if _counts_from_1970(table, c)] or days
    found = found or named(holding("text"))[:1]
    if len(found) != 1:
        raise _which_column(table, found or list(kinds))
    return found[0]


def _which_column(table: Table, columns: list[int]) -> InputError:
    choices = ", ".join(f"{table.label(column)} ({table.sample[0].cell(column)!r:.40})" for column in columns[:12])
    return InputError(
        f"Can't tell which column holds the arrival times: {choices}. "
        "Give its name or number with --time-column (time_column=)."
    )


def _counts_from_1970(table: Table, column: int) -> bool:
    """Whether it holds seconds or milliseconds since 1970 that span under ten years, as phone numbers don't."""
    values = parse_numbers(table.examples(column), None, "point")
    if not len(values := values[np.isfinite(values)]):
        return False
    seconds = np.quantile(values / 1000 if np.median(values) > 1e11 else values, [0.05, 0.95])
    is_named = not table.name(column) or {"time", "timestamp", "ts", *_STARTS} & set(words_of(table.name(column)))
    return bool(is_named and EPOCH_SECONDS[0] < seconds[0] < seconds[1] < min(seconds[0] + 3e8, EPOCH_SECONDS[1]))


def _goes_both_ways(table: Table, column: int) -> bool:
    """Whether it holds whole numbers that go up and down, as counts do."""
    cells = table.examples(column)
    are_whole = all(cell.isdecimal() and len(cell) < 9 for cell in cells)
    if not are_whole or clues_in_name(table.name(column)).role == "gaps":
        return False
    steps = np.diff(list(map(int, cells)))
    return bool(min((steps > 0).sum(), (steps < 0).sum()) > len(steps) / 5)


def _advances(table: Table, column: int) -> bool:
    """Whether it moves like a clock: one way, by uneven steps, and not in the small whole numbers of an id."""
    cells = [row.cell(column) for row in table.sample]
    marks = "comma" if sum(cell.rfind(",") > cell.rfind(".") for cell in cells) > len(cells) / 2 else "point"
    values = parse_numbers(cells, None, marks)
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    moves = np.sign(steps[steps != 0])
    may_be_an_id = (values % 1 == 0).all() and values.max(initial=0) < 1e9
    return bool(len(moves) >= 10 and abs(moves.mean()) > 0.9 and np.ptp(steps) > 0 and not may_be_an_id)
