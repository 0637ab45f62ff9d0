"""Makes Ctrl-C a `KeyboardInterrupt` at a place where it does no harm.

Left alone, Python raises it in whatever code runs next. In numba's glue it then becomes a `SystemError`, in a
finalizer it is printed and forgotten, in an import it leaves half a module, and after a search it loses the answer.

Ctrl-C reaches only the main thread, so these blocks hold nothing back in any other. A program that has its own
handler of SIGINT keeps it.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import Any

_ONE_PRESS = 1.0  # seconds. Launchers such as `timeout` and `uv run` pass one Ctrl-C on twice
_RETRY = 0.02  # seconds
_FRAGILE_MODULES = ("importlib._bootstrap", "llvmlite.", "numba.core.serialize", "weakref", "_weakrefset")
_BOOKKEEPING = (__name__, "contextlib")
_FRAGILE_FUNCTIONS = ("__enter__", "__exit__", "__del__", "_release_save", "_acquire_restore")


class Unfinished(KeyboardInterrupt):
    """Ctrl-C, with the results that the work had reached in `so_far`."""

    def __init__(self, so_far: Any) -> None:
        self.so_far = so_far


class _Watch:
    """The handler of SIGINT, from the start of the outermost block to its end."""

    def __init__(self) -> None:
        self.pressed_at: float | None = None
        self.is_held = self.is_pending = self.is_insisting = False
        self._is_retry, self._is_over, self._retrying = False, False, _thread.allocate_lock()
        self._imports_outside = _count_fragile(sys._getframe())  # the user's script may itself be an import
        self._report_unraisable = sys.unraisablehook

    def start(self) -> None:
        sys.unraisablehook = self._on_unraisable
        signal.signal(signal.SIGINT, self._on_signal)

    def end(self, next_handler: Any) -> None:
        self.is_held = True
        with self._retrying:
            self._is_over = True
        signal.signal(signal.SIGINT, next_handler)
        sys.unraisablehook = self._report_unraisable

    def deliver(self) -> None:
        if self.is_pending and not self.is_held:
            self.is_pending = False
            raise KeyboardInterrupt

    def _on_signal(self, _: int, frame: FrameType | None) -> None:
        is_retry, self._is_retry = self._is_retry, False
        if self.pressed_at is None:
            self.pressed_at, self.is_pending = time.monotonic(), True
        elif not is_retry and time.monotonic() > self.pressed_at + _ONE_PRESS:
            self.is_insisting, self.is_pending = True, False
            raise KeyboardInterrupt
        if frame is None or not self._is_fragile(frame):
            self.deliver()
        elif self.is_pending:
            _thread.start_new_thread(self._retry, ())

    def _is_fragile(self, frame: FrameType) -> bool:
        return (
            frame.f_code.co_name in _FRAGILE_FUNCTIONS
            or frame.f_globals.get("__name__") in _BOOKKEEPING
            or _count_fragile(frame) > self._imports_outside
        )

    def _on_unraisable(self, event: Any) -> None:
        if isinstance(event.exc_value, KeyboardInterrupt):
            self.is_pending = True
            _thread.start_new_thread(self._retry, ())
        else:
            self._report_unraisable(event)

    def _retry(self) -> None:
        time.sleep(_RETRY)
        with self._retrying:
            if self.is_pending and not self._is_over:
                self._is_retry = True
                if hasattr(signal, "pthread_kill"):  # a real signal also ends a wait
                    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
                else:
                    _thread.interrupt_main()


def _count_fragile(frame: FrameType | None) -> int:
    """How many of this frame and its callers belong to a module in which Ctrl-C does harm."""
    count = 0
    while frame:
        count += str(frame.f_globals.get("__name__")).startswith(_FRAGILE_MODULES)
        frame = frame.f_back
    return count


class _ThisThread(threading.local):
    watch: _Watch | None = None


_this_thread = _ThisThread()


def watching(*, until_exit: bool = False) -> AbstractContextManager[None]:
    """Ctrl-C is held or raised as it is around this block, and no error that it causes can pass for a failure.

    With `until_exit`, the process is about to end after the block, and does so in peace.
    """
    return _block(None, until_exit)


def interruptible() -> AbstractContextManager[None]:
    """Work that Ctrl-C ends. One that was held before is raised as the block begins."""
    return _block(False)


def uninterrupted() -> AbstractContextManager[None]:
    """Work that Ctrl-C lets finish, apart from its `interruptible` blocks. A second Ctrl-C ends it even so."""
    return _block(True)


def hold_interrupts() -> None:
    """Makes the rest of the enclosing block `uninterrupted`."""
    if watch := _this_thread.watch:
        watch.is_held = True


def was_interrupted() -> bool:
    """Whether Ctrl-C has come since the outermost block began."""
    return _this_thread.watch is not None and _this_thread.watch.pressed_at is not None


def stop_if_interrupted() -> None:
    """Raise if Ctrl-C has come. Call it between pieces of work, as a library may have caught the first raise."""
    if (watch := _this_thread.watch) and watch.pressed_at is not None:
        watch.is_pending = False
        raise KeyboardInterrupt


@contextmanager
def _block(is_held: bool | None, until_exit: bool = False) -> Iterator[None]:
    is_outermost = (
        _this_thread.watch is None
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    watch = _Watch() if is_outermost else _this_thread.watch
    was_held = bool(watch and watch.is_held)
    is_held = was_held if is_held is None else is_held
    try:
        if watch:
            watch.is_held = is_held
            if is_outermost:
                _this_thread.watch = watch
                watch.start()
            watch.deliver()
        yield
    except Exception as error:
        if _stems_from_interrupt(error) or (was_interrupted() and not is_held):
            raise KeyboardInterrupt from None
        raise
    finally:
        if watch and is_outermost:
            _this_thread.watch = None
            leaving = signal.SIG_DFL if watch.is_insisting else signal.SIG_IGN
            watch.end(leaving if until_exit else signal.default_int_handler)
        elif watch:
            watch.is_held = was_held
    if watch and is_outermost and not (is_held or until_exit):
        watch.is_held = False
        watch.deliver()  # it came in a fragile place, just before the end


def _stems_from_interrupt(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error is not None


@contextmanager
def sparing_new_processes() -> Iterator[None]:
    """A terminal sends Ctrl-C to a process's children too. Those started in this block never get it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    with uninterrupted():
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
    if watch := _this_thread.watch:
        watch.deliver()
