"""Picks rows by a column's value."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags
from ..errors import InputError, suggest
from .log import folded
from .table import Cells, Column, Table

Where = str | Iterable[str] | Mapping[Any, Any] | None


class Filter(NamedTuple):
    """Keeps the rows whose cell is one of `values`, or with `keeps` false, all others."""

    column: Column
    values: list[str]
    keeps: bool = True


def parse_filters(where: Where) -> list[Filter]:
    """The filters in texts such as "queue=sales,support" and "status!=404", or in a dict of values by column."""
    if isinstance(where, Mapping):
        return [Filter(column, listed(values)) for column, values in where.items()]
    filters = []
    for text in listed(where) if where is not None else []:
        if not (found := re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL)):
            raise InputError(f"--where is {text!r:.80}. Write it like queue=sales,support or status!=404.")
        filters.append(Filter(found[1].strip(), [found[3]], found[2] != "!="))
    return filters


def listed(values: Any) -> list[str]:
    """One value or several, as a list of texts."""
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return list(map(str, [values] if is_one else values))


def rows_passing(filters: list[Filter], table: Table, cells: Cells) -> Flags:
    passing = np.ones(len(cells.lines), bool)
    for wanted, values, keeps in filters:
        column = table.column(wanted)
        passing &= rows_with(values, cells.columns[column], table.label(column)) == keeps
    if not passing.any():
        raise InputError("No row passes all of --where. To allow several values, list them, as in queue=sales,support.")
    return passing


def rows_with(values: list[str], cells: list[str], label: str) -> Flags:
    """The rows whose cell is one of the values, in any case. Commas part a value, unless some cell holds it whole."""
    keys = {cell: folded(cell) for cell in set(cells)}
    present = set(keys.values())
    parts = [part for value in values for part in ([value] if folded(value) in present else value.split(","))]
    for part in parts:
        if folded(part) not in present:  # a misspelt value would pass for a rare one
            raise InputError(
                f"No row has {part!r:.60} in {label}. {suggest(part, sorted(filter(None, keys))[:30]):.400}"
            )
    wanted = set(map(folded, parts))
    return np.array([keys[cell] in wanted for cell in cells], bool)
