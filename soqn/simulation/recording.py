"""What a replay needs of a log."""

import hashlib
from typing import Any
from weakref import WeakValueDictionary

from ..arrays import Floats, Integers

_UNPICKLED: "WeakValueDictionary[bytes, Recording]" = WeakValueDictionary()


class Recording:
    """The times of the arrivals, and their nodes from 0 if the log has types."""

    def __init__(self, times: Floats, entries: Integers | None) -> None:
        self.times, self.entries = times, entries

    def __len__(self) -> int:
        return len(self.times)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared, (self.times, self.entries)


def _shared(times: Floats, entries: Integers | None) -> Recording:
    """Every trial that returns from another process brings the log along. They share one copy."""
    key = b"".join(hashlib.sha256(part.tobytes()).digest() for part in (times, entries) if part is not None)
    return _UNPICKLED.setdefault(key, Recording(times, entries))
