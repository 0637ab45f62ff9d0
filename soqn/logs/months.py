"""Names of months in the larger languages of western Europe, and of weekdays in English."""

import re

from ..arrays import Integers

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_MONTHS = {name[:size]: names[:3] for names in _NAMES for name in names.split() for size in (3, 4, len(name))}
_WORD = re.compile(r"[^\W\d_]+")
# As parts of regular expressions.
MONTH = f"(?i:{'|'.join(sorted(_MONTHS, key=len, reverse=True))})"
WEEKDAY = f"(?i:{'|'.join(f'{day}|{day[:3]}' for day in WEEKDAYS)})"


def in_english(day: str) -> str | None:
    """The date with its month in English: "Di., 12. März 2024" gives "12 mar 2024". None without a month."""
    # The last such word, since "mar" is also a Tuesday.
    months = [word for word in _WORD.finditer(day) if word[0].casefold() in _MONTHS]
    if not months:
        return None
    before, after = (re.findall(r"\d+", part) for part in (day[: months[-1].start()], day[months[-1].end() :]))
    return " ".join([*before, _MONTHS[months[-1][0].casefold()], *after])


def weekdays_of(days: Integers) -> Integers:
    """The weekday of each day since 1970, from 0 for Monday. 1970 began on a Thursday."""
    return (days + 3) % 7
