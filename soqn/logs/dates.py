"""Columns of stamps. A log has few distinct days and zones, so each is worked out once, in all its meanings."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Flags, Integers
from ..errors import InputError
from ..times import DAY, HOUR, SECOND
from .stamps import DAY_COUNT, ORDERS, lacks_year, readings, split_stamp
from .zones import ABBREVIATIONS, clock_in, instants_in, offset_of, zone_named

_TO_THE_SECOND = (
    r"^(?P<hour>(?:|.*?[ T]|.*?\d{4}:)\d\d?):(?P<minute>[0-5]\d):(?P<second>[0-5]\d)"
    r"(?:[.,](?P<fraction>\d{1,9}))?(?P<rest>|[^\d:.,].*)$"
)
_RANGE = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d)? ?-(?P<end_hour>\d\d?):(?P<end_minute>\d\d)$"
_Example = Callable[[Flags], str]  # names the first of some rows, in a message


@dataclass(frozen=True)
class Calendar:
    """What the user said about the stamps: the `order` of a date's parts, their `zone`, and their first `year`."""

    order: str | None = None
    zone: ZoneInfo | None = None
    year: int | None = None


@dataclass(frozen=True)
class Moments:
    """Times in nanoseconds since 1970: `clock` as the cells show them, and `instants` with the zones taken out."""

    clock: Integers
    instants: Integers
    has_days: bool = True
    has_year: bool = True
    has_zones: bool = False
    doubt: str | None = None  # why the calendar days are unsure, though the gaps are not

    def shifted(self, places: Integers, nanoseconds: Integers) -> "Moments":
        return replace(self, clock=self.clock[places] + nanoseconds, instants=self.instants[places] + nanoseconds)


def parse_dates(cells: Sequence[str], lines: Integers, calendar: Calendar) -> tuple[Integers, Moments]:
    """The places of the cells that are stamps, and their moments."""
    days, labels, parts = _split_all(cells)
    readable = parts[:, 0] >= 0
    if "" in days and len(days) > 1:
        readable &= parts[:, 0] != days.index("")
    day_of, time_of, label_of = parts[readable].T
    rows = np.flatnonzero(readable)
    if not len(rows):
        return rows, Moments(time_of, time_of)

    def example(marked: Flags) -> str:
        row = rows[np.argmax(marked)]
        return f"Line {lines[row]}: {cells[row]!r}"

    dates, doubt = _dates(days, day_of, calendar.order, example)
    _refuse_false_years(days, day_of, example)
    has_days, yearless = any(days), np.array([lacks_year(day) for day in days])[day_of]
    if yearless.any() and not yearless.all():
        raise InputError(f"{example(yearless)} has no year, unlike other rows. Write all dates the same way.")
    if yearless.any():
        dates = _in_years(dates, time_of, calendar.year, example)
    elif calendar.year is not None:
        raise InputError("--year doesn't apply: it is for dates without a year, such as Mar 18. Leave it out.")
    clock = dates * DAY + time_of
    _refuse_half_days(clock, example)
    if not has_days:
        _refuse_several_days(clock, example)
        if calendar.zone:
            raise InputError("--time-zone needs dates, and the log has only times of day. Leave it out.")
    instants, is_placed = _instants(clock, labels, label_of, calendar.zone, example)
    if calendar.zone:
        clock = clock_in(calendar.zone, instants)
    has_year = has_days and not DAY_COUNT.fullmatch(days[-1]) and (calendar.year is not None or not yearless.any())
    return rows, Moments(clock, instants, has_days, has_year, is_placed, doubt)


