"""Dates and times that are packed into plain numbers, such as 93015 for 9:30:15. The user must confirm them."""

from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from ..errors import InputError
from .names import clues_in_name
from .table import Table
from .time_format import TimeFormat

# By the digits of the longest cell.
_DAYS = {6: ("%y%m%d", "%d%m%y", "%m%d%y"), 8: ("%Y%m%d", "%d%m%Y", "%m%d%Y")}
_CLOCKS = {3: "%H%M", 4: "%H%M", 5: "%H%M%S", 6: "%H%M%S", 8: "%H%M%S%f", 9: "%H%M%S%f"}
_STAMPS = {10: ("%y%m%d%H%M", "%Y%m%d%H"), 12: ("%Y%m%d%H%M", "%y%m%d%H%M%S"), 17: ("%Y%m%d%H%M%S%f",)}
_TELLING_VALUES = 15  # fewer plain numbers may all pass for times of day by chance
_PLAIN = "name their unit, as in --log-unit seconds (log_unit=)"
_format = cache(TimeFormat)


def ask_about_pair(table: Table, free: Collection[int], wanted: int | None) -> None:
    """Raise if two of the `free` columns look like a date and a packed time of day. The error names the format."""
    for column in free:
        if column + 1 not in free or wanted not in (None, column, column + 1) or table.kind(column + 1) != "number":
            continue
        days, clocks = table.examples(column), table.examples(column + 1)
        formats = _day_formats(days) if table.kind(column) == "number" else []
        if table.kind(column) == "day":
            formats = _fitting(days, ["%Y-%m-%d", "%d.%m.%Y", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y"])
        name = table.name(column + 1)
        is_named = clues_in_name(name).role in ("stamps", "times")
        is_timely = is_named or _are_unlike_plain_numbers(clocks) or (not name and _longest(clocks) >= 5)
        if formats and is_timely and (clock := _clock_format(clocks)):
            raise InputError(
                f"{table.label(column)} and {table.label(column + 1)} hold {days[0]} and {clocks[0]}, which look like "
                f"a date and a time of day. {_remedy([f'{day} {clock}' for day in formats])}"
            )


def ask_about_numbers(cells: Sequence[str], label: str) -> None:
    """Raise if a column's numbers look like packed dates or times. The error names the format."""
    distinct = [cell for cell in dict.fromkeys(cells) if cell[:1].isdecimal()]
    distinct = distinct[:: len(distinct) // 500 + 1]
    if len(distinct) > 1 and _day_formats(distinct):
        raise InputError(
            f"The numbers in {label}, such as {distinct[0]}, look like dates. If another column holds the time of day, "
            f"name that one with --time-column. If they are plain numbers, {_PLAIN}."
        )
    clock = _clock_format(distinct)
    formats = [clock] if clock else _fitting(distinct, _STAMPS.get(_longest(distinct), ()))
    if formats and _are_unlike_plain_numbers(distinct):
        looks = "times of day" if clock else "dates and times"
        raise InputError(f"The numbers in {label}, such as {distinct[-1]}, look like {looks}. {_remedy(formats)}")


def _remedy(formats: Sequence[str]) -> str:
    choices = " or ".join(f"--time-format '{text}'" for text in formats)
    return f"If so, give {choices} (time_format=). If they are plain numbers, {_PLAIN}."


def _day_formats(cells: Sequence[str]) -> list[str]:
    longest = _longest(cells)
    return _fitting(cells, _DAYS.get(longest, ())) if min(map(len, cells), default=0) >= longest - 1 else []


def _clock_format(cells: Sequence[str]) -> str | None:
    wholes = [_whole_part(cell) for cell in cells]
    text = _CLOCKS.get(_longest(wholes))
    if not text or not _fitting(wholes, [text]):
        return None
    return text if wholes == list(cells) or text == "%H%M%S" else None  # a fraction may follow the seconds


def _fitting(cells: Sequence[str], formats: Sequence[str]) -> list[str]:
    """The formats that nearly all cells have."""
    distinct = set(cells)
    return [text for text in formats if sum(map(_format(text).fits, distinct)) > 0.98 * len(distinct)]


def _are_unlike_plain_numbers(cells: Sequence[str]) -> bool:
    """Whether plain numbers like these would have shown a 60 or more in the place of seconds or minutes."""
    values = np.array([int(whole) for cell in set(cells) if (whole := _whole_part(cell)[:18]).isdecimal()])
    if len(values) < _TELLING_VALUES or np.ptp(values) < 100:
        return False
    return len(set(values % 100)) >= 4 or bool(values.max() >= 10_000 and len(set(values // 100 % 100)) >= 4)


def _longest(cells: Sequence[str]) -> int:
    """The length of the longest cell, leaving out the longest 2%, which may be faulty."""
    return sorted(map(len, cells))[int(0.98 * len(cells))] if cells else 0


def _whole_part(cell: str) -> str:
    return cell.replace(",", ".").partition(".")[0]
