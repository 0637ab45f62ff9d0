"""What the tables of a model file share, such as [costs] and [switching]."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import frozen
from .schema import Schema, validate
from .value import Value


class PartSchema(Schema):
    @classmethod
    def remedy_for_unknown(cls, key: str) -> str:
        """In TOML, a key written below a table's header belongs to that table, which is an easy slip."""
        if key in ("capacity", "service_rates", "routing", "impatience", "servers"):
            return "It belongs at the top of the file, before any [table]."
        return super().remedy_for_unknown(key)


class Part(Value):
    """A table of the model file. `_SCHEMA` lists its keys, which become attributes."""

    _KEY: ClassVar[str]
    _SCHEMA: ClassVar[type[Schema]]

    @classmethod
    def _of(cls, given: Any) -> Self:
        """From a table with keys in any letter case. A part is returned as it is."""
        return given if isinstance(given, cls) else cls(**dict(validate(cls._SCHEMA, given, cls._KEY, f"{cls._KEY}.")))

    def _set_checked(self, arguments: Mapping[str, Any]) -> None:
        table = {key: arguments[key] for key in self._SCHEMA.model_fields}
        checked = validate(self._SCHEMA, table, self._KEY, f"{self._KEY}.")
        self._set(**{key: frozen(value) if isinstance(value, np.ndarray) else value for key, value in checked})

    def to_dict(self) -> dict[str, Any]:
        """The keys that are not at their default. A key added later thus leaves older models' fingerprints alone."""
        values = {key: np.asarray(getattr(self, key)).tolist() for key in self._SCHEMA.model_fields}
        defaults = {key: np.asarray(field.default).tolist() for key, field in self._SCHEMA.model_fields.items()}
        return {key: value for key, value in values.items() if value != defaults[key]}
