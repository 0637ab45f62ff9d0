"""What a library raises on a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import InputError


@contextmanager
def refusing_damage(problem: str) -> Iterator[None]:
    """Turn any error of a binary format's reader into an `InputError`. They raise nearly every kind."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{problem} ({type(error).__name__}: {error!s:.200}). Export it again.") from None
