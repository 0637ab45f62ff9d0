"""The base of the model and its parts."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self


class Immutable:
    """Immutable, and wholly described by `to_dict()`: that decides equality, copies and pickles."""

    def to_dict(self) -> dict[str, Any]:
        """The keys of a model file, as plain lists and numbers."""
        raise NotImplementedError

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, checked like a new one."""
        return type(self)(**self.to_dict() | changes)

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable. Make a copy with replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable.")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> str:
        return repr(self.to_dict())

    def __repr__(self) -> str:
        keys = ", ".join(f"{key}={value!r}" for key, value in self.to_dict().items())
        return f"{type(self).__name__}({keys})"

    def __getstate__(self) -> dict[str, Any]:
        return self.to_dict()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**vars(type(self)(**state)))
