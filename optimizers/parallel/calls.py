"""What is sent to another process, whether that is on this machine or on a cluster."""

from collections.abc import Callable, Generator, Iterable
from typing import Any

from soqn import InputError, SoqnError

Calls = Iterable[tuple[Any, Callable[..., Any], tuple[Any, ...]]]  # each is a label, a function and its arguments
Answers = Generator[tuple[Any, Any], None, None]  # each is a call's label, and what it returned or a `DeadlyTask`


class DeadlyTask(SoqnError):
    """A task ended the process that took it."""


def pack(thing: object) -> bytes:
    """Pickles a thing for another process. Lambdas, and what a script or a notebook defines, travel as code."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception as error:  # pickling runs users' code
        raise InputError(
            f"An objective or a searcher can't be sent to other processes ({error}). Let it open files, locks "
            "and connections when it is called, or work in one process: workers=1, and no cluster."
        ) from None
