"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import islice
from typing import Any

from ...errors import InputError, suggest
from ..table import (
    DATED,
    MOST_COLUMNS,
    SAMPLE_ROWS,
    Cells,
    Hints,
    RawRow,
    Table,
    check_size,
    comparable_name,
    split_first_rows,
    take_cells,
    text_of,
)
from .damage import refusing_damage

_DAMAGED = "The workbook is damaged, or is no Excel workbook"


def workbook_table(data: bytes, sheet: str | int | None, hints: Hints) -> Table:
    """The table on the named sheet, or on the only sheet that has one."""
    import openpyxl

    with refusing_damage(_DAMAGED), warnings.catch_warnings(action="ignore"):  # of styles, which don't matter here
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(unpacked_bytes=sum(member.file_size for member in archive.infolist()))
            if not any(name.startswith("xl/workbook.xml") for name in archive.namelist()):
                raise InputError("This is a zip archive, and no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    chosen = [page for page in sheets if page.sheet_state == "visible"] if sheet is None else [_named(sheets, sheet)]
    tables = {page.title: table for page in chosen if (table := _table(page, hints))}
    tables = {title: table for title, table in tables.items() if set(table.kinds) & set(DATED)} or tables
    if not tables:
        raise InputError(
            "Found no column of dates or numbers. If formulas give them, open and save the workbook first."
        )
    if len(tables) > 1:
        raise InputError(f"Several sheets hold a table: {', '.join(tables):.200}. Name one with --sheet (sheet=).")
    return next(iter(tables.values()))


def _named(sheets: list[Any], wanted: str | int) -> Any:
    numbered = {str(number): page for number, page in enumerate(sheets, start=1)}
    if page := ({**numbered, **{comparable_name(page.title): page for page in sheets}}).get(comparable_name(wanted)):
        return page
    raise InputError(f"There is no sheet {wanted!r}. {suggest(str(wanted), (page.title for page in sheets))}")


def _table(page: Any, hints: Hints) -> Table | None:
    page.reset_dimensions()  # the size that a sheet states may be too small, and would cut off rows
    rows = list(islice(_rows(page), SAMPLE_ROWS))
    width = max((len(row.cells) for row in rows), default=0)
    layout = split_first_rows([RawRow(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows], hints)
    if not layout or not layout.body:
        return None

    def take(columns: Sequence[int]) -> Cells:
        return take_cells((row for row in _rows(page) if row.line >= layout.body[0].line), columns, MOST_COLUMNS)

    return Table(layout.header.cells if layout.header else [], layout.kinds, layout.body, take, layout.notes())


def _rows(page: Any) -> Iterator[RawRow]:
    size = 0  # one long text can be shared by any number of cells
    with refusing_damage(_DAMAGED):
        for line, values in enumerate(page.iter_rows(values_only=True), start=1):
            cells = [_cell(value) for value in values[:MOST_COLUMNS]]
            size += len(values) + sum(map(len, cells))
            check_size(rows=line, unpacked_bytes=size)
            if any(cells):
                yield RawRow(line, cells)


def _cell(value: object) -> str:
    return (
        str(value).replace(" day, ", " days ").replace(" days, ", " days ")
        if isinstance(value, timedelta)
        else text_of(value)
    )
