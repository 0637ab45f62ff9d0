"""Ways to go from one policy of a space to a nearby one. A move takes a policy and a signed step."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from soqn.arrays import Integers
from soqn.policy import threshold_names

from .space import Policy, PolicySpace

Move = Callable[[Policy, int], Policy]
_SHORT_MENU = 20  # choices


def band_moves(space: PolicySpace) -> list[Move]:
    """Shift a whole band."""
    return [partial(_shift, space, ends) for ends in _free_ends(space) if ends]


def end_moves(space: PolicySpace) -> list[Move]:
    """Shift one threshold. Without hysteresis, its twin follows."""
    return [partial(_shift, space, [end]) for ends in _free_ends(space) for end in ends[: 2 if space.hysteresis else 1]]


def overlapping_neighbours(space: PolicySpace, thresholds: Policy) -> Iterator[Policy]:
    """Where two bands touch, the thresholds at which one reaches into the other, if only the ordering forbids them.

    Upper ends rise from band to band, and so do lower ends, so an end that moves pushes those in its way.
    """
    if space.overlap or not space.hysteresis:
        return
    names = threshold_names(space.regimes)
    for upper in range(1, len(thresholds) - 1, 2):
        if thresholds[upper] + 1 != thresholds[upper + 1]:
            continue
        for first, step in ((upper, 1), (upper + 1, -1)):
            moved, level = list(thresholds), thresholds[first] + step
            for end in range(first, len(moved) if step > 0 else -1, 2 * step):
                moved[end] = max(moved[end], level) if step > 0 else min(moved[end], level)
                level = moved[end] + step
            keeps_pins = all(space.fix.get(name, value) == value for name, value in zip(names, moved, strict=True))
            if keeps_pins and min(moved) >= 0 and max(moved) < space.capacity:
                yield tuple(moved)


def regime_moves(space: PolicySpace) -> list[Move]:
    """The moves that take the menu's next regime in one place, or in all. Only the sign of the step counts."""
    if space.menu is None or len(space.menu) == 1:
        return []
    menu, places = np.array(space.menu), np.eye(space.regimes, dtype=int)
    return [partial(_rechoose, space, menu, way) for way in (*places, places.sum(axis=0))]


def nearby_choices(space: PolicySpace, policy: Policy) -> list[tuple[int, ...]]:
    """Other choices from the menu, the nearest first. A short menu is listed whole.

    In a long one, one regime or all take a step, or one gives way to a regime in the middle of a gap or at an end.
    """
    if space.menu is None:
        return []
    own = policy[: space.regimes]
    steps = [move(policy, way)[: space.regimes] for move in regime_moves(space) for way in (-1, 1)]
    if len(space.menu) <= _SHORT_MENU:
        return [*steps, *space.menu]
    first, last = space.menu[0][0], max(choice[-1] for choice in space.menu)
    newcomers = {first, last, *((one + other) // 2 for one, other in pairwise([first, *own, last]))}
    swaps = (tuple(sorted({*own, newcomer} - {leaver})) for newcomer in sorted(newcomers) for leaver in own)
    return steps + [choice for choice in swaps if choice + policy[space.regimes :] in space]


def evenly_spread(space: PolicySpace) -> Policy:
    """A first start, whatever the seed: regimes and thresholds at even distances."""
    count = len(space.box.low)
    thresholds = space.box.nearest([(index + 1) * space.reach // (count + 1) for index in range(count)])
    if space.menu is None:
        return thresholds
    menu = np.array(space.menu)
    even = np.linspace(menu.min(), menu.max(), 2 * space.regimes + 1)[1::2]
    return space.menu[int(np.square(menu - even).sum(axis=1).argmin())] + thresholds


def _free_ends(space: PolicySpace) -> list[list[int]]:
    low, high = space.box.low, space.box.high
    return [[end for end in (lower, lower + 1) if low[end] < high[end]] for lower in range(0, len(low), 2)]


def _shift(space: PolicySpace, ends: Sequence[int], policy: Policy, step: int) -> Policy:
    """Thresholds that are in the way are pushed along."""
    chosen, thresholds = space.split(policy)
    wanted = [value + step * (index in ends) for index, value in enumerate(thresholds)]
    return (chosen or ()) + space.box.nearest(wanted, ends)


def _rechoose(space: PolicySpace, menu: Integers, way: Integers, policy: Policy, step: int) -> Policy:
    chosen, thresholds = policy[: space.regimes], policy[space.regimes :]
    way = way * np.sign(step)
    ahead = menu[(menu - chosen) @ way > 0]
    if not len(ahead):
        return policy
    other = ahead[np.square(ahead - chosen - way).sum(axis=1).argmin()]
    return (*other.tolist(), *thresholds)
