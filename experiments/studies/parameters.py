"""The numbers of a model that a sweep can vary, by name."""

import re
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from soqn import InputError, Model
from soqn.errors import suggest
from soqn.model.costs import CostsSchema

_COSTS = tuple(CostsSchema.model_fields)
_DELAYS = ("switching.up_delay", "switching.down_delay", "switching.stages")
_WHOLE = ("capacity", "servers", "switching.stages")
_KEYS = ("capacity", "service_rates", "servers", "impatience", "routing", "arrivals.rates")
PARAMETERS = ("load", "arrivals.rate", *_KEYS, *(f"costs.{key}" for key in _COSTS), *_DELAYS)


class Parameter:
    """A key of the model file, perhaps with a row or an entry, as in "service_rates[3,1]".

    A value replaces all the numbers named, or multiplies them if the name ends in "*".
    "load" multiplies the speed of the arrival flow, and "arrivals.rate" sets its total rate.
    """

    def __init__(self, text: str, model: Model) -> None:
        tidy = re.sub(r"\s", "", str(text)).lower().replace("][", ",")
        found = re.fullmatch(r"([a-z_.]+)(?:\[(\d{1,9}(?:,\d{1,9})*)\])?(\*?)", tidy)
        if not found:
            raise InputError(f"Can't read the parameter '{text}'. Write load, costs.switch or service_rates[3,1].")
        self.name, self._key, self._multiplies = tidy, found[1], bool(found[3])
        self._index = tuple(int(number) - 1 for number in found[2].split(",")) if found[2] else ()
        if self._key not in PARAMETERS:
            meant = next((name for name in PARAMETERS if name.endswith(f".{self._key}")), self._key)
            raise InputError(f"There is no parameter '{self._key}' to vary. {suggest(meant, PARAMETERS)}")
        if self._key == "arrivals.rates" and model.arrivals.phases > 1:
            raise InputError("Only Poisson arrivals have arrivals.rates. Vary load, or the total: arrivals.rate.")
        if self._key == "load":
            self._key, self._multiplies = "arrivals.rate", True
        self._numbers = numbers = np.array(attrgetter(self._key)(model), dtype=float)
        shape = numbers.shape
        if len(self._index) > len(shape) or any(i not in range(n) for i, n in zip(self._index, shape, strict=False)):
            size = f"It has {' x '.join(map(str, shape))} entries, counted from 1" if shape else "It is one number"
            raise InputError(f"There is no {tidy.rstrip('*')}. {size}.")
        if self._multiplies and not np.any(numbers[self._index]):
            raise InputError(f"{tidy.rstrip('*')} is 0, so a factor changes nothing. Leave out the *.")

    @property
    def is_whole(self) -> bool:
        """Whether its values must be whole numbers."""
        return self._key in _WHOLE and not self._multiplies

    def shares_numbers_with(self, other: "Parameter") -> bool:
        if {self._key, other._key} == {"arrivals.rate", "arrivals.rates"}:
            return True
        return self._key == other._key and all(i == j for i, j in zip(self._index, other._index, strict=False))

    def write(self, table: dict[str, Any], model: Model, value: float) -> None:
        """Into the keys of the model's file."""
        if self._key == "arrivals.rate":
            if value <= 0:
                raise InputError(f"{self.name} must be above 0.")
            factor = value if self._multiplies else value / model.arrivals.rate
            table["arrivals"] = model.arrivals.scaled(factor).to_dict()
            return
        part, _, leaf = self._key.rpartition(".")
        holder = table.setdefault(part, {}) if part else table  # a key at its default is not in the table
        numbers = np.array(holder.get(leaf, self._numbers), dtype=float)
        numbers[self._index] = numbers[self._index] * value if self._multiplies else value
        if self._key in _WHOLE:
            numbers = numbers.round(9)  # 50 * 1.1 is not quite 55
        holder[leaf] = numbers.tolist()


def describe_setting(setting: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.12g}" for name, value in setting.items())


def varied_model(model: Model, setting: Mapping[Parameter, float]) -> Model:
    """Its name tells the setting, which is how MLflow runs are told apart."""
    table = model.to_dict()
    for parameter, value in setting.items():
        parameter.write(table, model, value)
    label = describe_setting({parameter.name: value for parameter, value in setting.items()})
    return Model.from_dict(table | {"name": f"{model.name} ({label})".lstrip()})
