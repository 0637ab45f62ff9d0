"""Stamps in a format that the user spells out, with the codes of strptime.

strptime itself can't find a stamp within a line, and it reads 11500 as 11:50:00. So the format becomes a regular
expression, and each match is rewritten as an ordinary stamp.
"""

import re
from datetime import date, timedelta

from ..errors import InputError
from .months import MONTH
from .stamps import HALF, full_year, split_stamp
from .zones import REGION

_DIGITS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}
_CODES = {
    **{code: rf"\d{{{'' if code in 'Yy' else '1,'}{width}}}" for code, width in _DIGITS.items()},
    "b": rf"{MONTH}\.?",
    "a": r"[^\W\d_]{2,12}",
    "f": r"\d{1,9}",
    "p": rf"{HALF}|[AaPp]",
    "z": r"Z|[-+]\d\d(?::?\d\d)?",
    "Z": rf"{REGION}|[A-Z]{{1,5}}",
    "s": r"\d{9,19}(?:\.\d{1,9})?",
}
_SHORTHANDS = {"F": "%Y-%m-%d", "T": "%H:%M:%S", "D": "%m/%d/%y", "R": "%H:%M", "B": "%b", "h": "%b", "A": "%a"}
_SHORTHANDS |= {"e": "%d", "I": "%H", "k": "%H", "l": "%H", "L": "%f", "N": "%f"}
# What follows a time belongs to it, even if the format stops short.
_TAILS = {
    "f": r"(?:[.,](?P<f>\d{1,9}))?",
    "p": rf"(?:\s?(?P<p>{HALF})(?![A-Za-z]))?",
    "z": r"(?: ?(?P<z>Z\b|[-+]\d\d:?\d\d))?",
}


class TimeFormat:
    """`kind` is what the format gives: a "stamp", a "day", a "clock" time, or a "number" for time since 1970."""

    def __init__(self, text: str) -> None:
        self.text = text
        spelled = re.sub(r"%-?(.)", lambda code: _SHORTHANDS.get(code[1], f"%{code[1]}"), str(text).strip())
        pieces = re.findall(r"%.?|[\s,;|]+|.", spelled)
        codes = [piece[1:] for piece in pieces if piece.startswith("%") and piece != "%%"]
        has_day, has_clock = "j" in codes or ("d" in codes and bool({"m", "b"} & set(codes))), "H" in codes
        for code in codes:
            if code not in _CODES or codes.count(code) > 1:
                problem = "twice" if code in _CODES else "which is no known code"
                raise InputError(f"--time-format has %{code}, {problem}. Write it like '%d.%m.%Y %H:%M:%S.%f'.")
        is_partial = (not has_day and {"Y", "y", "m", "b", "d"} & set(codes)) or (not has_clock and "M" in codes)
        if is_partial or not (has_day or has_clock or "s" in codes) or ("S" in codes and "M" not in codes):
            raise InputError(
                f"--time-format is {text!r:.80}, which gives no whole date or time of day. Write it with the codes "
                "of strptime, like '%d.%m.%Y %H:%M:%S.%f': %m is the month and %M the minute."
            )
        self.kind = "number" if "s" in codes else "stamp" if has_day and has_clock else "day" if has_day else "clock"
        tails = [tail for code, tail in _TAILS.items() if has_clock and code not in codes and pieces[-1][0] == "%"]
        body = "".join(map(_expression, pieces, ["", *pieces], [*pieces[1:], ""]))
        self.pattern = re.compile(rf"(?<!\d){body}{''.join(tails[pieces[-1] != '%S' and 'f' not in codes :])}(?!\d)")
        # A spreadsheet drops the zeros at the start of a number such as 000930.
        self._widths = [_packed_width(word) for word in re.split(r"[\s,;|]+", spelled)]

    def rewrite(self, cell: str) -> str:
        """The cell as an ordinary stamp, or "" if it is not in this format."""
        if any(self._widths) and len(words := cell.split()) == len(self._widths):
            cell = " ".join(map(str.zfill, words, self._widths))
        found = self.pattern.fullmatch(cell)
        if not found:
            return ""
        part = {code: value for code, value in found.groupdict().items() if value}
        if "s" in part:
            return part["s"]
        year = part.get("Y") or ("y" in part and str(full_year(part["y"]))) or ""
        day = clock = ""
        if "j" in part and year > "1000":
            counted = date(int(year), 1, 1) + timedelta(int(part["j"]) - 1) if year < "9000" else date.min
            day = counted.isoformat() if counted.year == int(year) else "no day"
        elif "j" in part:
            day = f"{part['j']} days"
        elif "b" in part:
            day = f"{part['d']} {part['b']} {year}"
        elif "d" in part:
            day = f"{year}-{part['m']}-{part['d']}" if year else f"I{part['m']:0>2}{part['d']:0>2}"
        if "H" in part:
            clock = f"{part['H']}:{part.get('M', ''):0>2}:{part.get('S', ''):0>2}.{part.get('f', 0)}"
        return " ".join(filter(None, [day.strip(), clock, part.get("p"), part.get("z") or part.get("Z")]))

    def fits(self, cell: str) -> bool:
        stamp = self.rewrite(cell)
        return bool(stamp and (self.kind == "number" or split_stamp(stamp)))


def _packed_width(word: str) -> int:
    """The digits in a part of the format such as %H%M%S, or 0 if it holds anything else."""
    if not re.fullmatch(r"(?:%[YymdHMS]){2,}(?:%f)?", word):
        return 0
    return sum(_DIGITS.get(code, 3) for code in word[1::2])


def _expression(piece: str, before: str, after: str) -> str:
    code = piece[1:] if piece.startswith("%") else None
    if code in _DIGITS and (before[1:] in _DIGITS or (after[1:] in _DIGITS and code != "H")):
        return rf"(?P<{code}>\d{{{_DIGITS[code]}}})"  # with no mark between two numbers, only their width parts them
    if code in _CODES:
        return f"(?P<{code}>{_CODES[code]})"
    return r"[\s,;|]{1,9}" if re.match(r"[\s,;|]", piece) else re.escape(piece[0])
