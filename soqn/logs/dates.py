"""Columns of dates and times. A cell is a day, a time of day and a zone, each of which may be absent.

A log has few distinct days and zones, so each is worked out once, in every order that it could be meant.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Integers
from ..errors import InputError
from .months import in_english

ORDERS = ("dmy", "mdy", "ymd")
SECOND = 10**9
HOUR, DAY = 3600 * SECOND, 86400 * SECOND

_STAMP = re.compile(
    r"(?P<day>|.*?(?:[\s_]|\d[Tt:-]))"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[AaPp])\.?[Mm]\b\.?)?\s*(?P<zone>[A-Z]{1,5}|z)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
    r"(?:\[[\w/+-]+\]| [A-Z]{3,5}| \([^()]+\)| Uhr)?(?P<year> \d{4})?"
)
_DOTTED_TIME = re.compile(r"(?<=\d[\s_T])(\d\d?)[.-](\d\d)[.-](\d\d)")
_DAY_COUNT = re.compile(r"(\d{1,3}) days?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)")
_NUMERIC_DAY = re.compile(r"(\d{1,4}) ?[-/.\u5e74] ?(\d\d?) ?[-/.\u6708] ?(\d{1,4})[.\u65e5]?")
_EPOCH = date(1970, 1, 1)
_YEARS = range(1900, 2150)  # differences in nanoseconds fit 64 bits


@dataclass(frozen=True)
class Moments:
    """In nanoseconds since 1970: `clock` as the cells show it, and `instants` with zones taken out."""

    clock: Integers
    instants: Integers
    readable: Flags
    has_days: bool = True
    has_zones: bool = False
    doubt: str | None = None  # why the calendar days are unsure, though the gaps are not


def split_stamp(cell: str) -> tuple[str, int | None, str] | None:
    """The day as written, the nanoseconds since midnight (None without a time) and the zone, or None."""
    if len(cell) > 80:
        return None
    cell = cell.strip("[]'\"=") if cell.startswith(("[", "'", "=")) else cell
    if ":" not in cell[:16] and (compact := _COMPACT.match(cell)):
        cell = "{}-{}-{} {}:{}:{}".format(*compact.groups()) + cell[compact.end() :]
    found = _STAMP.fullmatch(cell if ":" in cell else _DOTTED_TIME.sub(r"\1:\2:\3", cell))
    if not found:
        return (cell, None, "") if ":" not in cell and not cell.isdecimal() and _readings(cell) else None
    day, hour, minute, second, fraction, half, zone, offset, year = found.groups("")
    hours, day = int(hour), day.rstrip("Tt:_,@- \xa0\t") + year
    if hours > (12 if half else 23) or minute > "59" or second > "60" or (day and not _readings(day)):
        return None
    if half:
        hours = hours % 12 + 12 * (half in "Pp")
    since_midnight = (hours * 3600 + int(minute) * 60 + int(second or 0)) * SECOND + int(fraction[:9].ljust(9, "0"))
    return day, since_midnight, offset or ("+0" if zone in ("Z", "z", "UTC", "GMT") else zone)


def parse_spans(cells: Sequence[str]) -> Floats:
    """Seconds, from lengths of time such as 0:01:30.5 or "2 days 03:00:00". NaN for other cells."""

    def seconds(cell: str) -> float:
        day, time, zone = split_stamp(cell) or ("", None, "")
        days = _DAY_COUNT.fullmatch(day or "0 days")
        if time is None or zone or not days or cell.count(":") != 2:  # 01:30 may be hours or minutes
            return np.nan
        return (int(days[1]) * DAY + time) / SECOND

    return np.fromiter(map(seconds, cells), float, len(cells))


def parse_dates(cells: Sequence[str], lines: Sequence[int], order: str | None, zone: ZoneInfo | None) -> Moments:
    """`zone` is that of the cells that name no offset."""
    days: dict[str, int] = {}
    zones: dict[str, int] = {}
    parts = np.full((len(cells), 3), -1, np.int64)
    for row, stamp in enumerate(map(split_stamp, cells)):
        if stamp:
            day, time, label = stamp
            parts[row] = days.setdefault(day, len(days)), time or 0, zones.setdefault(label, len(zones))
    readable = parts[:, 0] >= 0
    if "" in days and len(days) > 1:
        readable &= parts[:, 0] != days[""]
    day_of, time_of, zone_of = parts[readable].T
    kept = np.flatnonzero(readable)
    if not len(kept):
        return Moments(time_of, time_of, readable)

    def example(rows: Flags) -> str:
        row = kept[np.argmax(rows)]
        return f"Line {lines[row]}: {cells[row]!r}"

    readings = {day: _readings(day) if day else dict.fromkeys(ORDERS, 0) for day in days}
    orders = [order] if order else list(ORDERS)
    for day, place in days.items():
        if not (left := [name for name in orders if name in readings[day]]):
            raise InputError(
                f"{example(day_of == place)} is no date in the order {' or '.join(orders)}, "
                f"which {'--date-order gives' if order else 'the lines above have'}. Write all dates the same way."
            )
        orders = left
    calendars = [np.array([readings[day][name] for day in days])[day_of] for name in orders]
    doubt = None
    for other in calendars[1:]:
        if (differs := other != calendars[0]).any():
            choices = " or ".join(f"--date-order {name}" for name in orders)
            doubt = f"{example(differs)} doesn't show which part is the day or the month. Give {choices} (date_order=)."
            if np.ptp(other - calendars[0]):
                raise InputError(doubt)
    clock = calendars[0] * DAY + time_of
    has_days = any(days)
    steps = np.diff(clock, prepend=clock[0])
    wrapped = abs(steps) > (300 * DAY if has_days else DAY // 2)
    if not has_days and abs(trend := np.sign(steps).sum()) > 0.8 * np.count_nonzero(steps):
        wrapped |= steps * np.sign(trend) < -HOUR  # the office hours of one day after another
    if wrapped.any() and not any(re.search(r"\d\D+\d", day) for day in days):
        lacking = "year" if has_days else "date"
        raise InputError(
            f"{example(wrapped)} is far from the row before, and has no {lacking}. "
            "Export full stamps, such as 2024-01-31 09:30:00."
        )

    offsets = np.array([_offset(label) for label in zones])[zone_of]
    local = np.array([not label.startswith(("+", "-")) for label in zones])[zone_of]
    instants = clock - offsets
    if zone and local.any():
        if not has_days:
            raise InputError("--time-zone needs dates, and the log has only times of day. Leave it out.")
        localized = _localized(clock[local], zone)
        if localized.hasnans:
            unplaced = np.zeros(len(clock), bool)
            unplaced[local] = localized.isna()
            raise InputError(
                f"{example(unplaced)} is in an hour that the clocks of {zone} skip or repeat, and the order of the "
                "rows doesn't settle it. Check --time-zone, or export the log in UTC."
            )
        instants[local] = localized.tz_convert(None).to_numpy().astype(np.int64)
    elif local.any() and (differs := zone_of != zone_of[0]).any():
        raise InputError(
            f"{example(differs)} marks its time zone unlike the first row. Name the zone of the stamps that have "
            "no offset, as in --time-zone Europe/Berlin (time_zone=)."
        )
    if zone and not local.any():
        clock = clock_in(zone, instants)
    return Moments(clock, instants, readable, has_days, bool(zone) or not local.any(), doubt)


def clock_in(zone: ZoneInfo, instants: Integers) -> Integers:
    local = pd.DatetimeIndex(instants.astype("datetime64[ns]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(local.to_numpy().astype(np.int64))


def _localized(clock: Integers, zone: ZoneInfo) -> pd.DatetimeIndex:
    """In the hour that comes twice, the arrivals before the clock jumps back are in summer time."""
    step = 1 if clock[0] <= clock[-1] else -1
    forward = clock[::step]
    stamps = pd.DatetimeIndex(forward.astype("datetime64[ns]"))
    twice = stamps.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    summer, unsettled = np.zeros((2, len(clock)), bool)
    for day in np.unique((forward[twice] + DAY // 4) // DAY):
        rows = np.flatnonzero(twice & ((forward + DAY // 4) // DAY == day))
        jumps = np.flatnonzero(np.diff(forward[rows]) < -60 * SECOND)
        if len(jumps) == 1:
            summer[rows[: jumps[0] + 1]] = True
        else:
            unsettled[rows] = True
    return pd.DatetimeIndex(stamps.tz_localize(zone, ambiguous=summer, nonexistent="NaT").where(~unsettled)[::step])


def _offset(label: str) -> int:
    if not label.startswith(("+", "-")):
        return 0
    digits = label[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
    return (int(hours) * 60 + int(minutes)) * 60 * SECOND * (-1 if label[0] == "-" else 1)


@lru_cache(maxsize=100_000)
def _readings(day: str) -> dict[str, int]:
    """The days since 1970, for each order in which `day` is a date."""
    if count := _DAY_COUNT.fullmatch(day):
        return dict.fromkeys(ORDERS, int(count[1]))
    numeric = _NUMERIC_DAY.fullmatch(day)
    if numeric or (day.isdecimal() and len(day) in (6, 8)):
        readings = {}
        for order in ORDERS:
            packed = (day[:-4], day[-4:-2], day[-2:]) if order == "ymd" else (day[:2], day[2:4], day[4:])
            field = dict(zip(order, numeric.groups() if numeric else packed, strict=True))
            year = int(field["y"]) + 2000 * (len(field["y"]) == 2)
            try:
                if year in _YEARS:
                    readings[order] = (date(year, int(field["m"]), int(field["d"])) - _EPOCH).days
            except ValueError:
                continue
        return readings
    numbers = re.findall(r"\d+", day)
    if len(numbers) not in (1, 2) or len(min(numbers, key=len)) > 2 or not (english := in_english(day)):
        return {}
    try:
        with warnings.catch_warnings(action="ignore"):
            # Syslog writes no year.
            named = pd.Timestamp(english if len(numbers) == 2 else f"{english} 2001").date()
    except (ValueError, OverflowError):
        return {}
    return dict.fromkeys(ORDERS, (named - _EPOCH).days) if named.year in _YEARS else {}
