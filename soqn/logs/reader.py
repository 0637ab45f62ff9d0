"""Reads a log file. No row is dropped without a word, and what is ambiguous is refused."""

import os
import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from ..arrays import Flags
from ..errors import InputError, SoqnWarning, suggest
from ..files.text import MEGABYTE, read_text
from .columns import Cells, take_cells, time_columns
from .dates import ORDERS, parse_dates, parse_spans
from .log import ArrivalLog
from .names import meaning_of
from .numbers import MARKS, parse_numbers
from .table import Table, find_table
from .timeline import from_dates, from_numbers, warn_of_disorder, warn_of_spacing
from .units import SECONDS, unit_named
from .window import Bound, cut_window

MOST_BYTES = 1024 * MEGABYTE


def read_log(
    path: str | os.PathLike[str],
    *,
    time_column: str | int | None = None,
    type_column: str | int | None = None,
    type_order: Sequence[str] | None = None,
    time_unit: str = "seconds",
    start: Bound = None,
    end: Bound = None,
    gaps: bool | None = None,
    log_unit: str | None = None,
    date_order: str | None = None,
    time_zone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    duration_column: str | int | None = None,
    duration_scale: float | None = None,
) -> ArrivalLog:
    """The arrivals in a text table with a row for each, with times in `time_unit`.

    Columns are given by name, or by number from 1. `start` and `end` pick a window: dates, times of
    day (those hours of every day) or the log's own numbers. The rest settle what the file leaves open:
    whether numbers are `gaps`, their `log_unit`, the `date_order` ("dmy", "mdy" or "ymd"), the
    `time_zone` of local stamps, the `decimal` mark ("point" or "comma") and the `encoding`.
    """
    path, time_unit = Path(path), unit_named(time_unit)
    log_unit = None if log_unit is None else unit_named(log_unit)
    date_order, decimal = _choice("date order", date_order, ORDERS), _choice("decimal mark", decimal, MARKS)
    zone = _zone(time_zone)
    try:
        text = read_text(path, MOST_BYTES, encoding)
        table = find_table(text.content, [name for name in (time_column, type_column) if name is not None], decimal)
        types = None if type_column is None else table.column(type_column)
        times = time_columns(table, time_column, types)
        cells = take_cells(table, times, types)
        name = meaning_of(table.name(times[0]))
        if len(times) == 1 and table.kinds[times[0]] == "number":
            numbers = parse_numbers(cells.times, cells.lines, decimal)
            timeline = from_numbers(numbers, name, gaps, log_unit, time_unit, zone)
            needless = {"--date-order": date_order, "--time-zone": zone and not timeline.moments}
        elif (name.role == "gaps" if gaps is None else gaps) and _are_spans(table, cells):
            timeline = from_numbers(parse_spans(cells.times), name, gaps, "seconds", time_unit, None)
            needless = {"--date-order": date_order, "--time-zone": zone, "--log-unit": log_unit}
        else:
            timeline = from_dates(parse_dates(cells.times, cells.lines, date_order, zone))
            needless = {"--gaps": gaps, "--log-unit": log_unit}
        label = " and ".join(map(table.label, times))
        for option in filter(needless.get, needless):
            raise InputError(f"{option} doesn't apply: {label} holds {timeline.description}. Leave it out.")

        labels = np.array(cells.types, dtype=object)
        good = _good_rows(table, cells, timeline.readable, label, skip_bad_rows)
        durations = None
        if duration_column is not None:
            column = table.column(duration_column)
            durations = parse_numbers([row.cell(column) for row in table.rows()], cells.lines, decimal)
            durations *= 1 if duration_scale is None else duration_scale
        inside, values = cut_window(timeline, start, end, date_order)
        used = inside & good[timeline.readable]
        if used.sum() < 2 <= good.sum():
            first, last = np.flatnonzero(timeline.readable)[[timeline.values.argmin(), timeline.values.argmax()]]
            span = (0, timeline.values[-1]) if timeline.from_gaps else (cells.times[first], cells.times[last])
            raise InputError(
                f"The window holds {used.sum()} of the arrivals, which run from {span[0]} to {span[1]}. "
                "Widen it with --start and --end."
            )
        if table.titles:
            lines = f"line {table.titles[0].line}" + f" to {table.titles[-1].line}" * (len(table.titles) > 1)
            warnings.warn(f"Skipped {lines} of {path}, above the table.", SoqnWarning, stacklevel=2)
        warn_of_disorder(timeline, cells.lines)
        text.warn_if_guessed(path, "".join(set(cells.types)), "name its encoding with --encoding (encoding=)")
        source = f"{path.name}, {label}: {timeline.description}"
        if not inside.all():
            source += f"; {np.count_nonzero(~inside):,} rows lie outside the window"
        values = values[used]
        other_numbers = any(
            kind == "number" for column, kind in enumerate(table.kinds) if column not in (*times, types)
        )
        warn_of_spacing(values, np.asarray(cells.lines)[timeline.readable][used], other_numbers)
        return ArrivalLog(
            (values - values.min(initial=np.inf)) * (SECONDS[timeline.unit] / SECONDS[time_unit]),
            None if types is None else labels[timeline.readable][used],
            time_unit=time_unit,
            type_order=type_order,
            source=source,
            durations=None if durations is None else durations[timeline.readable][used],
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _are_spans(table: Table, cells: Cells) -> bool:
    """Whether the cells are lengths of time, not dates."""
    first = cells.times[: len(table.sample)]
    for cell in [cell for cell in first if re.fullmatch(r"\d\d?:\d\d", cell)][:1]:
        raise InputError(f"The gap {cell} may be in hours or in minutes. Export it as 00:{cell:0>5} or {cell}:00.")
    return bool(np.isfinite(parse_spans(first)).any())


def _good_rows(table: Table, cells: Cells, readable: Flags, label: str, skip: bool) -> Flags:
    untyped = np.array([not kind for kind in cells.types], bool) if cells.types else np.zeros(len(readable), bool)
    bad = cells.overlong | ~readable | untyped
    if bad.any():
        row = int(np.argmax(bad))
        if cells.overlong[row]:
            problem = f"has more than {table.width} cells; a comma within a cell needs quotes around the cell"
        elif not readable[row]:
            problem = f"has {cells.times[row]!r:.60} in {label}, which is not a time like the others"
        else:
            problem = "has no type"
        count = f"{bad.sum():,} of {len(bad):,} rows"
        if not skip:
            raise InputError(
                f"Line {cells.lines[row]} {problem}. Such faults are in {count}. "
                "Correct them, or leave them out with --skip-bad-rows (skip_bad_rows=True)."
            )
        warnings.warn(f"Skipped {count}. The first, line {cells.lines[row]}, {problem}.", SoqnWarning, stacklevel=3)
    return np.asarray(~bad)


def _choice(subject: str, given: str | None, choices: Collection[str]) -> str | None:
    if given is not None and str(given).lower() not in choices:
        raise InputError(f"There is no {subject} {given!r}. {suggest(str(given), choices)}")
    return given and given.lower()


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"There is no time zone {name!r}. Name one such as Europe/Berlin or UTC.") from None
