"""A stamp may be spread over columns: its date, its time, milliseconds, AM or PM, a zone. Here they are gathered."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean

from ..errors import InputError
from .months import MONTH, WEEKDAY
from .names import clues_in_name, words_of
from .stamps import HALF, lacks_year, readings, split_stamp
from .table import Table, comparable_name
from .time_format import TimeFormat
from .zones import ABBREVIATIONS, REGION

_NAMES = {
    "year": {"year", "yr", "yyyy", "jahr"},
    "month": {"month", "mon", "monat"},
    "day": {"day", "dd", "date", "dayofmonth", "tag", "datum"},
    "hour": {"hour", "hr", "hh", "hourofday", "stunde"},
    "minute": {"minute", "min", "mm"},
    "second": {"second", "sec", "ss"},
    "fraction": {"ms", "msec", "msecs", "milli", "millis", "millisecond", "milliseconds"},
    "zone": {"zone", "tz", "timezone", "zeitzone", "offset", "utcoffset", "tzoffset"},
}
_ZONE = re.compile(
    r"(?:UTC|GMT)?[-+][01]\d:?(?:00|30|45)\]?|"
    rf"(?:UTC|GMT)[-+]\d\d?|Z|{REGION}|{'|'.join(ABBREVIATIONS)}"
)
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?Z?$| 12:00(?::00)? AM$")
_NO_DAY = re.compile(r"^(?:1899-12-3[01]|1900-01-01|1970-01-01|12/30/1899|30\.12\.1899)[ T]")  # before a mere time
_AFTER_NOON = re.compile(r"(?<![\d:])(?:1[3-9]|2[0-3]):\d")
_PART_OF_A_DAY = re.compile(
    rf"\b(?:(?:{WEEKDAY}|{MONTH})\b|\d\d?([-/.])\d\d?\1\d\d(?:\d\d)?(?![.\d])|(?:19|20)\d\d[-/.]?[01]\d[-/.]?[0-3]\d)"
)
_PART_OF_A_CLOCK = re.compile(r"\d:\d\d|(?<![\d.])[0-2]?\d[.h]?[0-5]\d(?:[.m]?[0-5]\d)(?!\d|\.\d+\.)")


@dataclass(frozen=True)
class StampParts:
    """The columns that make up one time. A whole stamp, or a number, is the only entry of `clock`.

    `kind` is what they give together. `time_format` applies to `day` if it gives a day, and otherwise to `clock`.
    """

    kind: str
    day: Sequence[int] = ()
    clock: Sequence[int] = ()
    fraction: int | None = None
    half: int | None = None
    zone: int | None = None
    time_format: TimeFormat | None = None
    in_numbers: bool = False  # `clock` holds an hour, and perhaps a minute and a second

    @property
    def columns(self) -> list[int]:
        return [*self.day, *self.clock, *(c for c in (self.fraction, self.half, self.zone) if c is not None)]

    def join(self, cells: dict[int, list[str]]) -> list[str]:
        """A stamp for each row, or "" where a part is missing."""
        days = _joined([cells[column] for column in self.day], " " if self.time_format else "-")
        clocks = _joined([cells[column] for column in self.clock], ":" if self.in_numbers else " ")
        if self.time_format and self.time_format.kind == "day":
            days = list(map(self.time_format.rewrite, days))
        elif self.time_format:
            clocks = list(map(self.time_format.rewrite, clocks))
        if self.in_numbers:
            clocks = [clock + ":00" * (3 - len(self.clock)) if clock else "" for clock in clocks]
        if self.fraction is not None:
            digits = [_leading_digits(cell).zfill(3) for cell in cells[self.fraction]]
            clocks = _joined([clocks, digits], ".")
        # Beside a 24-hour clock, a column of AM and PM names a shift.
        if self.half is not None and not any(map(_AFTER_NOON.search, clocks)):
            clocks = _joined([clocks, cells[self.half]], " ")
        if self.zone is not None:
            clocks = [f"{clock} {zone}".rstrip(" ]") for clock, zone in zip(clocks, cells[self.zone], strict=True)]
        if not days or not clocks:
            return days or clocks
        tidy = {day: _tidy_day(day) for day in set(days)}
        return _joined([list(map(tidy.__getitem__, days)), [_NO_DAY.sub("", clock) for clock in clocks]], " ")


def kinds_by_column(table: Table, taken: Collection[int]) -> dict[int, str]:
    """The kinds of the columns that are not `taken`. A date or a time padded to a stamp counts as what it is."""
    kinds = {column: kind for column, kind in enumerate(table.kinds) if column not in taken}
    stamps = [column for column, kind in kinds.items() if kind == "stamp"]
    days = [column for column in stamps if all(map(_MIDNIGHT.search, table.examples(column)))]
    clocks = [column for column in stamps if all(map(_NO_DAY.match, table.examples(column)))]
    if (days or "day" in kinds.values()) and (clocks or "clock" in kinds.values() or _named(table, kinds, "hour")):
        kinds |= dict.fromkeys(days, "day") | dict.fromkeys(clocks, "clock")
    if "clock" in kinds.values():
        kinds |= {column: "day" for column in kinds if holds_packed_days(table, column)}
    return kinds


def holds_packed_days(table: Table, column: int) -> bool:
    """Whether the column holds dates such as 20240131, which only its name tells from numbers."""
    cell = table.sample[0].cell(column)
    return clues_in_name(table.name(column)).role == "stamps" and cell.isdecimal() and bool(readings(cell))


def split_calendar(table: Table, kinds: dict[int, str]) -> StampParts | None:
    """The parts of a stamp in columns called year, month, day, hour and so on, or None if there are none."""
    day = [column for part in ("year", "month", "day") for column in _named(table, kinds, part)]
    clock = _numbered_clock(table, kinds)
    return StampParts("stamp", day, clock, in_numbers=True) if clock and _give_days(table, day) else None


def gather_parts(
    table: Table, kinds: dict[int, str], main: Sequence[int], time_format: TimeFormat | None
) -> StampParts:
    """The columns `main`, and all others that belong to the same time. One that can't be read is an error."""
    kind = time_format.kind if time_format else kinds[main[0]]
    others = {column: found for column, found in kinds.items() if column not in main}
    if kind == "number":
        return StampParts(kind, clock=main, time_format=time_format)
    if kind == "day":
        clock = _clock_for(table, others, main[-1])
        in_numbers = bool(clock) and others[clock[0]] == "number"
        parts = StampParts("stamp" if clock else "day", main, clock, time_format=time_format, in_numbers=in_numbers)
    else:
        day = _day_for(table, others, main[0]) if kind == "clock" else []
        parts = StampParts("stamp" if day else kind, day, main, time_format=time_format)
    if not parts.clock:
        return parts
    parts = _with_year(table, others, parts)
    return parts if main[0] == table.stamp_column else _with_trimmings(table, others, parts)


