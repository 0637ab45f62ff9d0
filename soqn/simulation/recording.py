"""The arrivals of one run."""

import hashlib
from typing import Any
from weakref import WeakValueDictionary

from ..arrays import Floats, Integers

_UNPICKLED: "WeakValueDictionary[str, Recording]" = WeakValueDictionary()


class Recording:
    """The times of the arrivals. A log may lack their nodes (from 0), and only a log can have their service times."""

    def __init__(self, times: Floats, entries: Integers | None, durations: Floats | None = None) -> None:
        self.times, self.entries, self.durations = times, entries, durations

    def __len__(self) -> int:
        return len(self.times)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared, (self.times, self.entries, self.durations)

    def digest(self) -> str:
        parts = (self.times, self.entries, self.durations)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts if part is not None)).hexdigest()


def _shared(times: Floats, entries: Integers | None, durations: Floats | None = None) -> Recording:
    """Every trial that returns from another process brings the log along. They share one copy."""
    recording = Recording(times, entries, durations)
    return _UNPICKLED.setdefault(recording.digest(), recording)