def _split_all(cells: Sequence[str]) -> tuple[list[str], list[str], Integers]:
    """The distinct days and zones, and for each cell its day's place, its time and its zone's place (-1 if none).

    Arrow takes the minutes and seconds out of the cells. Few distinct cells remain, and only those are parsed.
    """
    column = _without_range_ends(_with_padded_milliseconds(pa.array(cells, pa.large_string())))
    found = pc.extract_regex(column, _TO_THE_SECOND)
    hour, minute, second, fraction, rest = found.flatten()
    within_hour = (_whole(minute) * 60 + _whole(second)) * SECOND + _whole(pc.utf8_rpad(fraction, 9, "0"))
    on_the_hour = pc.binary_join_element_wise(hour, rest, pa.scalar(":00:00", pa.large_string()))
    distinct = pc.coalesce(on_the_hour, column).dictionary_encode()
    days: dict[str, int] = {}
    zones: dict[str, int] = {}
    parsed = [
        (days.setdefault(stamp.day, len(days)), stamp.time or 0, zones.setdefault(stamp.zone, len(zones)))
        if stamp
        else (-1, -1, -1)
        for stamp in map(split_stamp, distinct.dictionary.to_pylist())
    ]
    parts = np.array(parsed, np.int64).reshape(-1, 3)[distinct.indices.to_numpy()]
    parts[:, 1] += within_hour
    return list(days), list(zones), parts


def _whole(digits: Any) -> Integers:
    return np.asarray(digits.cast(pa.int64()).fill_null(0))


def _with_padded_milliseconds(column: Any) -> Any:
    """Pad milliseconds to three digits. If other cells are like 9:30:00:250, then 9:30:00:25 has 25 of them."""
    if pc.any(pc.match_substring_regex(column, r":\d\d?:\d\d?:\d{3}$")).as_py():
        for short in (r"\d", r"\d\d"):
            column = pc.replace_substring_regex(column, rf"(\d:\d\d?:\d\d?:)({short})$", r"\10\2")
    return column


def _without_range_ends(column: Any) -> Any:
    """Cut intervals such as 09:00-09:30 to their start.

    The second part could be a zone's offset. It is taken for an end if it moves along with the first part.
    """
    hour, minute, end_hour, end_minute = pc.extract_regex(column[:1000], _RANGE).drop_null().flatten()
    ends = _whole(end_hour) * 60 + _whole(end_minute)
    lengths = (ends - _whole(hour) * 60 - _whole(minute)) % 1440
    if len(set(ends)) > 2 and len(set(lengths)) < len(set(ends)) and lengths.max() <= 720:
        return pc.replace_substring_regex(column, r" ?-\d\d?:\d\d$", "")
    return column


def _dates(days: list[str], day_of: Integers, order: str | None, example: _Example) -> tuple[Integers, str | None]:
    """Days since 1970, and a doubt about them if another order of day and month would shift them all alike."""
    meanings = [readings(day) if day else dict.fromkeys(ORDERS, 0) for day in days]
    orders = [order] if order else list(ORDERS)
    for place, meaning in enumerate(meanings):
        if not (left := [name for name in orders if name in meaning]):
            raise InputError(
                f"{example(day_of == place)} is no date in the order {' or '.join(orders)}, "
                f"which {'--date-order gives' if order else 'the lines above have'}. Write all dates the same way."
            )
        orders = left
    first, *others = (np.array([meaning[name] for meaning in meanings])[day_of] for name in orders)
    doubt = None
    for other in others:
        if (differs := other != first).any():
            choices = " or ".join(f"--date-order {name}" for name in orders)
            doubt = f"{example(differs)} doesn't show which part is the day or the month. Give {choices} (date_order=)."
            if np.ptp(other - first):
                raise InputError(doubt)
    return first, doubt


def _refuse_false_years(days: list[str], day_of: Integers, example: _Example) -> None:
    """Refuse dates whose year may be a day. In "17 Mar 18", the 17 may belong to something else."""
    parts = [re.fullmatch(r"(\d\d?) (\D+) (\d\d)", day) for day in days]
    for place, (before, after) in enumerate(pairwise(parts), start=1):
        if before and after and before.group(1, 2) == after.group(1, 2):
            raise InputError(
                f"{example(day_of == place)} differs from the date above only in its year, which may really be the "
                "day. Spell out the stamp with --time-format (time_format=), as in '%b %d %H:%M:%S'."
            )


