"""A digest of an objective or a searcher that changes whenever its behaviour may, and is the same in every process.

A user's function counts with its code, defaults, closure and the globals that it names, and so on down.
What is installed counts with its name, its package's version and the file that defines it. A pickle would not
do: it takes a module's function by name alone, and a script's with its line numbers and the order of its sets.
"""

import copyreg
import dis
import hashlib
import importlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partialmethod
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    "<frozen",
)
_ATOMS = (type(None), type(...), bool, int, float, complex, str)
# From Python 3.14, annotations are a function, which holds the whole namespace of its class and changes no behaviour.
_ANNOTATIONS = ("__annotate__", "__annotate_func__")


def identity(*things: object) -> str:
    """Raises whatever pickling would for a part whose state is hidden, such as a lock or an open file."""
    return _Digest().of(things)


def users_parts(thing: object) -> list[Any]:
    """The functions, classes and modules that it can reach, less those that are installed."""
    walk = _LenientDigest()
    walk.of(thing)
    return [part for part, _ in walk.done.values() if _is_users(part)]


def _is_users(part: object) -> bool:
    if isinstance(part, FunctionType):
        return not _installed(part.__globals__.get("__name__"))
    if isinstance(part, ModuleType):
        return not _installed(part.__name__)
    return isinstance(part, type) and not _installed(part.__module__)


class _Digest:
    """Walks through an object and all that it refers to, and digests each thing once."""

    def __init__(self) -> None:
        self.done: dict[int, tuple[object, str]] = {}  # holding each thing keeps its id from being used again

    def of(self, thing: Any) -> str:
        if type(thing) in _ATOMS:
            return repr(thing)
        if type(thing) in (bytes, bytearray):
            return hashlib.sha256(thing).hexdigest()
        if id(thing) not in self.done:
            self.done[id(thing)] = thing, f"cycle to {getattr(thing, '__qualname__', type(thing).__name__)}"
            parts = [type(thing).__name__, *map(self.of, self._parts(thing))]
            self.done[id(thing)] = thing, hashlib.sha256(ascii(parts).encode()).hexdigest()
        return self.done[id(thing)][1]

    def _parts(self, thing: Any) -> Iterable[Any]:
        kind = type(thing)
        if kind in (list, tuple):
            return list(thing)
        if kind in (dict, MappingProxyType):
            return [(key, value) for key, value in thing.items() if not (type(key) is str and key in _ANNOTATIONS)]
        if kind in (set, frozenset):
            return sorted(map(self.of, thing))
        if isinstance(thing, ModuleType):
            return thing.__name__, _installed(thing.__name__) or _contents(getattr(thing, "__file__", None))
        if isinstance(thing, type):
            return _class_parts(thing)
        if isinstance(thing, FunctionType):
            return _function_parts(thing)
        if isinstance(thing, CodeType):
            signature = thing.co_argcount, thing.co_kwonlyargcount, thing.co_flags, thing.co_varnames
            return thing.co_code, thing.co_consts, thing.co_names, thing.co_exceptiontable, signature
        if isinstance(thing, MethodType):
            return thing.__func__, thing.__self__
        if isinstance(thing, property):
            return thing.fget, thing.fset
        if isinstance(thing, cached_property):
            return (thing.func,)
        if isinstance(thing, MemberDescriptorType):
            return (thing.__name__,)
        if isinstance(thing, staticmethod | classmethod):
            return (thing.__func__,)
        if kind.__module__.startswith("numba.") and hasattr(thing, "py_func"):  # its pickle holds a random id
            return thing.py_func, thing.targetoptions
        return _state(thing)


class _LenientDigest(_Digest):
    """Walks past the parts whose state is hidden."""

    def _parts(self, thing: Any) -> Iterable[Any]:
        try:
            return list(super()._parts(thing))
        except Exception:  # asking for an object's state runs users' code
            return ()


def _state(thing: Any) -> list[Any]:
    reducer = copyreg.dispatch_table.get(type(thing))
    recipe = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [type(thing), getattr(thing, "__module__", None), recipe, getattr(thing, "__dict__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _class_parts(kind: type) -> list[Any]:
    if origin := _installed(kind.__module__):
        return [kind.__module__, kind.__qualname__, origin]
    members = {name: member for name, member in vars(kind).items() if is_behaviour(name, member)}
    return [kind.__qualname__, kind.__bases__, members]


def is_behaviour(name: str, member: object) -> bool:
    """Python keeps notes of its own on a class, and adds some as the class is used."""
    if name.startswith("__"):
        return name not in _ANNOTATIONS and (callable(member) or isinstance(member, classmethod | partialmethod))
    return not name.startswith("_abc_")


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield function.__defaults__, function.__kwdefaults__
    held = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            held.append(cell.cell_contents)
    if origin := _installed(module := function.__globals__.get("__name__")):
        yield module, function.__qualname__, origin, held
        return
    codes = list(nested_code(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    held += [function.__globals__[name] for name in globals_read(codes) if name in function.__globals__]
    held += _imported(codes, function.__globals__.get("__package__"))
    yield function.__code__, vars(function), held, list(_members_named(held, names, set()))


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def globals_read(codes: list[CodeType]) -> list[str]:
    steps = (step for code in codes for step in dis.get_instructions(code))
    return sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})


def _imported(codes: list[CodeType], package: str | None) -> Iterator[ModuleType]:
    """The modules that a function imports in its body."""
    for code in codes:
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(ImportError):
                    yield importlib.import_module(
                        importlib.util.resolve_name("." * level.argval + step.argval, package)
                    )


def _members_named(things: Iterable[Any], names: list[str], seen: set[str]) -> Iterator[Any]:
    """What code with these names can reach in users' own modules, as in `settings.limit`."""
    for module in things:
        if isinstance(module, ModuleType) and module.__name__ not in seen and not _installed(module.__name__):
            seen.add(module.__name__)
            members = {name: vars(module)[name] for name in names if name in vars(module)}
            yield members
            yield from _members_named(members.values(), names, seen)


def _installed(name: str | None) -> str | None:
    """What stands for the code of a library's module. None for a user's own."""
    if not name or name == "__main__" or name not in sys.modules:
        return None
    package, file = name.partition(".")[0], getattr(sys.modules[name], "__file__", None)
    if package in sys.stdlib_module_names and (file is None or file.startswith(_LIBRARY_FOLDERS)):
        return f"Python {sys.version_info[:2]}"
    if package == "soqn" or (file and file.startswith(_LIBRARY_FOLDERS)):
        return f"{getattr(sys.modules.get(package), '__version__', '')} {_library_contents(file)}"
    return None


def _contents(file: str | None) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file and Path(file).is_file() else ""


_library_contents = cache(_contents)
