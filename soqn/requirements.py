"""Limits on measures, such as "p_loss<=0.08"."""

import operator
import re
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from .errors import InputError, SoqnWarning
from .measures.catalogue import names_a_probability
from .model.schema import parse_number

_RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


@dataclass(frozen=True)
class Requirement:
    measure: str
    relation: str
    limit: float

    @property
    def sign(self) -> int:
        """+1 where the limit is a ceiling, -1 where it is a floor."""
        return 1 if self.relation.startswith("<") else -1

    def miss(self, value: float) -> float:
        """How far a value is on the wrong side of the limit: 0 if, and only if, it meets it."""
        return 0.0 if _RELATIONS[self.relation](value, self.limit) else abs(value - self.limit) or sys.float_info.min

    def relative_miss(self, value: float) -> float:
        """The miss as a share of the limit, so that misses of different measures can be added."""
        return self.miss(value) / (abs(self.limit) or 1)

    def __str__(self) -> str:
        return f"{self.measure}{self.relation}{self.limit!r}"


def parse_requirements(texts: str | Iterable[str]) -> tuple[Requirement, ...]:
    return tuple(map(_parse, [texts] if isinstance(texts, str) else texts))


def _parse(text: str) -> Requirement:
    found = re.fullmatch(r"([a-z][\w\[\]]*)([<>]=?)([^<>=]+)", re.sub(r"\s", "", str(text)).lower())
    if not found:
        raise InputError(
            f"Can't read the requirement '{text}'. Write a measure, <= or >=, and a number, "
            'in quotes in a shell: "p_loss<=0.08".'
        )
    measure, relation, limit = found.groups()
    try:
        requirement = Requirement(measure, relation, parse_number(limit))
    except ValueError as error:
        raise InputError(f"In the requirement '{text}', the limit {error}.") from None
    if names_a_probability(measure) and requirement.limit > 1.001:
        note = f"In the requirement '{text}', {measure} is a share, from 0 to 1. For 5%, write 0.05."
        warnings.warn(note, SoqnWarning, stacklevel=4)
    return requirement
