"""What became of each user: the time of service, the wait, and whether it ended in giving up."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags
from ..errors import InputError
from .faults import Fault
from .filters import listed
from .lengths import LengthColumn, service_times
from .outcomes import gave_up
from .table import Cells, Column, Hints, Table
from .timeline import Timeline, TimeOptions


@dataclass(frozen=True)
class StayOptions:
    """What the user said about service times, waits and outcomes, under the names of `read_log`'s arguments."""

    duration_column: Column | None
    end_column: Column | None
    wait_column: Column | None
    outcome_column: Column | None
    abandoned: str | Collection[str] | None
    duration_scale: float | None
    duration_unit: str | None

    def __post_init__(self) -> None:
        scale, has_waits = self.duration_scale, self.wait_column is not None
        if scale is not None and not (isinstance(scale, Real) and 0 < scale < math.inf):
            raise InputError(f"--duration-scale is {scale!r}. Give the time for each unit, a number above 0.")
        if self.duration_column is not None and self.end_column is not None:
            raise InputError("--duration-column and --end-column both give the service times. Keep one.")
        for option, given, needed, is_met in [
            ("--duration-scale", scale, "--duration-column", self.duration_column is not None),
            ("--duration-unit", self.duration_unit, "--duration-column", self.duration_column is not None or has_waits),
            ("--abandoned", self.abandoned, "--outcome-column", self.outcome_column is not None),
            ("--wait-column", self.wait_column, "--outcome-column, to tell who gave up", len(self.columns) > 1),
            ("--outcome-column", self.outcome_column, "--wait-column or --duration-column", len(self.columns) > 1),
        ]:
            if given is not None and not is_met:
                raise InputError(f"{option} needs {needed}. Give that too, or leave it out.")

    @property
    def columns(self) -> list[Column]:
        named = (self.duration_column, self.end_column, self.wait_column, self.outcome_column)
        return [column for column in named if column is not None]


class Stays(NamedTuple):
    """`values` has an entry for each row, under the names of `ArrivalLog`'s arguments."""

    values: dict[str, Any]
    faults: list[Fault]
    descriptions: list[str]


class StayColumns:
    """The `columns` that hold service times and waits. They are found first, so that the table is read only once."""

    def __init__(self, table: Table, options: StayOptions, hints: Hints, arrival: Collection[int]) -> None:
        self._table, self._options, unit = table, options, options.duration_unit
        self._service = self._wait = None
        if (service := options.end_column if options.duration_column is None else options.duration_column) is not None:
            is_end, scale = options.end_column is not None, options.duration_scale
            self._service = LengthColumn.of(table, table.column(service), hints, arrival, is_end, unit, scale)
        if options.wait_column is not None:
            self._wait = LengthColumn.of(table, table.column(options.wait_column), hints, arrival, unit=unit)
        self.columns = [column for part in (self._service, self._wait) if part for column in part.parts.columns]

    def read(self, cells: Cells, timeline: Timeline, times: TimeOptions, relevant: Flags) -> Stays:
        stays, abandoned = Stays({}, [], []), np.zeros(len(cells.lines), bool)
        if self._options.outcome_column is not None:
            column, given = self._table.column(self._options.outcome_column), self._options.abandoned
            name, label = self._table.name(column), self._table.label(column)
            abandoned = gave_up(cells.columns[column], name, label, None if given is None else listed(given), relevant)
            stays.values["abandoned"] = abandoned
        waits = self._wait.read(cells, timeline, times) if self._wait else None
        served = self._service.read(cells, timeline, times) if self._service else None
        if waits:
            waited = waits.values
            if served and served.since_arrival:  # one who gave up was never answered, and waited to the end
                waited = np.where(abandoned & np.isnan(waited), served.values, waited)
            stays.values["waits"] = waited
            stays.faults.extend([waits.fault, Fault(np.isnan(waited), "has no wait")])
            stays.descriptions.append(f"waits {waits.description}")
        if served:
            served = service_times(served, waits)
            stays.values["durations"] = np.ma.masked_invalid(served.values)
            stays.faults.append(served.fault._replace(rows=served.fault.rows & ~abandoned))
            stays.descriptions.append(f"service times {served.description}")
        return stays
