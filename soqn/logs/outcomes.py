"""Which users gave up, from a column of outcomes."""

import re

import numpy as np

from ..arrays import Flags
from ..errors import InputError
from .filters import rows_with
from .log import folded

_GAVE_UP = re.compile(
    r"(is.?)?(aband\w*|aban|hang(.?up)?|hung(.?up)?|gave.?up|reneged?|lost|missed|unanswered|dropped)"
)
_SERVED = re.compile(r"(is.?)?(served|answer(ed)?|agent|handled|completed?|connected|done|ok|success(ful)?)")
_YES, _NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f"}


def gave_up(cells: list[str], name: str, label: str, abandoned: list[str] | None, relevant: Flags) -> Flags:
    """Flags the rows whose outcome is among `abandoned`.

    Without that list, the outcome of each `relevant` row must be a known word, such as "answered" or "hung up".
    """
    if abandoned is not None:
        return rows_with(abandoned, cells, label)
    verdicts = {cell: _verdict(folded(cell), folded(name)) for cell in set(np.array(cells, object)[relevant])}
    if unknown := sorted(cell for cell, verdict in verdicts.items() if verdict is None):
        raise InputError(
            f"Can't tell whether a user with {', '.join(map(repr, unknown[:8])):.200} in {label} was served or gave "
            "up. List all outcomes of those who gave up, as in --abandoned HANG,TIMEOUT (abandoned=)."
        )
    return np.array([bool(verdicts.get(cell)) for cell in cells], bool)


def _verdict(outcome: str, column_name: str) -> bool | None:
    """Whether an outcome means giving up, or None if unknown. A yes or a no answers the column's name."""
    if outcome in _YES | _NO:
        named = _verdict(re.sub(r"\s*(\(.*\)|\?)$", "", column_name), "") if column_name else None
        return None if named is None else named == (outcome in _YES)
    return True if _GAVE_UP.fullmatch(outcome) else False if _SERVED.fullmatch(outcome) else None
