"""Time zones: the labels that stamps carry, and the step from a wall clock to an instant."""

from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..arrays import Flags, Integers
from ..times import DAY, HOUR, SECOND

# Hours east of UTC. They count only where a log mixes labels, as CST then stands beside CDT or EST and is American.
_HOURS = {
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "NST": -3.5,
    "NDT": -2.5,
    "AST": -4,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    "BRT": -3,
    "BRST": -2,
    "SAST": 2,
    "SGT": 8,
    "HKT": 8,
    "JST": 9,
    "KST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
ABBREVIATIONS = ("UTC", "GMT", "IST", "IDT", *_HOURS)
REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US)/[\w/+-]+"


@lru_cache(maxsize=1000)
def zone_named(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def offset_of(label: str, by_abbreviation: bool) -> int | None:
    """The offset east of UTC in nanoseconds, from a label such as +05:30. None if the label gives none."""
    if not label.startswith(("+", "-")):
        return round(_HOURS[label] * HOUR) if by_abbreviation and label in _HOURS else None
    digits = label[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
    return (int(hours) * 60 + int(minutes)) * 60 * SECOND * (-1 if label[0] == "-" else 1)


def clock_in(zone: ZoneInfo, instants: Integers) -> Integers:
    local = pd.DatetimeIndex(instants.astype("datetime64[ns]"), tz="UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(local.to_numpy().astype(np.int64))


def instants_in(zone: ZoneInfo, clock: Integers) -> tuple[Integers, Flags]:
    """The instants, and the rows that can't be placed because the zone's clocks skip or repeat their hour.

    In the hour that comes twice, the arrivals before the clock jumps back are in summer time.
    """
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
    placed = stamps.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    return placed.tz_convert(None).to_numpy().astype(np.int64)[::step], (unsettled | placed.isna())[::step]
