"""YAML read as a person reads it.

PyYAML follows YAML 1.1, where 1e-3 is text, 010 is 8, 1:30 is 90 and `no` is false. Here only
decimal numbers, true, false and null are special, and all else is text.
"""

import re
from typing import Any

import yaml

from ..errors import InputError

_INTEGER = re.compile(r"[-+]?[0-9]+")
_DECIMAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_MOST_MERGED_KEYS = 1000


def parse_yaml(text: str) -> Any:
    """Plain lists, tables and scalars. An alias gives the same object again, never a copy."""
    try:
        return _Builder().build(text)
    except yaml.MarkedYAMLError as error:
        if "nesting" in str(error.problem):  # newer parsers stop by themselves, where older ones run out of stack
            raise RecursionError from None
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        remedy = "Check the brackets, quotes and indentation, and indent with spaces."
        raise InputError(f"Line {line}: This is not valid YAML: {error.problem}. {remedy}") from None
    except yaml.YAMLError as error:
        raise InputError(f"This is not valid YAML: {str(error).splitlines()[0]}. Remove that character.") from None


def yaml_text(table: dict[str, Any]) -> str:
    """Text that `parse_yaml` and PyYAML both read back as `table`."""
    return yaml.dump(table, Dumper=_Writer, sort_keys=False, default_flow_style=None, allow_unicode=True)


class _Writer(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.Node:
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if _scalar(text) == text else "'")


_Writer.add_representer(str, _Writer.represent_text)


class _Builder:
    """Builds from the parser's events, so no constructor of PyYAML's ever runs."""

    def __init__(self) -> None:
        self.anchors: dict[str | None, Any] = {}

    def build(self, text: str) -> Any:
        self.events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        content = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                document = self.value(next(self.events))
                if content is not None and document is not None:
                    raise _refusal(event, "A second document starts here. Keep one in each file.")
                content = document if content is None else content
        return content

    def value(self, event: Any) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise _refusal(event, f"The alias *{event.anchor} names nothing complete above it. Define it first.")
            return self.anchors[event.anchor]
        if event.tag:
            raise _refusal(event, f"The tag {event.tag!r:.60} is not allowed. Write plain numbers, text and lists.")
        if isinstance(event, yaml.ScalarEvent):
            built = event.value if event.style else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            built = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                built.append(self.value(item))
        else:
            built = self.table()
        self.anchors[event.anchor] = built
        return built

    def table(self) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(key := next(self.events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent) or key.tag:
                raise _refusal(key, "A key must be a plain word. Check the colons and brackets.")
            if key.value in own:
                raise _refusal(key, f"The key {key.value!r:.60} is given twice. Keep one.")
            own[key.value] = value = self.value(next(self.events))
            if key.value == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict) or len(merged) + len(source) > _MOST_MERGED_KEYS:
                        raise _refusal(key, f"Only tables can be merged, with {_MOST_MERGED_KEYS:,} keys at most.")
                    merged = source | merged
        own.pop("<<", None)
        return merged | own


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)


def _refusal(event: Any, problem: str) -> InputError:
    return InputError(f"Line {event.start_mark.line + 1}: {problem}")
