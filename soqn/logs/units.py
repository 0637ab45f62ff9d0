"""Units of time."""

from ..errors import InputError, suggest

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


def unit_named(text: str) -> str:
    """The full name of a unit, from any of its spellings."""
    try:
        return SPELLINGS[str(text).strip().casefold()]
    except KeyError:
        raise InputError(f"There is no time unit {text!r}. {suggest(str(text), SECONDS)}") from None
