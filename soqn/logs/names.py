"""What a column's name says about it."""

import re
from typing import NamedTuple

from ..times import SPELLINGS

_STAMP_WORDS = {"timestamp", "stamp", "ts", "datetime", "epoch", "unix", "unixtime", "date", "created", "received"}
_TIME_WORDS = {"time", "t", "arrival", "arrived", "elapsed", "submit", "submitted", "logged"}
_GAP_WORDS = {"gap", "interarrival", "inter", "iat", "delta", "dt", "interval", "between", "diff", "headway"}
_FILLERS = {"at", "in", "of", "utc", "local", "event", "request", "call", "order", "realtime"}


class NameClues(NamedTuple):
    """`role` is "stamps", "gaps", "times" (which could be either) or None."""

    role: str | None
    unit: str | None


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return re.findall(r"[^\W_]+", re.sub(r"since.(last|previous|prev)", "gap", spaced))


def clues_in_name(name: str) -> NameClues:
    """What a name says: "ArrivalTime (ms)" holds times in milliseconds, and "service_time" has no role."""
    words = words_of(name)
    units = [SPELLINGS[word] for word in words if word in SPELLINGS]
    rest = {word.removesuffix("s") if len(word) > 2 else word for word in words if word not in SPELLINGS} - _FILLERS
    role = None
    if rest and rest <= _STAMP_WORDS | _TIME_WORDS | _GAP_WORDS:
        role = "gaps" if rest & _GAP_WORDS else "stamps" if rest & _STAMP_WORDS else "times"
    return NameClues(role, units[-1] if units else None)
