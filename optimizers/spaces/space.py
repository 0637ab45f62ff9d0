"""The policies that a search may choose from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from math import comb, isfinite
from typing import Any, Self

import numpy as np

from soqn import InputError, Model
from soqn.policy import Thresholds, check_thresholds, in_order_of, threshold_names, whole_number

from .box import Box, Ordering
from .encoding import Code, CodeRanges, MenuEncoding, ThresholdEncoding

Policy = tuple[int, ...]
MOST_CHOICES = 200_000


class PolicySpace:
    """All ordered thresholds for a capacity and a number of regimes.

    `fix` pins thresholds by name, as in {"lower_1": 5}. Without `hysteresis`, each lower threshold equals
    its upper one. With `overlap`, bands may overlap. `menu` lists the sets of a model's regimes that may
    be used; `PolicySpace.of(model, choose=L)` fills it in.

    A policy is a tuple of ints, ordered like `names`: the thresholds, after the chosen regimes if there is a menu.

    >>> from soqn.optimizers import PolicySpace
    >>> space = PolicySpace(capacity=4, regimes=2, fix={"lower_1": 1})
    >>> space.names, list(space)
    (('lower_1', 'upper_1'), [(1, 1), (1, 2), (1, 3)])
    """

    def __init__(
        self,
        capacity: int,
        regimes: int,
        *,
        fix: Mapping[str, int] | None = None,
        hysteresis: bool = True,
        overlap: bool = False,
        menu: Iterable[Sequence[int]] | None = None,
    ) -> None:
        self.capacity, self.regimes = whole_number("capacity", capacity), whole_number("regimes", regimes)
        if not 1 <= self.regimes <= self.capacity + 1 or self.capacity < 1:
            raise InputError(
                f"There is no policy for {regimes} regimes and a capacity of {capacity}. Both must be 1 or more, "
                "and each regime after the first needs a number of users of its own."
            )
        self.hysteresis, self.overlap = hysteresis, overlap
        self.reach = self.capacity  # the levels on which a searcher should spend most of its effort
        self.fix = _checked_pins(fix or {}, self.regimes)
        self.menu = None if menu is None else _checked_menu(menu, self.regimes)
        self.box = self._pinned_box("no_hysteresis" if not hysteresis else "overlapping" if overlap else "separate")
        chosen = [f"regime_{place + 1}" for place in range(self.regimes)] if self.menu else []
        self.names = (*chosen, *threshold_names(self.regimes))
        self._choices = frozenset(self.menu or ())
        self._regime_codes, self._threshold_codes = MenuEncoding(self.menu or [()]), ThresholdEncoding(self.box)

    @classmethod
    def of(
        cls,
        model: Model,
        *,
        fix: Mapping[str, int] | None = None,
        hysteresis: bool = True,
        overlap: bool = False,
        choose: int | None = None,
    ) -> Self:
        """The space of a model. With `choose`, its regimes are a menu to pick that many from, in their order."""
        menu = None if choose is None else _valid_choices(model, whole_number("choose", choose))
        limit = model.threshold_limit
        return cls(limit, choose or model.regimes, fix=fix, hysteresis=hysteresis, overlap=overlap, menu=menu)

    @property
    def size(self) -> int:
        """The number of policies. It can pass what `len` may return."""
        return self.box.size * len(self.menu or [()])

    def __iter__(self) -> Iterator[Policy]:
        """Yields all policies, in lexicographic order."""
        return (chosen + thresholds for chosen in self.menu or [()] for thresholds in self.box)

    def __contains__(self, policy: Sequence[int]) -> bool:
        chosen, thresholds = self.split(policy)
        return (chosen is None or chosen in self._choices) and thresholds in self.box

    def checked(self, policy: Sequence[float] | Mapping[str, int]) -> Policy:
        """The policy as a tuple of ints, from a sequence or a dict by `names`, or an error that says what is wrong."""
        numbers = in_order_of(self.names, policy)
        is_flat = isinstance(numbers, tuple | list | np.ndarray) and all(map(np.isscalar, numbers))
        if is_flat and len(numbers) == len(self.names):
            if numbers in self:
                return tuple(map(int, numbers))
            try:
                check_thresholds(self.split(numbers)[1], self.capacity, self.regimes, self.overlap)
                fault = f"It breaks a pin, the menu or hysteresis=False of {self!r}."
            except InputError as error:
                fault = str(error)
        else:
            fault = f"A policy is a tuple ({', '.join(self.names)})."
        raise InputError(f"{policy!r:.80} is not a policy of the space. {fault}")

    def sample(self, rng: np.random.Generator) -> Policy:
        """One policy, each as likely as any other."""
        return (self.menu[rng.integers(len(self.menu))] if self.menu else ()) + self.box.sample(rng)

    @property
    def bounds(self) -> CodeRanges:
        """The least and the largest value of each coordinate of a code. What can't vary has no coordinate."""
        return self._regime_codes.bounds + self._threshold_codes.bounds

    def encode(self, policy: Sequence[int]) -> Code:
        """Whole numbers within `bounds` that `decode` turns back into this policy."""
        if policy not in self:
            raise InputError(f"{policy!r} is not a policy of {self!r}, so it has no code.")
        chosen, thresholds = self.split(policy)
        return self._regime_codes.encode(chosen or ()) + self._threshold_codes.encode(thresholds)

    def decode(self, code: Iterable[float]) -> Policy:
        """A policy of the space, for any numbers at all: they are rounded, and moved within `bounds`."""
        bounds = self.bounds
        try:
            given = list(code)
            is_code = len(given) == len(bounds) and all(map(isfinite, given))
        except TypeError:
            is_code = False
        if not is_code:
            raise InputError(f"A code is finite numbers, {len(bounds)} in this space, but got {code!r:.80}.")
        whole = [min(max(round(value), least), most) for value, (least, most) in zip(given, bounds, strict=True)]
        cut = len(self._regime_codes.bounds)
        return self._regime_codes.decode(whole[:cut]) + self._threshold_codes.decode(whole[cut:])

    def split(self, policy: Sequence[int]) -> tuple[tuple[int, ...] | None, Thresholds]:
        """The chosen regimes (None without a menu) and the thresholds."""
        policy = in_order_of(self.names, policy)
        if self.menu is None:
            return None, tuple(policy)
        return tuple(policy[: self.regimes]), tuple(policy[self.regimes :])

    def to_dict(self) -> dict[str, Any]:
        """The arguments that build this space."""
        return {key: getattr(self, key) for key in ("capacity", "regimes", "fix", "hysteresis", "overlap", "menu")}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PolicySpace) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.box)

    def __repr__(self) -> str:
        return f"PolicySpace({', '.join(f'{key}={value!r:.80}' for key, value in self.to_dict().items())})"

    def _pinned_box(self, ordering: Ordering) -> Box:
        names = threshold_names(self.regimes)
        box = Box.between([0] * len(names), [self.capacity - 1] * len(names), ordering)
        assert box is not None
        pinned: list[str] = []
        for name, value in self.fix.items():
            index = names.index(name)
            narrowed = box.narrowed(index, value, value)
            if narrowed is None:
                raise InputError(
                    f"No policy has {name} = {value}{' together with ' * bool(pinned)}{', '.join(pinned)}. "
                    f"To keep the thresholds in order, {name} must be from {box.low[index]} to {box.high[index]}."
                )
            box = narrowed
            pinned.append(f"{name} = {value}")
        return box


