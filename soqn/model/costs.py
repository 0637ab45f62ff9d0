"""The prices that turn measures into revenue."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from .part import Part, PartSchema
from .schema import Array, Number


class CostsSchema(PartSchema):
    served: Number = 0.0
    blocked: Number = 0.0
    abandoned: Number = 0.0
    regime: Array = np.zeros(())
    switch: Number = 0.0
    holding: Number = 0.0


class Costs(Part):
    """`served` is earned per user served. The others are paid.

    `blocked`, `abandoned`: per user lost that way. `switch`: per switch, up or down.
    `regime`: per unit of time in each regime. `holding`: per user in the network and unit of time.
    """

    _KEY, _SCHEMA = "costs", CostsSchema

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
        self._set_checked(locals())

    def to_dict(self) -> dict[str, Any]:
        return {key: np.asarray(getattr(self, key)).tolist() for key in CostsSchema.model_fields}
