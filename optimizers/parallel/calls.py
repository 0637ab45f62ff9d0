"""What is sent to another process, whether that is on this machine or on a cluster."""

import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterable
from typing import Any

from soqn import InputError, SoqnError

from .settings import Settings

Calls = Iterable[tuple[Any, Callable[..., Any], tuple[Any, ...]]]  # each is a label, a function and its arguments
Answers = Generator[tuple[Any, Any], None, None]  # each is a call's label, and what it returned or a `DeadlyTask`

_OPENING = threading.Lock()
_ADOPTED: set[uuid.UUID] = set()


class DeadlyTask(SoqnError):
    """A task ended the process that took it."""


class Packed:
    """A thing pickled for another process, with the settings that it reads from users' modules.

    Lambdas, and what a script or a notebook defines, travel as code.
    """

    def __init__(self, thing: object) -> None:
        import cloudpickle

        try:
            self._pickle = bytes(cloudpickle.dumps(thing))
        except Exception as error:  # pickling runs users' code
            raise InputError(
                f"An objective or a searcher can't be sent to other processes ({error}). Let it open files, locks "
                "and connections when it is called, or work in one process: workers=1, and no cluster."
            ) from None
        self._settings, self._id = Settings.of(thing), uuid.uuid4()

    def open(self) -> Any:
        """The thing, in a worker. A process takes the settings once, so that users' caches last from task to task."""
        with _OPENING:
            if "_thing" not in vars(self):
                is_new = self._id not in _ADOPTED
                try:
                    if is_new:
                        self._settings.adopt()
                    thing = pickle.loads(self._pickle)
                except (ImportError, AttributeError) as error:
                    message = f"A worker can't load the objective or the searcher ({error}). Install it there."
                    raise InputError(message) from None
                if is_new:
                    self._settings.require_same_code(thing)
                    _ADOPTED.add(self._id)
                self._thing = thing
        return self._thing

    def __getstate__(self) -> dict[str, Any]:
        """Dask passes it from worker to worker, and each must open it for itself."""
        return {name: getattr(self, name) for name in ("_pickle", "_settings", "_id")}
