"""What users' own modules hold at run time, carried to a worker.

A pickle takes a module's functions and classes by name. A worker then imports that module afresh, and would miss a
change such as `anneal.STEP = 7`, or run other code if the file was edited after its import.
"""

import pickle
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from soqn import InputError, SoqnWarning

from ..identity import globals_read, identity, is_behaviour, nested_code, users_parts

# An owner, such as "anneal:" or "anneal:Walk", and the name of its attribute or the number of its closure's cell.
Place = tuple[str, str | int]


class Settings(NamedTuple):
    """The globals, class attributes and defaults that a thing can reach, and digests of its functions' code."""

    values: bytes  # one pickle for all, so that two names for one object stay so
    code: dict[str, set[str]]

    @classmethod
    def of(cls, thing: object) -> "Settings":
        import cloudpickle

        parts, values = users_parts(thing), {}
        for (owner, name), value in dict(_places(parts)).items():
            try:
                cloudpickle.dumps(value)
                values[owner, name] = value
            except Exception as error:  # pickling runs users' code
                message = (
                    f"{owner.replace(':', '.').rstrip('.')}.{name} can't be sent to other processes ({error}). They "
                    "make their own by importing its module, so they miss any change that you have made to it."
                )
                warnings.warn(message, SoqnWarning, stacklevel=2)
        return cls(cloudpickle.dumps(values), _code_of(parts))

    def adopt(self) -> None:
        """Sets what differs in this process. Functions come last, since the data that they read counts as theirs."""
        values = pickle.loads(self.values)
        for functions in (False, True):
            _set({place: value for place, value in values.items() if isinstance(value, FunctionType) == functions})

    def require_same_code(self, thing: object) -> None:
        for name, here in _code_of(users_parts(thing)).items():
            if not self.code.get(name, here) <= here:
                raise InputError(
                    f"A worker has other code for {name} than your program has. Its file may have changed after one "
                    "of them imported it. Start your program and any cluster's workers anew, or use workers=1."
                )


def _places(parts: list[Any]) -> Iterator[tuple[Place, Any]]:
    functions = [part for part in parts if isinstance(part, FunctionType)]
    named = {name for function in functions for code in nested_code(function.__code__) for name in code.co_names}
    # Lambdas and closures take their globals along. Importing their module for nothing would run its top level again.
    imported = {id(function.__globals__) for function in functions if "<" not in function.__qualname__}
    for function in (function for function in functions if id(function.__globals__) in imported):
        path = f"{function.__globals__.get('__name__')}:"
        if getattr(_found(path), "__dict__", None) is function.__globals__:
            read = function.__globals__.keys() & globals_read(list(nested_code(function.__code__)))
            yield from (((path, name), function.__globals__[name]) for name in sorted(read) if _is_setting(name))
    for part in parts:
        if isinstance(part, ModuleType):
            path, members = f"{part.__name__}:", {n: v for n, v in vars(part).items() if n in named and _is_setting(n)}
        elif isinstance(part, type):
            path = f"{part.__module__}:{part.__qualname__}"
            members = {name: member for name, member in vars(part).items() if _is_class_setting(name, member)}
        else:
            path = f"{part.__module__}:{part.__qualname__}"
            members = {"__defaults__": part.__defaults__, "__kwdefaults__": part.__kwdefaults__}
            members |= {name: member for name, member in vars(part).items() if _is_setting(name)}
        if _found(path) is part:
            yield from (((path, name), member) for name, member in members.items())
            for number, cell in enumerate(part.__closure__ or () if isinstance(part, FunctionType) else ()):
                with suppress(ValueError):  # not assigned yet
                    if not callable(cell.cell_contents):
                        yield (path, number), cell.cell_contents


def _is_setting(name: str) -> bool:
    """Python's own names, such as `__file__`, are rightly a worker's own."""
    return not (name.startswith("__") and name.endswith("__"))


def _is_class_setting(name: str, member: object) -> bool:
    """Properties and the like are code, which is compared."""
    return is_behaviour(name, member) and (isinstance(member, FunctionType) or not hasattr(member, "__get__"))


def _found(path: str) -> object:
    """What a worker would look up under that name, or None. All else, such as a script's code, is pickled whole."""
    if (module := path.partition(":")[0]) != "__main__" and module in sys.modules:
        with suppress(AttributeError, ValueError):
            return pkgutil.resolve_name(path)
    return None


def _set(values: dict[Place, Any]) -> None:
    """Code may know an object by `is`, so one that is equal here stays, also inside the values that are set."""
    changes, staying = [], {}
    for (path, name), value in values.items():
        with suppress(ImportError):  # then the module's functions have come as code, with their globals
            owner = pkgutil.resolve_name(path)
            if isinstance(name, int):
                owner, name = owner.__closure__[name], "cell_contents"
            if _holds(owner, name, value):
                staying[id(value)] = getattr(owner, name)
            else:
                changes.append((owner, name, value))
    for owner, name, value in changes:
        with suppress(TypeError):  # a module can't be copied
            value = deepcopy(value, staying)
        setattr(owner, name, value)


def _holds(owner: object, name: str, value: object) -> bool:
    try:
        own = getattr(owner, name)
        return own is value or identity(own) == identity(value)
    except Exception:  # it is missing, or hides its state
        return False


def _code_of(parts: list[Any]) -> dict[str, set[str]]:
    digests: dict[str, set[str]] = {}
    for part in parts:
        # pytest rewrites the assertions of a test's module, which a worker imports as it is written.
        if isinstance(part, FunctionType) and "@pytest_ar" not in part.__globals__:
            name = f"{part.__globals__.get('__name__')}.{part.__code__.co_qualname}"
            digests.setdefault(name, set()).add(identity(part.__code__))
    return digests
