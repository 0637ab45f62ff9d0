"""From the cells of a time column to times."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..errors import InputError, SoqnWarning
from .dates import SECOND, Moments, clock_in
from .names import Meaning
from .units import SECONDS

_EPOCH_SECONDS = (7e8, 4.2e9)  # the years 1992 to 2103
_SPREADSHEET_DAYS = (36526, 55000)  # the years 2000 to 2050
_TELLING_ROWS = 50  # in fewer, a pattern may be chance
_LONG_PAUSE = 0.25  # of the whole log


@dataclass(frozen=True)
class Timeline:
    """The readable rows, in the file's order. `values` are in `unit`. `moments` is set if they lie on a calendar."""

    values: Floats
    unit: str
    readable: Flags
    description: str
    moments: Moments | None = None
    numeric: bool = True
    from_gaps: bool = False


def from_dates(moments: Moments) -> Timeline:
    # Differences first: a float can't hold nanoseconds since 1970.
    seconds = (moments.instants - moments.instants.min(initial=np.iinfo(np.int64).max)) / SECOND
    description = "dates and times" if moments.has_days else "times of day"
    return Timeline(seconds, "seconds", moments.readable, description, moments, numeric=False)


def from_numbers(
    numbers: Floats, name: Meaning, gaps: bool | None, log_unit: str | None, time_unit: str, zone: ZoneInfo | None
) -> Timeline:
    """The user's word comes first, then the size of the numbers, then the column's name."""
    values = numbers[np.isfinite(numbers)]
    epoch_units = [unit for unit in list(SECONDS)[:4] if _within(values * SECONDS[unit], _EPOCH_SECONDS)]
    if gaps is None:
        gaps = name.role == "gaps"
        if gaps and len(values) >= _TELLING_ROWS and _look_like_stamps(values):
            raise InputError(
                "The column's name says gaps, but its values follow the order of the rows, as timestamps do. "
                "Say which with --gaps or --timestamps (gaps=True or False)."
            )
        if not (gaps or epoch_units or name.role == "stamps" or _look_like_stamps(values)):
            raise InputError(
                "The numbers neither rise nor fall from row to row, so they may be gaps, or timestamps out of order. "
                "Say which with --gaps or --timestamps (gaps=True or False)."
            )
    stated = log_unit or name.unit
    if gaps:
        readable = numbers >= 0
        unit = stated or time_unit
        return Timeline(numbers[readable].cumsum(), unit, readable, f"gaps in {unit}", from_gaps=True)
    readable = np.isfinite(numbers)
    if epoch_units and stated in (None, *epoch_units):
        unit = epoch_units[0]
        readable = (numbers * SECONDS[unit] > _EPOCH_SECONDS[0] / 2) & (numbers * SECONDS[unit] < 2 * _EPOCH_SECONDS[1])
        values = numbers[readable]  # a 0 among them stands for a missing stamp
        instants = (values * round(SECONDS[unit] * SECOND)).astype(np.int64)
        moments = Moments(clock_in(zone, instants) if zone else instants, instants, readable, has_zones=True)
        return Timeline(values, unit, readable, f"{unit} since 1970", moments)
    if not stated and _within(values, _SPREADSHEET_DAYS) and (values % 1).any() and np.ptp(values) < 400:
        raise InputError(
            f"The times, such as {values[0]}, look like a spreadsheet's dates, which count days. "
            f"Name their unit with --log-unit days or --log-unit {time_unit} (log_unit=)."
        )
    if not stated and _within(values, (_EPOCH_SECONDS[1], np.inf)):
        raise InputError(
            f"The times, such as {values[0]:.0f}, are too large for {time_unit}, and don't count from 1970. "
            "Name their unit, as in --log-unit nanoseconds (log_unit=)."
        )
    unit = stated or time_unit
    return Timeline(values, unit, readable, f"times in {unit}")


def warn_of_disorder(timeline: Timeline, lines: Sequence[int]) -> None:
    steps = np.diff(timeline.values)
    if (steps <= 0).all() or (steps >= 0).all():  # newest first is an order too
        return
    back = steps < 0 if np.sign(steps).sum() >= 0 else steps > 0
    line = lines[np.flatnonzero(timeline.readable)[np.argmax(back) + 1]]
    note = f"{back.sum():,} of the rows are out of order, first at line {line}. They were sorted by time."
    if timeline.moments and not timeline.moments.has_zones and (abs(abs(steps[back]) - 2700) <= 900).any():
        note += " If the clocks were put back there, name the zone, as in --time-zone Europe/Berlin (time_zone=)."
    warnings.warn(note, SoqnWarning, stacklevel=4)


def warn_of_spacing(values: Floats, lines: Integers, has_other_numbers: bool) -> None:
    """Two signs that the rows are not what they seem: one huge pause, and no variation at all."""
    order = np.argsort(values, kind="stable")
    steps = np.diff(values[order])
    if len(values) < _TELLING_ROWS or not steps.any():
        return
    if (share := steps.max() / steps.sum()) > _LONG_PAUSE:
        before, after = lines[order[steps.argmax() :][:2]]
        note = (
            f"One pause, between lines {before} and {after}, takes {share:.0%} of the log's time, and lowers its rate. "
            "If that is a wrong stamp or a break in the recording, pick one side with --start or --end (start=, end=)."
        )
        warnings.warn(note, SoqnWarning, stacklevel=3)
    if has_other_numbers and steps.min() > 0 and np.mean(steps < 1.001 * steps.min()) > 0.8:
        note = (
            "The rows are evenly spaced, as in a table of counts for each interval, but each is read as one arrival. "
            "If they are counts, export a row for each arrival instead."
        )
        warnings.warn(note, SoqnWarning, stacklevel=3)


def _within(values: Floats, limits: tuple[float, float]) -> bool:
    """Of the middle value, so that one wrong stamp can't change how all are read."""
    return bool(len(values) and limits[0] <= np.median(values) <= limits[1])


def _look_like_stamps(values: Floats) -> bool:
    """Whether they follow the order of the rows, on the whole. Gaps don't."""
    if len(values) < 3:
        return True
    ranks = np.argsort(np.argsort(values))
    return bool(np.ptp(values) and abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) > 0.95)
