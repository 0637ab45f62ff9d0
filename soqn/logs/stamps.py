"""The grammar of one stamp: a day, a time of day and a zone, each of which may be absent.

General parsers such as dateutil's fill in what is missing and pass over what they don't know, so they can't promise
that a stamp was read whole. Here a cell either matches from end to end, or is no stamp.
"""

import re
import warnings
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from ..times import SECOND
from .months import in_english
from .zones import REGION

ORDERS = ("dmy", "mdy", "ymd")
YEARS = range(1900, 2150)  # differences in nanoseconds fit 64 bits
LEAP_YEAR = 2000  # holds the days that name no year, until the log's own year is settled

_MORNING = r"a\.?\s?m\.?|vorm\.?|上午|午前|오전|π\.?μ\.?"
_AFTERNOON = r"p\.?\s?m\.?|nachm\.?|下午|午後|오후|μ\.?μ\.?"
HALF = rf"(?i:{_MORNING}|{_AFTERNOON})"
DAY_COUNT = re.compile(r"(\d{1,3}) days?")

_STAMP = re.compile(
    rf"(?P<day>|.*?(?:[\s_\u65e5]|\d[Tt:,;|-]))(?P<before>{HALF})?\s*"
    r"(?P<hour>\d\d?):(?P<minute>\d\d|\d(?=:))(?::(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?)?"
    rf"(?:,?\s*(?P<half>{HALF}|[AaPp])(?![A-Za-z]))?\s*(?P<zone>{REGION}|[A-Z]{{1,5}}|z|utc|gmt)?"
    r"\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
    r"(?:\[[\w/+-]+\]| [A-Z]{3,5}| \([^()]+\)| Uhr)?(?P<year> \d{4})?"
    rf"(?:(?:-\s|[\u2013\u2014]|to\s)\s*\d\d?:\d\d(?::\d\d)?\s*{HALF}?)?"  # the end of an interval
)
_IS_AFTERNOON = re.compile(rf"{_AFTERNOON}|p", re.IGNORECASE)
_CLOCK_FIRST = re.compile(rf"(\d\d?:\d\d[\d:.,]*(?<!,)(?:\s?{HALF})?(?: [A-Z]{{3,4}}(?= \D|,| \d+[-/.]))?),?\s+(.+)")
_DOTTED_TIME = re.compile(r"(?<=\d[\s_T])(\d\d?)[.-](\d\d)[.-](\d\d)|(?<=\d{4}-\d\d-\d\d-)(\d\d)[.-](\d\d)[.-](\d\d)")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)")
_WEEKDAY = re.compile(r"^[^\W\d_]{2,10}\.?,? (?=\d+[-/.]\d)")
_NUMERIC_DAY = re.compile(r"(\d{1,4}) ?[-/.\u5e74] ?(\d\d?) ?[-/.\u6708] ?(\d{1,4})[.\u65e5]?")
_MONTH_AND_DAY = re.compile(r"(\d\d?)[-/.](\d\d?)\.?|[IWEF](\d\d)(\d\d)")  # the second is how glog begins a line
_DAY_ZERO = ("1899-12-30", "1899-12-31", "12/30/1899", "30.12.1899")  # what Office puts before a mere time of day
_EPOCH = date(1970, 1, 1)


class Stamp(NamedTuple):
    """`day` and `zone` are as written. `time` is in nanoseconds since midnight, or None for a date alone."""

    day: str
    time: int | None
    zone: str


def split_stamp(cell: str) -> Stamp | None:
    if len(cell) > 80:
        return None
    cell = cell.strip("[]'\"=") if cell.startswith(("[", "'", "=")) else cell
    if ":" not in cell[:16] and (compact := _COMPACT.match(cell)):
        cell = "{}-{}-{} {}:{}:{}".format(*compact.groups()) + cell[compact.end() :]
    if ":" not in cell:
        timed = _DOTTED_TIME.sub(lambda found: ":".join(filter(None, found.groups())), cell)
        if stamp := _with_time(timed):
            return stamp
        is_date = not cell.isdecimal() and not _MONTH_AND_DAY.fullmatch(cell) and readings(cell)
        return Stamp(cell, None, "") if is_date else None
    stamp = _with_time(cell)
    if not stamp and (turned := _CLOCK_FIRST.fullmatch(cell)) and not turned[2].isdecimal():
        stamp = _with_time(f"{turned[2]} {turned[1]}")
    return stamp


