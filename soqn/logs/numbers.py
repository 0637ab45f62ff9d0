"""Columns of numbers, with a decimal point or comma and perhaps marks between thousands, and of lengths of time."""

import math
import re
from collections.abc import Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Floats, Integers
from ..errors import InputError
from ..times import SECONDS, seconds_in

MARKS = {"point": ".", "comma": ","}
NUMBER = re.compile(r"[-+]?(?:\d{1,3}(?:[\s'\u2019.,]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d*)?(?:[eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_CLOCK_SPAN = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d(?:[.,]\d+(?!:))?)(?::([0-5]\d(?:[.,]\d+)?))?")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d\d?(?!\d))")  # one before three digits may mark thousands


def parse_numbers(cells: Sequence[str], lines: Integers | None, decimal: str | None) -> Floats:
    """NaN for a cell that is not a finite number. `decimal` is a key of `MARKS`, or None to work it out."""
    mark = MARKS[decimal] if decimal else _decimal_mark(cells, lines)
    between_thousands = rf"[\s\p{{Zs}}'\x{{2019}}{',.'[mark == ',']}]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{between_thousands}\d{{3}})+|\d+)"
    if not all(map(str.isascii, cells)):  # to Arrow, the digits of other scripts are none
        cells = [re.sub(r"\d", lambda digit: str(int(digit[0])), cell) for cell in cells]
    column = pa.array(cells, pa.large_string())
    valid = pc.match_substring_regex(column, rf"^[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?$")
    plain = pc.replace_substring(pc.replace_substring_regex(column, between_thousands, ""), mark, ".")
    values = pc.if_else(valid, plain, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def parse_spans(cells: Sequence[str], last_unit: str | None = None) -> Floats:
    """Seconds, from lengths of time such as 0:01:30.5, "2 days 03:00:00" or "1m 30s". NaN for other cells.

    01:30 may count hours or minutes, so it is read only if `last_unit` says what the 30 are.
    """

    @cache
    def seconds(cell: str) -> float:
        if clock := _CLOCK_SPAN.fullmatch(cell):
            days, first, second, third = (float(part.replace(",", ".")) for part in clock.groups("0"))
            if clock[4]:
                return days * 86400 + first * 3600 + second * 60 + third
            return (first * 60 + second) * SECONDS[last_unit] if last_unit and not clock[1] else math.nan
        length = seconds_in(_DECIMAL_COMMA.sub(".", cell)) if len(cell) < 80 else None
        return math.nan if length is None else length

    return np.fromiter(map(seconds, cells), float, len(cells))


def _decimal_mark(cells: Sequence[str], lines: Integers | None) -> str:
    doubtful, whole = None, False
    for place, cell in enumerate(cells):
        if cell.isdecimal():  # the usual cell, and quick to tell
            whole = True
            continue
        if not NUMBER.fullmatch(cell):
            continue
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0:
            whole = True
        elif cell.count(cell[last]) > 1:
            return ",."[cell[last] == ","]
        elif not _GROUPED[cell[last]].fullmatch(cell):
            return cell[last]
        elif doubtful is None:
            doubtful = place
    # Three decimals throughout are common. But 1.250 beside a bare 980 is how some countries count.
    if doubtful is None or ("." in cells[doubtful] and not whole):
        return "."
    line = doubtful + 1 if lines is None else lines[doubtful]
    raise InputError(
        f"Line {line}: {cells[doubtful]!r} may have decimals or thousands. "
        "Name the decimal mark with --decimal comma or --decimal point (decimal=)."
    )
