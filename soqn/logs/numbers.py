"""Columns of numbers, with a decimal point or comma, and perhaps marks between thousands."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import InputError

MARKS = {"point": ".", "comma": ","}
NUMBER = re.compile(r"[-+]?(?:\d{1,3}(?:[\s'\u2019.,]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d*)?(?:[eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}


def parse_numbers(cells: Sequence[str], lines: Sequence[int], decimal: str | None) -> Floats:
    """NaN for a cell that is not a finite number. `decimal` is a key of `MARKS`, or None to work it out."""
    mark = MARKS[decimal] if decimal else _decimal_mark(cells, lines)
    other = ",."[mark == ","]
    valid = re.compile(rf"[-+]?(?:[1-9]\d{{0,2}}(?:[\s'\u2019{other}]\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?")
    plain = str.maketrans({mark: ".", **dict.fromkeys(f"{other} \xa0\u2009\u202f'\u2019")})

    def number(cell: str) -> float:
        try:
            return float(cell.translate(plain)) if valid.fullmatch(cell) else math.nan
        except ValueError:
            return math.nan

    values = np.fromiter(map(number, cells), float, len(cells))
    return np.where(np.abs(values) < 1e100, values, np.nan)


def _decimal_mark(cells: Sequence[str], lines: Sequence[int]) -> str:
    doubtful, whole = None, False
    for place, cell in enumerate(cells):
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
    raise InputError(
        f"Line {lines[doubtful]}: {cells[doubtful]!r} may have decimals or thousands. "
        "Name the decimal mark with --decimal comma or --decimal point (decimal=)."
    )