def _with_time(cell: str) -> Stamp | None:
    if not (found := _STAMP.fullmatch(cell)):
        return None
    day, before, hour, minute, second, fraction, half, zone, offset, year = found.groups("")
    hours, minutes, seconds, half = int(hour), int(minute), int(second or 0), half or before
    day = re.sub(r"(?<=\d)[Tt]$", "", day).rstrip(":_,;|@- \xa0\t")
    day, afternoon = "" if day in _DAY_ZERO else day + year, bool(_IS_AFTERNOON.fullmatch(half))
    if hours > (12 if half and not afternoon else 23) or minutes > 59 or seconds > 60 or (day and not readings(day)):
        return None
    if half:
        hours = hours % 12 + 12 * afternoon
    time = (hours * 3600 + minutes * 60 + seconds) * SECOND + int(fraction[:9].ljust(9, "0"))
    return Stamp(day, time, offset or ("+0" if zone.upper() in ("Z", "UTC", "GMT") else zone))


def lacks_year(day: str) -> bool:
    """Whether the date names no year, like syslog's "Mar 18"."""
    day = _WEEKDAY.sub("", day)
    return bool(_MONTH_AND_DAY.fullmatch(day) or (len(re.findall(r"\d+", day)) == 1 and in_english(day)))


@lru_cache(maxsize=100_000)
def readings(day: str) -> dict[str, int]:
    """The days since 1970, for each order in which `day` is a date."""
    if count := DAY_COUNT.fullmatch(day):
        return dict.fromkeys(ORDERS, int(count[1]))
    day = _WEEKDAY.sub("", day)
    if short := _MONTH_AND_DAY.fullmatch(day):
        first, second = filter(None, short.groups())
        year = str(LEAP_YEAR)
        found = _dates({"dmy": (first, second, year), "mdy": (first, second, year), "ymd": (year, first, second)})
        return {order: days for order, days in found.items() if order != "dmy" or not short[3]}
    if numeric := _NUMERIC_DAY.fullmatch(day):
        return _dates(dict.fromkeys(ORDERS, numeric.groups()))
    if day.isdecimal() and len(day) in (6, 8):
        year_last = (day[:2], day[2:4], day[4:])
        return _dates({"dmy": year_last, "mdy": year_last, "ymd": (day[:-4], day[-4:-2], day[-2:])})
    numbers = re.findall(r"\d+", day)
    if len(numbers) not in (1, 2) or len(min(numbers, key=len)) > 2 or not (english := in_english(day)):
        return {}
    try:
        with warnings.catch_warnings(action="ignore"):
            named = pd.Timestamp(english if len(numbers) == 2 else f"{english} {LEAP_YEAR}").date()
    except (ValueError, OverflowError):
        return {}
    return dict.fromkeys(ORDERS, (named - _EPOCH).days) if named.year in YEARS else {}


def full_year(digits: str) -> int:
    """The year in four digits. Two digits stand for 1969 to 2068, as in strptime."""
    return int(digits) if len(digits) != 2 else int(digits) + (1900 if int(digits) >= 69 else 2000)


def _dates(parts_by_order: dict[str, tuple[str, ...]]) -> dict[str, int]:
    days = {}
    for order, parts in parts_by_order.items():
        field = dict(zip(order, parts, strict=True))
        try:
            if (year := full_year(field["y"])) in YEARS:
                days[order] = (date(year, int(field["m"]), int(field["d"])) - _EPOCH).days
        except ValueError:
            continue
    return days
