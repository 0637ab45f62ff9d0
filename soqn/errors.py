"""What soqn raises and warns. Every message gives the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class SoqnError(Exception):
    """The base of all errors that soqn raises on purpose."""


class InputError(SoqnError, ValueError):
    """Bad input, or a problem past a stated limit."""


class UnstableError(InputError):
    """The users outside grow without end."""


class TooLargeError(InputError):
    """A valid problem that this machine can't hold, or can't finish."""


class SolveError(SoqnError, ArithmeticError):
    """No solver could give a number that deserves trust."""


class OutOfMemoryError(SoqnError, MemoryError):
    """A solve that should have fitted did not."""


class SoqnWarning(UserWarning):
    """Something that was repaired, assumed or left out, and that the user should know of."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the one that was probably meant, or all of them."""
    names = list(choices)
    close = [name for name in names if name.lower() == word.lower()] or get_close_matches(word.lower(), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."
