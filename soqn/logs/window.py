"""The part of a log between two bounds: from `start`, and up to but not including `end`."""

import warnings

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError, SoqnWarning
from .dates import DAY, SECOND, Moments, parse_dates, split_stamp
from .numbers import parse_numbers
from .timeline import Timeline
from .units import SECONDS

Bound = str | float | None
_NOTABLE_SHARE, _CHANCE_GAPS = 0.05, 10  # quiet edges matter past this share of the time, and this many mean gaps


def cut_window(timeline: Timeline, start: Bound, end: Bound, date_order: str | None) -> tuple[Flags, Floats]:
    """Which rows lie inside, and the times of all rows. Two times of day take those hours of every day."""
    bounds = {option: str(bound).strip() for option, bound in (("--start", start), ("--end", end)) if bound is not None}
    stamps = [split_stamp(bound) for bound in bounds.values()]
    if timeline.moments and stamps and all(stamp and not stamp[0] for stamp in stamps):
        if any(stamp and stamp[2] for stamp in stamps):
            raise InputError("Hours of the day are read on the log's clock. Drop their zone, or use --time-zone.")
        hours = {option: stamp[1] or 0 for option, stamp in zip(bounds, stamps, strict=True) if stamp}
        inside, seconds = _daily(timeline.moments, hours.get("--start", 0), hours.get("--end", DAY))
        return inside, seconds / SECONDS[timeline.unit]
    inside, quiet = np.ones(len(timeline.values), bool), 0.0
    for option, bound in bounds.items():
        since = _time_since(timeline, option, bound, date_order)
        kept = (since >= 0) == (option == "--start")
        inside &= kept
        if kept.any() and not kept.all():  # a bound beyond the log says nothing of that time
            quiet += np.abs(since[kept]).min()
    _warn_of_quiet_edges(timeline.values[inside], quiet)
    return inside, timeline.values


def _warn_of_quiet_edges(times: Floats, quiet: float) -> None:
    """`quiet` is the window's time before its first arrival and after its last."""
    span = np.ptp(times) if len(times) else 0
    if span and quiet > span * max(_NOTABLE_SHARE, _CHANCE_GAPS / len(times)):
        note = (
            f"The window's edges, {quiet / (quiet + span):.0%} of it, hold no arrival. A log runs from its first "
            f"arrival to its last, so its rate is {quiet / span:.0%} above the window's. To count that quiet time, "
            "widen the window with --start and --end (start=, end=)."
        )
        warnings.warn(note, SoqnWarning, stacklevel=4)


def _time_since(timeline: Timeline, option: str, bound: str, date_order: str | None) -> Floats:
    moments, number = timeline.moments, parse_numbers([bound], [], "point")[0]
    stamp = split_stamp(bound)
    if timeline.numeric and np.isfinite(number):
        return np.asarray(timeline.values - number)
    if not (moments and moments.has_days and stamp and stamp[0]):
        forms = ["a number"] * timeline.numeric
        if moments:
            forms += ["a date such as '2024-01-31 09:00'"] * moments.has_days + ["a time of day such as 09:00"]
        raise InputError(
            f"{option} is {bound!r}, but the log holds {timeline.description}. "
            f"Give {' or '.join(forms)}, in the same form for --start and --end."
        )
    if moments.doubt:
        raise InputError(moments.doubt)
    try:
        moment = parse_dates([bound], [0], None if bound[:4].isdecimal() else date_order, None)
    except InputError:
        moment = None
    if moment is None or moment.doubt:
        raise InputError(f"{option} is {bound!r}, which leaves day and month in doubt. Write it like 2024-01-31 09:00.")
    if moment.has_zones and not moments.has_zones:
        raise InputError(f"{option} names a time zone, but the log doesn't. Drop it, or give the log's --time-zone.")
    since = moments.instants - moment.instants[0] if moment.has_zones else moments.clock - moment.clock[0]
    return np.asarray(since / SECOND / SECONDS[timeline.unit])


def _daily(moments: Moments, start: int, end: int) -> tuple[Flags, Floats]:
    """The days' windows are joined end to end. A day with no arrival in its window is left out."""
    if start == end:
        raise InputError("--start and --end are the same time of day. Give two different ones.")
    length = (end - start) % DAY or DAY
    day, since_start = np.divmod(moments.clock - start, DAY)
    inside = since_start < length
    days = np.unique(day[inside])
    joined = np.searchsorted(days, day) * length + since_start
    if len(days):
        before, after = (day < days[0]).any(), (day[~inside] >= days[-1]).any()
        quiet = before * joined[inside].min() + after * (len(days) * length - joined[inside].max())
        _warn_of_quiet_edges(joined[inside].astype(float), quiet)
    return inside, joined / SECOND
