"""Uniform draws."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import repeat
from typing import ClassVar

import numpy as np

from ..spaces.space import PolicySpace
from .base import Search
from .grid import Listed


@dataclass(frozen=True)
class Random:
    """The baseline that every other searcher should beat."""

    name: ClassVar[str] = "random"

    def start(self, space: PolicySpace, rng: np.random.Generator, budget: int) -> Search:
        return Listed(map(space.sample, repeat(rng)), batch=32)