def look_like_fractions(cells: Sequence[str]) -> bool:
    """Whether the cells are fractions of a second, such as 005 and 771. Counts are not padded with zeros."""
    padded = any(cell.startswith("0") for cell in cells)
    return padded and all(map(str.isdecimal, cells)) and set(map(len, cells)) in ({3}, {6}, {9})


def _clock_for(table: Table, kinds: dict[int, str], day: int) -> list[int]:
    """The columns with the time of day that goes with the dates in the column `day`, if any."""
    clocks = [column for column, kind in kinds.items() if kind == "clock"]
    if len(clocks) > 1 and not (day + 1 in clocks and "day" in kinds.values()):
        raise InputError(
            f"{table.label(day)} holds dates alone, and several columns hold times of day: "
            f"{', '.join(map(table.label, clocks[:12]))}. Name the one of the arrivals with --time-column."
        )
    if clock := ([day + 1] if day + 1 in clocks else clocks) or _numbered_clock(table, kinds):
        return clock
    for column in kinds:
        is_named = comparable_name(table.name(column)) in {"time", "interval", "period", *_NAMES["hour"]}
        is_like = kinds[column] in ("text", "number") and _mostly(_PART_OF_A_CLOCK.search, table.examples(column))
        if (is_named or is_like) and _varies(table, column):
            raise InputError(
                f"{table.label(day)} holds dates alone, and {table.label(column)} holds "
                f"{table.examples(column)[0]!r:.40}, which is no time of day like 09:30. Spell out both with "
                "--time-format (time_format=), as in '%Y-%m-%d %H%M'."
            )
    return []


def _numbered_clock(table: Table, kinds: dict[int, str]) -> list[int]:
    clock: list[int] = []
    for part in ("hour", "minute", "second"):
        found = [column for column in _named(table, kinds, part) if kinds[column] == "number"]
        if not found:
            break
        clock += found
    return clock


def _day_for(table: Table, kinds: dict[int, str], clock: int) -> list[int]:
    """The columns with the date that goes with the times of day in the column `clock`, if any."""
    days = [column for column, kind in kinds.items() if kind == "day"]
    if len(days) > 1 and clock - 1 in days and all(table.kind(day + 1) == "clock" for day in days):
        return [clock - 1]  # a start and an end, each with its own date
    if len(days) > 1:
        raise InputError(f"{table.label(clock)} holds times of day, and several columns hold dates. Keep one.")
    named = [column for part in ("year", "month", "day") for column in _named(table, kinds, part)]
    runs = [list(range(clock - length, clock)) for length in (3, 2, 1)]
    worded = [
        run for run in runs if set(run) <= set(kinds) and re.search(MONTH, " ".join(map(table.sample[0].cell, run)))
    ]
    before = table.examples(clock - 1) if clock - 1 in kinds else []
    if len(set(before)) <= len(before) / 3 and _mostly(lambda cell: cell.isdecimal() and readings(cell), before):
        worded.append([clock - 1])  # such as 20240131
    if day := days or next((run for run in (named, *worded) if _give_days(table, run)), []):
        return day
    for column in kinds:
        cells = table.examples(column)
        is_beside = abs(column - clock) <= 2 and _mostly(_PART_OF_A_DAY.search, cells)
        if (column in named or is_beside) and _varies(table, column):
            raise InputError(
                f"{table.label(clock)} holds times of day, and {table.label(column)} holds {cells[0]!r:.40}, which is "
                "no whole date. Spell out the date and the time with --time-format (time_format=), or export full "
                "stamps such as 2024-01-31 09:30:00."
            )
    return []


