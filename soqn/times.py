"""Units of time, and lengths of time as people write them: 75, "75s", "2 min" or "1m30s"."""

import re
from typing import Any

from .errors import InputError, suggest
from .model.schema import parse_number

SECOND = 10**9  # a calendar's times are whole nanoseconds
HOUR, DAY = 3600 * SECOND, 86400 * SECOND
SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
}
_SHORT = {
    "nanoseconds": "ns nanos",
    "microseconds": "us \N{GREEK SMALL LETTER MU}s micros",
    "milliseconds": "ms msec millis",
    "seconds": "s sec secs",
    "minutes": "min mins",
    "hours": "h hr hrs",
    "days": "d",
}
SPELLINGS = {word: unit for unit, short in _SHORT.items() for word in (unit, unit[:-1], *short.split())}
_UNITS = SPELLINGS | {"m": "minutes"}  # after a number only, as Kubernetes and Prometheus write it
_TERM = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*([^\W\d_]+)")


def unit_of(text: str) -> str | None:
    """The full name of a unit, from any of its spellings. None for any other text."""
    return SPELLINGS.get(str(text).strip().casefold())


def unit_named(text: str) -> str:
    """Like `unit_of`, but any other text is an error."""
    if (unit := unit_of(text)) is None:
        raise InputError(f"There is no time unit {text!r}. {suggest(str(text), SECONDS)}")
    return unit


def seconds_in(text: str) -> float | None:
    """The seconds in numbers with units, such as "1m 30s". None for any other text."""
    text = text.strip().casefold()
    terms = _TERM.findall(text)
    if not terms or _TERM.sub("", text) or any(word not in _UNITS for _, word in terms):
        return None
    return sum(float(number) * SECONDS[_UNITS[word]] for number, word in terms)


def parse_time(name: str, value: Any, time_unit: str) -> float:
    """A time of 0 or more, in `time_unit`. A bare number is in that unit already."""
    if isinstance(value, str) and (seconds := seconds_in(value)) is not None:
        if (unit := unit_of(time_unit)) is None:
            raise InputError(f"{name} is '{value}', but the model has no time_unit such as seconds. Give a number.")
        return float(f"{seconds / SECONDS[unit]:.15g}")
    try:
        time = parse_number(value)
    except ValueError as error:
        raise InputError(f"{name} {error}. A time may carry a unit, as in 75s or 2min.") from None
    if time < 0:
        raise InputError(f"{name} is {time:g}, but can't be negative. Give 0 or more.")
    return time
