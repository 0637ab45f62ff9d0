"""Finds the stamp within lines of free text. The first lines show its form, and all lines are then held to that."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from ..months import MONTH, WEEKDAY
from ..stamp_parts import look_like_fractions
from ..stamps import HALF, split_stamp
from ..time_format import TimeFormat
from ..zones import ABBREVIATIONS, REGION

_YEAR, _ORDINAL = r"(?:19|20)\d\d", r"\d\d?(?:st|nd|rd|th|\.)?"
_NUMERIC_DAY = r"\d{1,4}(?:[-/]|\. ?|\u5e74)\d\d?(?:[-/]|\. ?|\u6708)\d{1,4}[.\u65e5]?"
_DAY_FIRST = rf"(?<!\w-){_ORDINAL}(?:[-/ ]| de | of )?{MONTH}\.?"
_MONTH_FIRST = rf"{MONTH}\.?[-/ ] ?{_ORDINAL}"
_DAYS_WITH_YEAR = (
    _NUMERIC_DAY,
    rf"{_DAY_FIRST}(?:(?:[-/ ]|, | de )?{_YEAR}|[-/]?\d\d)",
    rf"(?<!\w-)\d\d {MONTH} \d\d",
    rf"{_MONTH_FIRST}(?:[-/, ]|, ){_YEAR}",
    rf"{_YEAR}[-/ ]{_MONTH_FIRST}",
)
_OTHER_DAYS = (_MONTH_FIRST, _DAY_FIRST, rf"{_YEAR}[01]\d[0-3]\d", r"\d\d[-./]\d\d\.?|\d\d?/\d\d?", r"[IWEF]\d{4}")
_APART = r"(?<![^\W_])(?<!\w[./])(?<!\d[_-])"  # no part of a word, or of a file's name
_BETWEEN = r"(?:[Tt_:;|,-]|,?\s{1,3}(?:(?:at|um|@|-) )?)"
_OFFSET = r"(?:[Zz]\b|[-+]\d\d(?::?\d\d)?(?!\w|[.:-]\d)| [-+](?:0\d|1[0-4])(?::?[0134][05])?(?!\w|[.:-]\d))?"
_ZONE = rf"(?: ?(?:{REGION}|{'|'.join(ABBREVIATIONS)})\b(?:[-+]\d(?!\d))?)?"
_EPOCH = r"(?<![\w.-])[12]\d{9}(?:\d{3}){0,3}(?:\.\d+)?(?![\w.-])"
_PART_OF_A_DATE = re.compile(rf"\b(?:{_YEAR}|{MONTH}|{WEEKDAY}|\d\d[01]\d[0-3]\d|\d\d?\.? [^\W\d]+ \d\d)\b")
_FRACTION = re.compile(r":\d\d,(\d+)(,|\s*$)?")
_LEAST_SHARE = 0.2  # of the lines that are not indented; the rest may be stack traces
_TRIED_LINES = 200
REACH = 400  # a stamp is sought in this many characters from the start of a line


@dataclass(frozen=True)
class StampForm:
    """How the lines write their stamp. If it `leads` the line, one further on is only part of a message."""

    pattern: re.Pattern[str]
    leads: bool

    def find(self, line: str) -> re.Match[str] | None:
        found = self.pattern.search(line, 0, REACH)
        return None if found and self.leads and found.start() and _has_words(line[: found.start()]) else found


def find_form(lines: Sequence[str], time_format: TimeFormat | None, with_epochs: bool) -> StampForm | None:
    """The form that gives the first and longest stamp in most lines, if enough lines have it."""
    lines = [line for line in lines if not line.startswith(("\t", "  "))][:_TRIED_LINES] or lines[:_TRIED_LINES]
    patterns = [time_format.pattern] if time_format else _patterns(lines)
    wins: Counter[re.Pattern[str]] = Counter()
    for line in lines:
        found = [match for pattern in patterns if (match := pattern.search(line, 0, REACH))]
        valid = [m for m in found if (time_format.fits(m[0]) if time_format else split_stamp(m[0]))]
        if valid:
            wins[min(valid, key=lambda match: (match.start(), -match.end())).re] += 1
    if with_epochs and not time_format and wins.total() < len(lines) / 2:
        wins[re.compile(_EPOCH)] = sum(bool(re.search(_EPOCH, line[:REACH])) for line in lines)
    if not wins or max(wins.values()) < max(1, _LEAST_SHARE * len(lines)):
        return None
    pattern = wins.most_common(1)[0][0]
    before = [line[: match.start()] for line in lines if (match := pattern.search(line, 0, REACH))]
    return StampForm(pattern, sum(map(_has_words, before)) < len(before) / 2)


def refuse_unread_dates(form: StampForm, lines: Sequence[str]) -> None:
    """Where the stamps are times of day alone, refuse words beside them that may be a date in an unknown form."""
    matches = [found for line in lines if (found := form.find(line))]
    before = [" ".join(match.string[: match.start()].split()[-4:]) for match in matches]
    after = [" ".join(match.string[match.end() :].split()[:1]) for match in matches]
    for words in (before, after):
        dated = [
            match for match, text in zip(matches[:_TRIED_LINES], words, strict=False) if _PART_OF_A_DATE.search(text)
        ]
        if len(dated) <= 0.9 * len(matches[:_TRIED_LINES]) or len(set(words)) == 1:  # one day changes no gap
            continue
        raise InputError(
            f"In the line {dated[0].string[:80]!r}, only {dated[0][0]} could be read, but what stands beside it looks "
            "like a date. Spell out the whole stamp with --time-format (time_format=), as in '%d.%m.%Y %H:%M:%S'."
        )


def _patterns(lines: Sequence[str]) -> list[re.Pattern[str]]:
    # In a table, the number after "09:30:00," may be the next cell. In a message, WEST may be no zone.
    commas = [found for line in lines if (found := _FRACTION.search(line, 0, REACH))]
    is_cell = commas and all(found[2] is not None for found in commas) and any(line.count(",") > 1 for line in lines)
    marks = ".:" if is_cell and not look_like_fractions([found[1] for found in commas]) else ".,:"
    zoned = sum(
        bool(re.search(rf":\d\d(?:[.,]\d+)?(?: ?{HALF})?{_OFFSET}{_ZONE[:-1]}", line[:REACH])) for line in lines
    )
    zone = _ZONE if zoned > _LEAST_SHARE * len(lines) else ""
    seconds = rf":\d\d?(?:[{marks}]\d+(?![\d.:]\d))?"
    tail = rf"(?!\d)(?:[\s,]?{HALF}(?![A-Za-z])|[AaPp]\b)?(?:{zone}{_OFFSET})"
    clock = rf"(?:{HALF} ?)?\d\d?:(?:\d\d?{seconds}|\d\d){tail}"
    forms = [rf"(?:{day}){_BETWEEN}{clock}" for day in _DAYS_WITH_YEAR + _OTHER_DAYS]
    forms += [
        rf"(?:{_MONTH_FIRST}|{_DAY_FIRST}) {clock} {_YEAR}\b",
        rf"{clock},? (?:[A-Za-z]{{3,9}},? )?(?:{'|'.join(_DAYS_WITH_YEAR)})(?![\d:])",
        rf"(?:{'|'.join(_DAYS_WITH_YEAR)}|{_MONTH_FIRST})[-Tt_ ]\d\d[.-]\d\d[.-]\d\d(?:[.,]\d+)?{tail}",
        rf"{_YEAR}[01]\d[0-3]\d[T_ -]?[0-2]\d[0-5]\d[0-6]\d(?:[.,]\d+)?{tail}",
        rf"(?<!\d:)(?:{HALF} ?)?\d\d?:\d\d{seconds}{tail}",
    ]
    return [re.compile(rf"{_APART}(?:{form})") for form in forms]


def _has_words(text: str) -> bool:
    return bool(re.search(r"\w", re.sub(rf"^\W*(?:<\d+>1? ?|{WEEKDAY}\b)", "", text)))
