"""Tables with a count of arrivals for each interval, as monitoring systems and call-centre reports give them."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..errors import InputError, SoqnWarning
from ..times import SECONDS
from . import table as tables
from .names import words_of
from .numbers import parse_numbers, parse_spans
from .table import Column, Table
from .timeline import Timeline

_COUNT_WORDS = {
    *("count", "counts", "cnt", "volume", "anzahl", "offered", "arrivals", "hits", "calls"),
    *("requests", "orders", "visits", "visitors", "contacts", "invocations", "jobs", "tickets", "anrufe", "events"),
}
_SUM_WORDS = {"n", "sum", "value", "values", "total"}  # a count in a report, but a price in a list of orders
_FILLERS = {
    *("no", "num", "number", "of", "per", "http", "incoming", "interval"),
    *("request", "call", "arrival", "order", "event", "sample"),
}
_NO_COUNTS = {"rate", "average", "avg", "mean", "rps", "qps", "maximum", "minimum"}
_SLACK = 0.2  # of an interval: how far a scrape may be off its schedule
_REMEDY = "If so, give --count-column {} (count_column=). If each row is one arrival, give --single-arrivals."


@dataclass(frozen=True)
class CountOptions:
    """What the user said about a table of counts."""

    column: Column | None
    interval: str | float | None
    running_total: bool | None
    single_arrivals: bool

    def __post_init__(self) -> None:
        if self.column is None and (self.interval is not None or self.running_total is not None):
            raise InputError("--interval, --running-total and --per-interval need --count-column. Give that too.")
        if self.column is not None and self.single_arrivals:
            raise InputError("--count-column and --single-arrivals contradict each other. Keep one.")


def ask_about_counts(table: Table, timeline: Timeline, taken: Collection[int], labels: Collection[int]) -> None:
    """Refuses a table that is all but surely one of counts, and warns of one that may be.

    `taken` columns can't hold the counts, and `labels` may tell queues apart.
    """
    free = [column for column in range(len(table.kinds)) if column not in (*taken, *table.stamp_fields)]
    candidates = [column for column in free if _may_count(table, column)]
    first = timeline.rows < len(table.sample)
    if not candidates or timeline.from_gaps or first.sum() < 3:
        return
    seconds = timeline.values[first] * SECONDS[timeline.unit]
    texts = [column for column, kind in enumerate(table.kinds) if kind == "text" or column in labels]
    groups = [np.array([table.sample[row].cell(column) for row in timeline.rows[first]]) for column in texts]
    groups = [group for group in groups if len(set(group)) <= len(group) / 3]
    tick = _tick(seconds)
    is_regular = tick is not None and any(_one_row_a_tick(seconds, tick, by) for by in ([], groups))
    for column in candidates:
        words = set(words_of(table.name(column))) - _FILLERS
        is_count = bool(words & _COUNT_WORDS) and words <= _COUNT_WORDS | _SUM_WORDS | {"minute", "hour", "second"}
        flag = repr(table.name(column) or column + 1)
        suspicion = f"{table.label(column)} looks like a count of arrivals for each interval. {_REMEDY.format(flag)}"
        if (is_count and tick and (is_regular or tick >= 10)) or (words and words <= _SUM_WORDS and is_regular):
            raise InputError(f"The rows lie on a grid of times, and {suspicion}")
        if is_count:
            warnings.warn(f"Each row is read as one arrival, but {suspicion}", SoqnWarning, stacklevel=4)
            return
    if is_regular and first.sum() >= 10:
        note = (
            "The rows are evenly spaced, as in a table of counts for each interval, but each is read as one arrival. "
            f"Does a column hold counts? {_REMEDY.format('COLUMN')}"
        )
        warnings.warn(note, SoqnWarning, stacklevel=4)


def spread_counts(
    timeline: Timeline,
    counts: Floats,
    series: Integers,
    interval: str | float | None,
    running: bool | None,
    time_unit: str,
) -> tuple[Timeline, str]:
    """An entry for each arrival, at random within its row's interval, and that interval's length in words.

    `counts` and `series` have an entry for each of the timeline's. Rows of one series, such as a queue, share a number.
    """
    times, scale = timeline.values, SECONDS[timeline.unit] / SECONDS[time_unit]
    length = _interval(times, interval, timeline.unit, time_unit)
    starts, lengths = np.zeros(len(times)), np.full(len(times), length)
    _refuse_totals(times, counts)
    # Rows that no label tells apart form series by their order within each interval.
    frame = pd.DataFrame({"time": times, "count": counts, "series": series}).dropna()
    frame["rank"] = frame.groupby(["series", "time"]).cumcount()
    by_series = frame.sort_values("time", kind="stable").groupby(["series", "rank"])
    rises, steps = (by_series[name].diff().reindex(range(len(times))).to_numpy() for name in ("count", "time"))
    if running is None and (rises > 0).sum() >= 5 and (rises < 0).sum() <= 0.05 * (rises > 0).sum():
        raise InputError(
            "The counts hardly ever fall from one interval to the next, so they may be a running total. "
            "Say which with --running-total or --per-interval (running_total=True or False)."
        )
    notes = _notes_on_intervals(times, length, bool(running))
    if blank := np.isnan(counts).sum():
        notes.append(f"{blank:,} of {len(counts):,} rows have no count, and are taken to have no arrivals.")
    if running:  # a counter that falls was reset, and has counted from 0 since
        counts, starts, lengths = np.where(rises < 0, counts, rises), -np.nan_to_num(steps), np.nan_to_num(steps)
    counts = np.nan_to_num(counts)
    if counts.sum() > tables.MOST_ROWS:
        raise InputError(
            f"The counts add up to {counts.sum():,.0f} arrivals, and the limit is {tables.MOST_ROWS:,}. "
            "Use a part of the file."
        )
    order = np.lexsort((counts, times))
    if (counts % 1).any():
        notes.append("Some counts are not whole. They were rounded so as to keep their sum, which is wrong for rates.")
    places = np.repeat(order, np.diff(np.round(counts[order].cumsum()), prepend=0).astype(int))
    shifts = starts[places] + lengths[places] * np.random.default_rng(0).random(len(places))
    in_words = f"{length * scale:.6g} {time_unit}"
    if length:
        notes.append(
            f"The arrivals are spread at random within their intervals of {in_words}. Bursts shorter than that are "
            "hidden, so real waits and losses may be higher than any that follow from this log."
        )
    for note in notes:
        warnings.warn(note, SoqnWarning, stacklevel=4)
    return timeline.shifted(places, shifts), in_words


def parse_counts(cells: list[str], lines: Integers, decimal: str | None) -> Floats:
    """The numbers in a column of counts. Counts tend to be whole, so 1.250 is in doubt even on its own."""
    return parse_numbers([*cells, "0"], lines, decimal)[:-1]


def around_means(means: Floats) -> Floats:
    note = (
        "Beside counts, a duration is taken for the mean of its interval. The single service times are drawn from an "
        "exponential distribution with that mean, because the table doesn't show their shape."
    )
    warnings.warn(note, SoqnWarning, stacklevel=4)
    return means * np.random.default_rng(1).exponential(size=len(means))


def warn_of_rates(name: str) -> None:
    if _NO_COUNTS & set(words_of(name)):
        note = f"The column {name!r:.60} is read as a count for each interval, though its name says otherwise."
        warnings.warn(note, SoqnWarning, stacklevel=4)


def _may_count(table: Table, column: int) -> bool:
    """Whether the column could hold counts: numbers from 0 up that are not all 1, and don't number the rows."""
    if table.kind(column) != "number":
        return False
    values = parse_numbers(table.examples(column), None, "point")
    values = values[np.isfinite(values)]
    return not len(values) or bool(values.min() >= 0 and (values != 1).any() and (np.diff(values) != 1).any())


