"""Standard output and error that never end a command, since it may still have files and runs to write."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from .exits import fail_at_the_end


class _Forgiving:
    """Discards all that follows a failed write. A reader who has left, as `head` does, is no failure."""

    def __init__(self, stream: TextIO | None, name: str | None) -> None:
        self._stream, self._name = stream or io.StringIO(), name  # a stream that was closed from the start is None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, write: Callable[[], object]) -> None:
        try:
            write()
        except OSError as error:
            if self._name and not isinstance(error, BrokenPipeError):
                fail_at_the_end(OSError(error.errno, error.strerror, self._name))
            self._name = None
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())  # Python flushes once more as it exits


@contextmanager
def forgiving_streams() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected on Windows, standard output has a code page, and a name outside it would end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    out, err = cast(TextIO, _Forgiving(sys.stdout, "standard output")), cast(TextIO, _Forgiving(sys.stderr, None))
    with redirect_stdout(out), redirect_stderr(err):
        yield