SpaceOf = Callable[[Model], PolicySpace]


def resized_space(space: PolicySpace, model: Model) -> PolicySpace:
    """The space's restrictions, for another model. Its regimes may differ in number, unless there is a menu."""
    changes: dict[str, Any] = {"capacity": model.threshold_limit, "regimes": model.regimes}
    if space.menu:  # a changed rate can make a choice trap users
        menu = set(space.menu).intersection(_valid_choices(model, space.regimes))
        changes |= {"regimes": space.regimes, "menu": menu}
    return PolicySpace(**space.to_dict() | changes)


def _checked_pins(fix: Mapping[str, int], regimes: int) -> dict[str, int]:
    names = threshold_names(regimes)
    for name in fix:
        if name not in names:
            remedy = f"The thresholds are {', '.join(names)}." if names else "One regime has none."
            raise InputError(f"There is no threshold '{name}' to fix. {remedy}")
    return {name: whole_number(name, fix[name]) for name in names if name in fix}


def _checked_menu(menu: Iterable[Sequence[int]], regimes: int) -> tuple[tuple[int, ...], ...]:
    choices = sorted({tuple(whole_number("A regime of the menu", regime) for regime in chosen) for chosen in menu})
    if not choices or any(len(chosen) != regimes or [*chosen] != sorted({0, *chosen})[1:] for chosen in choices):
        raise InputError(f"A menu lists sets of {regimes} regimes, each in rising order and counted from 1.")
    return tuple(choices)


def _valid_choices(model: Model, count: int) -> list[tuple[int, ...]]:
    """Leaves out the choices that would trap users, or would start without demand."""
    if not 1 <= count <= model.regimes:
        raise InputError(f"Can't choose {count} of the model's {model.regimes} regimes. Choose 1 to {model.regimes}.")
    if comb(model.regimes, count) > MOST_CHOICES:
        raise InputError(
            f"There are {comb(model.regimes, count):,} ways to choose {count} of {model.regimes} regimes, "
            f"past the limit of {MOST_CHOICES:,}. Shorten the menu."
        )
    all_on = [row[model.visited].all() and model.serving[-1, model.visited].all() for row in model.serving]
    is_plain = model.routing.ndim == 2 and model.demand.all()  # so that only a node that is off can trap users
    valid = []
    for chosen in combinations(range(1, model.regimes + 1), count):
        with suppress(InputError):
            if not (is_plain and all_on[chosen[-1] - 1]):
                model.with_regimes(chosen)
            valid.append(chosen)
    return valid
