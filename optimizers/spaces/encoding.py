"""Policies as points of a plain box of integers, which is what search libraries take."""

from collections.abc import Sequence

import numpy as np

from .box import Box

Code = tuple[int, ...]
Bounds = tuple[tuple[int, int], ...]


class ThresholdEncoding:
    """A coordinate for each free threshold: its value, less the least that the ordering leaves room for."""

    def __init__(self, box: Box) -> None:
        self._box = box
        stride = 2 if box.ordering == "no_hysteresis" else 1
        self._free = [index for index in range(0, len(box.low), stride) if box.low[index] < box.high[index]]
        self.bounds: Bounds = tuple((box.low[index] - index // 2, box.high[index] - index // 2) for index in self._free)

    def encode(self, thresholds: Sequence[int]) -> Code:
        return tuple(thresholds[index] - index // 2 for index in self._free)

    def decode(self, code: Sequence[int]) -> Code:
        wanted = list(self._box.low)
        for index, value in zip(self._free, code if self._box.ordering == "overlapping" else sorted(code), strict=True):
            wanted[index] = value + index // 2
        return self._box.nearest(wanted)


class MenuEncoding:
    """A coordinate for each place that has a choice of regimes."""

    def __init__(self, menu: Sequence[tuple[int, ...]]) -> None:
        self._menu = menu
        table = np.array(menu, dtype=int)
        self._free = [place for place, column in enumerate(table.T) if column.min() < column.max()]
        self._codes = table[:, self._free]
        self.bounds: Bounds = tuple((int(column.min()), int(column.max())) for column in self._codes.T)

    def encode(self, chosen: Sequence[int]) -> Code:
        return tuple(chosen[place] for place in self._free)

    def decode(self, code: Sequence[int]) -> Code:
        return self._menu[np.square(self._codes - sorted(code)).sum(axis=1).argmin() if code else 0]
