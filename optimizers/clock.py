"""The clock that times searchers and solves. It stands still while numba compiles or loads a kernel.

That takes up to half a minute, once in a process, and would be charged to whichever search comes first.
"""

import threading
import time
from functools import cache
from importlib import import_module


class _Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses, self._paused_at, self._lost = 0, 0.0, 0.0

    def read(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else time.perf_counter()) - self._lost

    def pause(self, change: int) -> None:
        """Begins a pause with 1, and ends one with -1. Pauses nest, and those of several threads overlap."""
        with self._lock:
            now = time.perf_counter()
            self._lost += now - self._paused_at if self._pauses else 0.0
            self._pauses, self._paused_at = max(0, self._pauses + change), now


_CLOCK = _Clock()
working_time = _CLOCK.read


@cache
def leave_kernels_out() -> None:
    """Imports the solvers now, and stops the clock whenever numba's compiler is at work from now on."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            _CLOCK.pause(1)

        def on_end(self, _: object) -> None:
            _CLOCK.pause(-1)

    for module in ("soqn.solvers.cutting", "scipy.linalg"):
        import_module(module)
    event.register("numba:compiler_lock", Listener())
