"""Lengths of time as people write them: 75, "75s", "2 min" or "1m30s"."""

import re
from typing import Any

from .errors import InputError
from .logs.units import SECONDS, SPELLINGS
from .model.schema import parse_number

_UNITS = SPELLINGS | {"m": "minutes"}  # as Kubernetes and Prometheus write it
_PART = r"\s*(\d+\.?\d*|\.\d+)\s*([^\W\d]+)"


def parse_time(name: str, value: Any, time_unit: str) -> float:
    """A time of 0 or more, in `time_unit`. A bare number is in that unit already."""
    text = value.strip().casefold() if isinstance(value, str) else ""
    parts = re.findall(_PART, text) if re.fullmatch(f"(?:{_PART})+", text) else []
    if parts and all(word in _UNITS for _, word in parts):
        if (unit := SPELLINGS.get(time_unit.strip().casefold())) is None:
            raise InputError(f"{name} is '{value}', but the model has no time_unit such as seconds. Give a number.")
        return float(f"{sum(float(number) * SECONDS[_UNITS[word]] for number, word in parts) / SECONDS[unit]:.15g}")
    try:
        time = parse_number(value)
    except ValueError as error:
        raise InputError(f"{name} {error}. A time may carry a unit, as in 75s or 2min.") from None
    if time < 0:
        raise InputError(f"{name} is {time:g}, but can't be negative. Give 0 or more.")
    return time
