"""The prices that turn measures into revenue."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, frozen
from .schema import Array, Number, Schema, validate
from .value import Value


class CostsSchema(Schema):
    served: Number = 0.0
    blocked: Number = 0.0
    abandoned: Number = 0.0
    regime: Array = np.zeros(())
    switch: Number = 0.0
    holding: Number = 0.0

    @classmethod
    def remedy_for_unknown(cls, key: str) -> str:
        if key in ("capacity", "service_rates", "routing", "impatience", "servers"):
            return "It belongs at the top of the file, before any [table]."
        return super().remedy_for_unknown(key)


class Costs(Value):
    """`served` is earned per user served. The others are paid.

    `blocked`, `abandoned`: per user lost that way. `switch`: per switch, up or down.
    `regime`: per unit of time in each regime. `holding`: per user in the network and unit of time.
    """

    served: float
    blocked: float
    abandoned: float
    regime: Floats
    switch: float
    holding: float

    def __init__(
        self,
        *,
        served: float = 0,
        blocked: float = 0,
        abandoned: float = 0,
        regime: ArrayLike = 0,
        switch: float = 0,
        holding: float = 0,
    ) -> None:
        prices = (served, blocked, abandoned, regime, switch, holding)
        given = validate(CostsSchema, dict(zip(CostsSchema.model_fields, prices, strict=True)), "costs", "costs.")
        self._set(**dict(given) | {"regime": frozen(given.regime)})

    def to_dict(self) -> dict[str, Any]:
        return {key: np.asarray(getattr(self, key)).tolist() for key in CostsSchema.model_fields}
