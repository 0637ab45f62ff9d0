"""What the tables of a model file share, such as [costs] and [switching]."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import frozen
from .immutable import Immutable
from .keys import TABLES
from .schema import validate


class ModelPart(Immutable):
    """A table of the model file. The keys that `TABLES` lists for it become attributes."""

    _KEY: ClassVar[str]

    @classmethod
    def _of(cls, given: Any) -> Self:
        """Build it from a table with keys in any letter case. A part stays as it is, and None is an empty table."""
        if isinstance(given, cls):
            return given
        return cls(**dict(validate(TABLES[cls._KEY], {} if given is None else given, cls._KEY, f"{cls._KEY}.")))

    def _set_checked(self, arguments: Mapping[str, Any]) -> None:
        schema = TABLES[self._KEY]
        checked = validate(schema, {key: arguments[key] for key in schema.model_fields}, self._KEY, f"{self._KEY}.")
        self._set(**{key: frozen(value) if isinstance(value, np.ndarray) else value for key, value in checked})

    def to_dict(self) -> dict[str, Any]:
        """The keys that are not at their default. A key added later thus leaves older models' fingerprints alone."""
        fields = TABLES[self._KEY].model_fields
        values = {key: np.asarray(getattr(self, key)).tolist() for key in fields}
        defaults = {key: np.asarray(field.default).tolist() for key, field in fields.items()}
        return {key: "inf" if value == math.inf else value for key, value in values.items() if value != defaults[key]}
