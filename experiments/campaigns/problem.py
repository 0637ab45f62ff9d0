"""What the searchers of a campaign compete on."""

import math

import numpy as np

from soqn import InputError
from soqn.optimizers import AnyObjective, PolicySpace, pose


class Problem:
    """An objective with more said about it. `objective`, `space` and `direction` are those of `optimize`.

    `name` labels it in the results. `optimum` is its best value, if you have proved it.
    """

    def __init__(
        self,
        objective: AnyObjective,
        space: PolicySpace | None = None,
        *,
        direction: str | None = None,
        name: str | None = None,
        optimum: float | None = None,
    ) -> None:
        self._posed = posed = pose(objective, space, direction)
        self.objective, self.space, self.direction = objective, posed.space, posed.direction
        if name is None:
            model = posed.model.name if posed.model else ""
            name = model if model and posed.name == "revenue" else f"{model} {posed.name}".strip()
        self.name = check_label("A problem's name", name)
        if optimum is not None and not (isinstance(optimum, int | float | np.number) and math.isfinite(optimum)):
            raise InputError(f"optimum is {optimum!r:.60}, but must be a finite number.")
        self.optimum = None if optimum is None else float(optimum)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.direction} {self._posed.name} over {self.space.size:,} policies>"


def check_label(subject: str, label: object) -> str:
    if not isinstance(label, str) or not label.strip() or len(label) > 200:
        raise InputError(f"{subject} is {label!r:.60}, but must be text of 1 to 200 characters.")
    return label
