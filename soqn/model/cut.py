"""Where an infinite waiting room or orbit is cut for a solve."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

from .network import Model

_FIRST = 16  # places, beyond those of the room that thresholds see
_RUNGS = 4  # sizes between one power of two and the next


class Cut(NamedTuple):
    """The places that each part gets. None for a part that is finite or absent."""

    waiting_room: int | None = None
    orbit: int | None = None

    @classmethod
    def first(cls, model: Model) -> Self:
        has_room, has_orbit = (part is not None and math.isinf(part.size) for part in (model.waiting_room, model.orbit))
        room = model.threshold_limit - model.capacity + _FIRST if has_room else None
        if not (has_orbit and (orbit := model.orbit)):
            return cls(room)
        # An infinite room refuses nobody. An orbit that nobody joins needs no places.
        return cls(room, _FIRST if (orbit.join and not has_room) or orbit.join_after_abandoning else 0)

    def moved_on(self, model: Model, factors: Iterable[float]) -> "Cut":
        """A wider cut: the places that no threshold sees are multiplied by the factors.

        The sizes are rounded up to a fixed ladder, so that policies share their tables.
        """
        sizes: list[int | None] = []
        for size, seen, factor in zip(self, (model.threshold_limit - model.capacity, 0), factors, strict=True):
            rungs = size and math.ceil(_RUNGS * math.log2((size - seen) * factor) - 0.2)
            sizes.append(rungs and seen + round(2 ** (rungs / _RUNGS)))
        return Cut(*sizes)

    def covering(self, other: "Cut") -> "Cut":
        """The later cut of each part."""
        return Cut(*(mine and max(mine, theirs or 0) for mine, theirs in zip(self, other, strict=True)))

    def sizes(self) -> dict[str, int]:
        return {part: size for part, size in self._asdict().items() if size is not None}

    def applied_to(self, model: Model) -> Model:
        """A finite model with these sizes, for tools that know no infinite ones."""
        tables = {
            part: {"size": size} | ({"watched": None} if part == "waiting_room" else {})
            for part, size in self.sizes().items()
        }
        return model.replace(**tables) if tables else model


def cut_in_words(sizes: dict[str, int]) -> str:
    """A phrase such as "the waiting room cut at 96 users"."""
    return " and ".join(f"the {part.replace('_', ' ')} cut at {size:,} users" for part, size in sizes.items())
