"""Tells a log's format from its content, and opens it as a table."""

import re
from pathlib import Path

from ..errors import InputError
from ..files.text import FileText, decode, read_bytes
from . import table as tables
from .columns import find_time
from .formats.delimited import NO_SEPARATOR, find_delimited
from .formats.frames import Frame, frame_table, parquet_table
from .formats.line_stamps import StampForm, find_form, refuse_unread_dates
from .formats.lines import line_table, pattern_table
from .formats.records import is_json, json_table
from .formats.workbook import workbook_table
from .stamps import split_stamp
from .table import DATED, SAMPLE_ROWS, Hints, RawRow, Table
from .zones import ABBREVIATIONS

_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def open_table(
    source: Path | Frame, hints: Hints, pattern: str | None, sheet: str | int | None, encoding: str | None
) -> tuple[Table, FileText | None]:
    """The log as a table, and the file's text if it is a text file."""
    data = read_bytes(source, tables.MOST_BYTES) if isinstance(source, Path) else b""
    is_workbook, is_parquet = data.startswith(b"PK\x03\x04"), data.startswith(b"PAR1")
    is_text = isinstance(source, Path) and not is_workbook and not is_parquet
    if sheet is not None and not is_workbook:
        raise InputError("--sheet doesn't apply: this is no Excel workbook. Leave it out.")
    if pattern is not None and not is_text:
        raise InputError("--pattern doesn't apply: it is for lines of text. Pick rows with --where instead.")
    if not isinstance(source, Path):
        return frame_table(source, hints), None
    if not is_text:
        return workbook_table(data, sheet, hints) if is_workbook else parquet_table(data, hints), None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted spreadsheet, or another Office file. Save it as .xlsx or CSV.")
    text = decode(data, encoding)
    tables.check_size(rows=text.content.count("\n") // 2)  # before the lines take their memory; half may be blank
    lines = _COLOUR.sub("", text.content).split("\n")
    if pattern is not None:
        return pattern_table(lines, pattern, hints), text
    return json_table(lines, hints) if is_json(lines) else _text_table(lines, hints), text


def _text_table(lines: list[str], hints: Hints) -> Table:
    """Cells between separators, unless the lines hold more of a stamp than any of those cells does."""
    table, separator = find_delimited(lines, hints) or (None, " ")
    fits_header = (
        table and table.names and sum(_is_overlong(table, row) for row in table.sample) < len(table.sample) / 2
    )
    if table and fits_header and separator != " " and {"stamp", "clock"} & set(table.kinds):
        return table
    is_tidy = table is not None and _is_tidy(table, separator)
    lines = [line.replace("\xa0", " ") for line in lines]
    first_lines = [line for line in lines[: 10 * SAMPLE_ROWS] if line.strip()]
    form = find_form(first_lines, hints.time_format, with_epochs=not is_tidy and not (table and table.names))
    if table and (not form or (is_tidy and _holds_whole_stamps(table, separator, form, lines, hints))):
        return table
    if not form:
        remedy = "Spell out its stamps with --time-format, or point to them with --pattern."
        if hints.time_format:
            remedy = f"Nothing there fits --time-format {hints.time_format.text!r:.80}."
        raise InputError(
            f"Found no column of dates or numbers, and no stamp such as 2024-01-31 09:30:00.25 in the lines. "
            f"The file begins {next(filter(str.strip, lines), '')[:80]!r}. {remedy}"
        )
    is_divided = table and separator != NO_SEPARATOR and _holds_whole_stamps(table, separator, form, lines, hints)
    table = line_table(lines, form, separator if is_divided else " ", hints)
    if table.kinds[-1] == "clock" and not find_time(table, hints, ()).day:
        refuse_unread_dates(form, lines)
    return table


def _is_tidy(table: Table, separator: str) -> bool:
    """Whether the rows are even, as in a true table. Free text holds separators, stray quotes and line breaks."""
    stamps = [stamp for row in table.sample if separator == NO_SEPARATOR and (stamp := split_stamp(row.cell(0)))]
    if any(stamp.zone.isalpha() and stamp.zone not in ABBREVIATIONS for stamp in stamps):
        return False  # the INFO in "09:30:00 INFO"
    return not any(
        row.fault
        or _is_overlong(table, row)
        or (len(row.cells) == 1 < table.width and not table.names)
        or (separator == NO_SEPARATOR and len(row.cell(0).split()) > 1 and not split_stamp(row.cell(0)) and stamps)
        for row in table.sample
    )


def _is_overlong(table: Table, row: RawRow) -> bool:
    return bool("".join(row.cells[table.width :]).strip())


def _holds_whole_stamps(table: Table, separator: str, form: StampForm, lines: list[str], hints: Hints) -> bool:
    if separator == " " and not table.names:
        return False
    try:
        parts = find_time(table, hints, ())
    except InputError:  # a question about this table's columns, if it has any with times
        has_times = "stamp" in table.kinds or {"day", "clock"} <= set(table.kinds) or table.kinds.count("clock") > 1
        return has_times or (bool(table.names) and hints.time_column is not None)
    if parts.kind not in DATED:
        return bool(table.names) or hints.time_column is not None or separator == NO_SEPARATOR
    if separator == "," and hints.decimal:
        return True

    def length(text: str) -> int:
        return sum(map(str.isalnum, text))

    in_lines = [(row, found[0]) for row in table.sample if (found := form.find(lines[row.line - 1]))]
    cut = sum(length(stamp) > length("".join(map(row.cell, parts.columns))) for row, stamp in in_lines)
    is_split_by_comma = separator == "," and parts.fraction is not None and table.kind(parts.fraction) == "text"
    return cut <= len(in_lines) / 2 and not is_split_by_comma