def _give_days(table: Table, columns: Sequence[int]) -> bool:
    days = [_tidy_day("-".join(map(row.cell, columns))) for row in table.sample[:50]]
    return bool(columns) and sum(bool(readings(day)) for day in days) > len(days) / 2


def _with_year(table: Table, kinds: dict[int, str], parts: StampParts) -> StampParts:
    """Add a year that has a column of its own, as when "Mar 18, 2024, 9:30" was split at its commas."""
    written = parts.join({column: [table.sample[0].cell(column)] for column in parts.columns})[0]
    if not (stamp := split_stamp(written)) or not lacks_year(stamp.day):
        return parts
    for column in (*_named(table, kinds, "year"), *(column + 1 for column in parts.columns)):
        years = {cell.rstrip("]") for cell in table.examples(column)} if column in kinds else set()
        if 0 < len(years) <= 2 and all(re.fullmatch(r"(19|20)\d\d", year) for year in years):
            return replace(parts, day=[column, *parts.day])
    return parts


def _with_trimmings(table: Table, kinds: dict[int, str], parts: StampParts) -> StampParts:
    """Add milliseconds, AM or PM, and a zone, where they have columns of their own."""
    clocks = parts.join({column: [row.cell(column) for row in table.sample] for column in parts.columns})
    after = parts.clock[-1] + 1
    ends_in_seconds = all(re.search(r":\d\d:\d\d$", clock) for clock in clocks if split_stamp(clock))
    if after in kinds and ends_in_seconds and _holds_fractions(table, after, clocks):
        parts, after = replace(parts, fraction=after), after + 1

    def holding(pattern: str | re.Pattern[str], columns: Sequence[int]) -> int | None:
        for column in filter(kinds.__contains__, columns):
            if _mostly(re.compile(pattern).fullmatch, table.examples(column)):
                return column
        return None

    if not any(re.search(rf"(?<![A-Za-z]){HALF}(?![A-Za-z])", clock) for clock in clocks):
        half = holding(HALF, [after, *kinds])
        parts = replace(parts, half=holding("[AaPp]", [after]) if half is None and not table.name(after) else half)
        after += parts.half == after
    if any(stamp and stamp.zone for stamp in map(split_stamp, clocks)):
        return parts
    named = _named(table, kinds, "zone")
    is_about_something_else = table.name(after) and "/" in table.sample[0].cell(after)  # such as customer_zone
    zone = holding(_ZONE, named if is_about_something_else else [after, *named])
    for column in named if zone is None else []:
        offsets = set(table.examples(column))
        if len(offsets) > 1 and "offset" != comparable_name(table.name(column)) != "zone":
            raise InputError(
                f"{table.label(column)} seems to give each row's time zone, but {min(offsets)!r:.40} is none like "
                "+01:00 or Europe/Berlin. Write it so, or export the times in UTC without this column."
            )
    return replace(parts, zone=zone)


def _holds_fractions(table: Table, column: int, clocks: list[str]) -> bool:
    """Whether the column holds the fractions of the clocks' seconds. Within one second, these run one way."""
    cells, name = [row.cell(column) for row in table.sample], table.name(column)
    pairs = [(clock, _leading_digits(cell)) for clock, cell in zip(clocks, cells, strict=True) if split_stamp(clock)]
    digits = [fraction for _, fraction in pairs]
    if comparable_name(name) in _NAMES["fraction"]:
        # Unlike a latency in milliseconds, they spread evenly from 0 to 999.
        fits = bool(digits) and all(0 < len(fraction) <= 3 for fraction in digits)
        fits = fits and abs(fmean(map(int, digits)) - 500) < 50 + 1000 / len(digits) ** 0.5
    else:
        fits = look_like_fractions(digits) and (not name or table.kind(column) == "text")
    steps = [int(b) - int(a) for (first, a), (second, b) in pairwise(pairs) if first == second] if fits else []
    return fits and min(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) <= 0.2 * len(steps)


def _varies(table: Table, column: int) -> bool:
    """Whether the column has several values. A part of the time that never changes can be passed over."""
    return bool(table.examples(column)) and len(set(table.take([column]).columns[column]) - {""}) > 1


def _mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    return sum(map(bool, map(test, cells))) > 0.9 * len(cells)


def _named(table: Table, kinds: dict[int, str], part: str) -> list[int]:
    return [column for column in kinds if "".join(words_of(table.name(column))) in _NAMES[part]]


def _tidy_day(day: str) -> str:
    day = _MIDNIGHT.sub("", day).replace("]", "").lstrip("[")
    return f"{day} days" if day.isdecimal() and len(day) <= 3 else day


def _joined(columns: list[list[str]], mark: str) -> list[str]:
    if len(columns) == 1:
        return columns[0]
    return [mark.join(cells) if all(cells) else "" for cells in zip(*columns, strict=True)]


def _leading_digits(cell: str) -> str:
    return cell[: len(cell) - len(cell.lstrip("0123456789"))]
