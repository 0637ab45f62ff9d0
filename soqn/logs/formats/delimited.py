"""Text tables, with commas, semicolons, tabs, bars or spaces between their cells."""

import csv
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from ...errors import InputError
from ..stamp_parts import look_like_fractions
from ..table import DATED, SAMPLE_ROWS, Cells, FirstRows, Hints, RawRow, Table, split_first_rows, take_cells

NO_SEPARATOR = "\0"
_SEPARATORS = "\t;|, "


def find_delimited(lines: list[str], hints: Hints) -> tuple[Table, str] | None:
    """The table and its separator, or None if no separator gives a column of dates or numbers."""
    layouts = {}
    for separator in _SEPARATORS + NO_SEPARATOR:
        layout = split_first_rows(list(islice(_rows(lines, separator, hints), SAMPLE_ROWS)), hints)
        if layout and layout.body and (len(layout.kinds) > 1 or separator == NO_SEPARATOR):
            layouts[separator] = layout
    if not layouts:
        return None
    separator = _likeliest(layouts, hints)
    layout = layouts[separator]
    names = _aligned(layout, separator)

    def take(columns: Sequence[int]) -> Cells:
        rows = _rows(lines, separator, hints, start=layout.body[0].line - 1)
        return take_cells(rows, columns, len(names or layout.kinds))

    return Table(names, layout.kinds, layout.body, take, layout.notes()), separator


def _likeliest(layouts: dict[str, FirstRows], hints: Hints) -> str:
    whole, split = layouts.get(NO_SEPARATOR), layouts.get(",")
    if not whole or layouts.keys() & set("\t;|"):
        return max(layouts, key=lambda separator: _holds_stamps(layouts[separator].kinds, separator))
    if not split:
        return NO_SEPARATOR
    may_be_decimal = split.kinds[-1] == "number"  # 12,5 is one number or two columns
    if may_be_decimal and hints.decimal:
        return NO_SEPARATOR if hints.decimal == "comma" else ","
    if split.header or len(hints.columns) > 1:
        return ","
    if whole.header or (split.kinds[0] in DATED and look_like_fractions(_column(split, 1))):
        return NO_SEPARATOR
    if may_be_decimal:
        row = whole.body[0]
        raise InputError(
            f"Line {row.line}: {row.cell(0)!r} is one value with a decimal comma, or two columns. "
            "Say which with --decimal comma or --decimal point (decimal=), or add a header."
        )
    return ","


def _holds_stamps(kinds: list[str], separator: str) -> bool:
    return "stamp" in kinds or (separator != " " and {"day", "clock"} <= set(kinds))


def _column(layout: FirstRows, column: int) -> list[str]:
    return [row.cell(column) for row in layout.body]


def _aligned(layout: FirstRows, separator: str) -> list[str]:
    """The header's names, each over its column. One name may stand over both pieces of a stamp."""
    names, kinds = list(layout.header.cells) if layout.header else [], layout.kinds
    if separator == " " and names and names[0] in ("#", "#Fields:") and len(names) != len(kinds):
        names.pop(0)
    if names and len(names) == len(kinds) - 1:
        for second, pair in enumerate(pairwise(kinds), start=1):
            is_fraction = pair[0] in DATED and look_like_fractions(_column(layout, second))
            if (separator == " " and pair == ("day", "clock")) or (separator == "," and is_fraction):
                return [*names[:second], "", *names[second:]]
    return names


def _rows(lines: list[str], separator: str, hints: Hints, start: int = 0) -> Iterator[RawRow]:
    """The rows that are not blank. A cell may hold line breaks, but a stray quote must not swallow the rows below."""
    while start < len(lines):
        first = start
        source = map(lines.__getitem__, range(first, len(lines)))
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                end = first + reader.line_num
                if end > start + 1 and _swallows_rows(lines[start:end], len(cells), separator, hints):
                    fault = "A quote opens here and is never closed, so it would take in the rows below"
                    break
                if "".join(cells).strip():
                    yield RawRow(start + 1, cells)
                start = end
            else:
                return
        except csv.Error:
            fault = "has a cell that is far too long, or a quote that is never closed"
        yield RawRow(start + 1, [cell.strip('" ') for cell in lines[start].split(separator)], fault)
        start += 1


def _swallows_rows(lines: list[str], width: int, separator: str, hints: Hints) -> bool:
    """Whether a later line of one record has the shape of a row of its own."""
    first, *later = ([hints.kind_of(cell.strip('" ')) for cell in line.split(separator)] for line in lines[:20])
    return any(
        (len(kinds) >= width and set(kinds) != {"text"})
        or any(
            kind == above != "text" and (kind in DATED or len(kinds) >= len(first))
            for kind, above in zip(kinds, first, strict=False)
        )
        for kinds in later
    )
