"""Tables of typed columns: pandas frames and Parquet files."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...errors import InputError
from ..table import MOST_COLUMNS, SAMPLE_ROWS, Cells, Hints, RawRow, Table, check_size, text_of
from .damage import refusing_damage

Frame = pd.DataFrame | pd.Series | pd.Index
_DAMAGED = "The Parquet file is damaged or cut short"


def frame_table(given: Frame, hints: Hints) -> Table:
    """A pandas frame as a table. An index that has a name or holds times counts as a last column."""
    frame = pd.DataFrame(given)
    names = [name if isinstance(name, str) else "" for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(len(names))]
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        if (level.name and level.name not in names) or (not level.name and level.dtype.kind in "MmO"):
            names.append(str(level.name or ""))
            columns.append(level.to_series())
    return _table(names, len(frame), lambda column, rows: _cells_of(columns[column].iloc[:rows]), hints)


def parquet_table(data: bytes, hints: Hints) -> Table:
    with refusing_damage(_DAMAGED):
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        groups = [about.row_group(group) for group in range(about.num_row_groups)]
        check_size(about.num_rows, sum(group.total_byte_size for group in groups))
        names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        # One long text can be shared by any number of rows, so texts stay packed until their size is known.
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=names)

    def cells(column: int, rows: int) -> list[str]:
        found: list[str] = []
        size = 0
        with refusing_damage(_DAMAGED):
            for batch in file.iter_batches(min(rows, 65536), columns=[names[column]]):
                values = batch.column(0)
                size += _unpacked_size(values)
                check_size(len(found) + len(values), size * (len(names) if rows <= SAMPLE_ROWS else 1))
                found += _cells_of(values.to_pandas(integer_object_nulls=True))
                if len(found) >= rows:
                    return found[:rows]
        raise InputError(f"{_DAMAGED}: it has fewer rows than it states. Export it again.")

    return _table(names, about.num_rows, cells, hints)


def _unpacked_size(values: Any) -> int:
    if not pa.types.is_dictionary(values.type):
        return int(values.nbytes)
    return int(pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0)


def _table(names: list[str], length: int, cells: Callable[[int, int], list[str]], hints: Hints) -> Table:
    """A table of `length` rows. `cells(column, rows)` gives the first rows of a column."""
    check_size(rows=length)
    names = names[:MOST_COLUMNS]
    if not length or not names:
        raise InputError("The table is empty. A log needs a row for each arrival.")
    first = [cells(column, min(length, SAMPLE_ROWS)) for column in range(len(names))]
    sample = [RawRow(line, list(row)) for line, row in enumerate(zip(*first, strict=True), start=1)]

    def take(columns: Sequence[int]) -> Cells:
        return Cells(np.arange(1, length + 1), {column: cells(column, length) for column in columns})

    return Table(names, hints.kinds_of(sample, len(names)), sample, take)


def _cells_of(column: "pd.Series[Any]") -> list[str]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "M":
        return list(pa.array(column).cast(pa.string()).fill_null("").to_pylist())
    values = column.astype(object).where(column.notna(), None).tolist()
    return [text_of(value.decode(errors="replace") if isinstance(value, bytes) else value) for value in values]