def _in_years(dates: Integers, times: Integers, year: int | None, example: _Example) -> Integers:
    """Dates that name no year, from `year` on. The step from December to January begins the next one."""
    steps = np.diff(dates, prepend=dates[0])
    turns = (steps < -300).astype(int) - (steps > 300)
    if turns.any() and not _direction((dates + 366 * turns.cumsum()) * DAY + times):
        raise InputError(
            f"{example(turns != 0)} is far from the row before, and has no year. "
            "Export full stamps, such as 2024-01-31 09:30:00."
        )
    years_on = turns.cumsum() - turns.cumsum().min()
    months = dates.astype("datetime64[D]").astype("datetime64[M]")
    day_in_month = dates.astype("datetime64[D]") - months
    for first in range(2001, 2005) if year is None else [year]:  # any will do that has the log's 29 February
        moved = ((first - 1970 + years_on) * 12 + months.astype(int) % 12).astype("datetime64[M]")
        missing = (moved + day_in_month).astype("datetime64[M]") != moved
        if not missing.any():
            return np.asarray((moved + day_in_month).astype(np.int64))
    raise InputError(f"{example(missing)} is no day of that year. Give the year of the earliest row with --year.")


def _direction(clock: Integers) -> int:
    """1 if nearly all rows run forward in time, -1 if backward, and otherwise 0."""
    signs = np.sign(np.diff(clock))
    return int(np.sign(signs.sum())) if abs(signs.sum()) > 0.8 * np.count_nonzero(signs) else 0


def _refuse_half_days(clock: Integers, example: _Example) -> None:
    """Refuse a clock that goes from noon back to one o'clock, since its AM and PM were not read."""
    day, hour = clock // DAY, clock % DAY // HOUR
    if hour.min() >= 1 and hour.max() <= 12 and (step := _direction(clock)):
        day, hour = day[::step], hour[::step]
        falls = np.append(False, (np.diff(day) == 0) & (hour[:-1] >= 10) & (hour[1:] <= 6))[::step]
        if falls.any():
            raise InputError(
                f"{example(falls)} lies hours before the row next to it, and no hour is above 12. That is a 12-hour "
                "clock whose AM and PM are missing, or in an unknown spelling. Export the times on a 24-hour clock."
            )


def _refuse_several_days(clock: Integers, example: _Example) -> None:
    steps = np.diff(clock, prepend=clock[0])
    wrapped = (abs(steps) > DAY // 2) | (steps * _direction(clock) < -HOUR)  # or one day's office hours after another
    if wrapped.any():
        raise InputError(
            f"{example(wrapped)} is far from the row before, and has no date. "
            "Export full stamps, such as 2024-01-31 09:30:00."
        )


def _instants(
    clock: Integers, labels: list[str], label_of: Integers, zone: ZoneInfo | None, example: _Example
) -> tuple[Integers, bool]:
    """The clock's times as instants, and whether all rows have a known zone.

    `zone` is that of the rows whose label gives none.
    """
    instants, local = clock.copy(), np.zeros(len(clock), bool)
    regions: list[tuple[ZoneInfo, Flags]] = []
    for place, label in enumerate(labels):
        rows = label_of == place
        if (offset := offset_of(label, by_abbreviation=len(labels) > 1)) is not None:
            instants[rows] -= offset
        elif "/" in label and (region := zone_named(label)):
            regions.append((region, rows))
        elif label and label not in ABBREVIATIONS and len(labels) > 1 and not zone:
            raise InputError(f"{example(rows)} ends in {label}, which is no known time zone. Remove it, or the column.")
        else:
            local |= rows
    if zone:
        regions.append((zone, local))
    elif local.any() and (differs := label_of != label_of[0]).any():
        raise InputError(
            f"{example(differs)} marks its time zone unlike the first row. Name the zone of the stamps that have "
            "no offset, as in --time-zone Europe/Berlin (time_zone=)."
        )
    for region, rows in regions:
        unplaced = np.zeros(len(clock), bool)
        if rows.any():
            instants[rows], unplaced[rows] = instants_in(region, clock[rows])
        if unplaced.any():
            raise InputError(
                f"{example(unplaced)} is in an hour that the clocks of {region} skip or repeat, and the order of the "
                "rows doesn't settle it. Check --time-zone, or export the log in UTC."
            )
    return instants, bool(zone) or not local.any()