def _tick(times: Floats) -> float | None:
    """The step of the grid that the times lie on, or None."""
    steps = np.diff(np.unique(times))
    if not len(steps):
        return None
    least = np.quantile(steps, 0.02, method="lower")
    tick = float(np.median(steps[(steps >= least) & (steps <= (1 + 2 * _SLACK) * least)]))
    off = np.abs(steps / tick - np.round(steps / tick))
    return tick if np.mean(off <= _SLACK) >= 0.95 and np.median(off) <= _SLACK / 4 else None


def _one_row_a_tick(seconds: Floats, tick: float, groups: list[Any]) -> bool:
    """Whether rows fill the grid more evenly than single arrivals on a coarse clock would, which often share a tick."""
    frame = pd.DataFrame({"tick": np.round((seconds - seconds.min()) / tick), "all": 0})
    frame = frame.assign(**{f"label {place}": group for place, group in enumerate(groups)})
    keys = list(frame.columns[1:])
    sizes = frame.groupby([*keys, "tick"]).size()
    steps = sizes.reset_index().groupby(keys)["tick"].diff().dropna()
    adjacent = (steps == 1).sum()
    is_dense = adjacent > 0.8 * len(steps) or (tick >= 10 and adjacent >= max(10, 0.3 * len(steps)))
    return bool(is_dense and (sizes == sizes.max()).mean() >= 0.5)


def _interval(times: Floats, given: str | float | None, unit: str, time_unit: str) -> float:
    """The length of a row's interval in the timeline's `unit`, as `given` or from the spacing of the rows."""
    tick = _tick(times)
    if given is None:
        if tick is None:
            raise InputError(
                "The rows are not a whole number of intervals apart, so the interval's length can't be told. Give it, "
                "as in --interval 5min (interval=), or give --interval 0 if each row is a batch that came at once."
            )
        return tick
    length = parse_numbers([str(given)], None, "point")[0] * SECONDS[time_unit]
    length = (length if np.isfinite(length) else parse_spans([str(given).strip()])[0]) / SECONDS[unit]
    if not 0 <= length * SECONDS[unit] <= 366 * SECONDS["days"]:
        raise InputError(f"--interval is {given!r}. Give a length of time up to a year, such as 30s or 15min.")
    if tick and length > (1 + _SLACK) * tick:
        raise InputError(
            f"--interval is {given!r}, but the rows are only {tick:.6g} {unit} apart, so the intervals would overlap "
            "and count arrivals twice. Leave it out, or export a count for each step."
        )
    return float(length)


def _refuse_totals(times: Floats, counts: Floats) -> None:
    each = pd.Series(counts).groupby(times).agg(["size", "max", "sum"])
    shared = each[(each["size"] > 1) & (each["sum"] > 0)]
    if len(shared) >= 5 and (2 * shared["max"] == shared["sum"]).mean() > 0.95:
        raise InputError(
            "In nearly every interval, one row's count is the sum of the others, so arrivals would count twice. "
            "Remove the totals or the repeated rows, or leave them out with --where, as in --where 'queue!=Total'."
        )


def _notes_on_intervals(times: Floats, length: float, running: bool) -> list[str]:
    if not length or running or not len(times):
        return []
    distinct, notes = np.unique(times), []
    if missing := int((np.round(np.diff(distinct) / length) - 1).clip(0).sum()):
        notes.append(
            f"{missing:,} of {missing + len(distinct):,} intervals have no row, and are taken to have no arrivals. "
            "If the recording stopped or the service was closed then, pick a window with --start and --end."
        )
    if len(distinct) < len(times):
        notes.append("Some intervals have several rows, and all count. To keep those of one queue, use --where.")
    return notes
