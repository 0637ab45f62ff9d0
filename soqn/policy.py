"""A policy: the thresholds lower_1, upper_1, lower_2, upper_2, ... of a hysteresis rule.

Regime l switches up when an admission brings the number of users above upper_l. Regime l+1
switches down when a departure or an abandonment brings it to lower_l. Users in the waiting room count too.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from .errors import InputError
from .model.network import Model

Thresholds = tuple[int, ...]


def threshold_names(regimes: int) -> tuple[str, ...]:
    return tuple(f"{side}_{band}" for band in range(1, regimes) for side in ("lower", "upper"))


def whole_number(name: str, value: Any) -> int:
    """`value` as an int, or an error that calls it `name`."""
    try:
        if not isinstance(value, bool) and value == int(value):
            return int(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {value!r}, but must be a whole number.")


def in_order_of(names: Sequence[str], given: Any) -> Any:
    """The values of a dict or a pandas series by these names, in their order. Anything else comes back as it is."""
    if not hasattr(given, "items"):
        return given
    by_name = {str(key).strip().lower(): value for key, value in given.items()}
    if by_name.keys() == set(names):
        return tuple(by_name[name] for name in names)
    if not isinstance(given, Mapping):  # a series with other labels is a plain sequence
        return tuple(given)
    raise InputError(f"The policy has the keys {', '.join(by_name) or 'none'}, but needs {', '.join(names) or 'none'}.")


def check_thresholds(thresholds: Iterable[int], capacity: int, regimes: int, overlap: bool) -> Thresholds:
    """The thresholds as a tuple of ints, or an error that names the first one out of order."""
    names = threshold_names(regimes)
    thresholds = in_order_of(names, thresholds)
    if isinstance(thresholds, str) or not isinstance(thresholds, Iterable):
        raise InputError(f"The thresholds are {thresholds!r}, but must be a sequence of whole numbers.")
    given = tuple(thresholds)
    if len(given) != len(names):
        wanted = f"{len(names)} thresholds ({', '.join(names)})" if names else "no thresholds"
        raise InputError(f"A model with {regimes} regime{'s' * (regimes > 1)} takes {wanted}, but got {len(given)}.")
    values = tuple(map(whole_number, names, given))

    def refuse(first: int, relation: str, second: int, remedy: str = "") -> InputError:
        return InputError(
            f"The thresholds are out of order: {names[first]} = {values[first]} must be {relation} "
            f"{names[second]} = {values[second]}.{remedy}"
        )

    for name, value in zip(names, values, strict=True):
        if not 0 <= value < capacity:
            raise InputError(
                f"{name} is {value}, but must be from 0 to {capacity - 1}, below the capacity (with any waiting room)."
            )
    lowers = range(0, len(values), 2)
    for lower in lowers:
        if values[lower] > values[lower + 1]:
            raise refuse(lower, "at most", lower + 1, f" Give them in the order {', '.join(names)}.")
    for lower, next_lower in pairwise(lowers):
        for side in (0, 1):
            if values[lower + side] >= values[next_lower + side]:
                raise refuse(lower + side, "below", next_lower + side)
        if not overlap and values[lower + 1] >= values[next_lower]:
            raise refuse(lower + 1, "below", next_lower, " To let bands overlap, use --overlap (overlap=True).")
    return values


def describe_policy(model: Model, thresholds: Sequence[int], regimes: Sequence[int] | None = None) -> list[str]:
    """The policy in words, a sentence for each band. `regimes` are those chosen from a menu."""
    labels = [model.regime_label(regime) for regime in regimes or range(1, model.regimes + 1)]
    sentences = [f"{'Start' if len(labels) > 1 else 'Always stay'} in {labels[0]}."]
    for label, lower, upper in zip(labels[1:], thresholds[::2], thresholds[1::2], strict=True):
        back = {0: "the network is empty", 1: "1 remains"}.get(lower, f"{lower} remain")
        sentences.append(f"Switch up to {label} when the {_ordinal(upper + 1)} user enters; back down when {back}.")
    if len(labels) > 1 and model.waiting_room is not None:
        sentences.append("These counts include the users waiting outside, in the room.")
    if len(labels) > 1 and model.has_delays:
        sentences.append(model.switching.in_words(model.time_unit))
    return sentences


def describe_switching(model: Model, measures: Any) -> list[str]:
    """How often a policy switches and how long its regimes last, from its measures or estimates."""
    if model.regimes == 1:
        return []

    def is_known(name: str) -> bool:
        doubt = measures.error(name) if hasattr(measures, "error") else measures.half_width(name)
        return bool(0 < 2 * doubt < measures[name] or (doubt == 0 < measures[name] and name not in measures.unresolved))

    unit = model.time_unit or "units of time"
    how_often = f"once in {1 / measures.switch_rate:.3g} {unit}" if is_known("switch_rate") else "very rarely"
    names = [f"regime_duration[{regime}]" for regime in range(1, model.regimes + 1)]
    durations = ", ".join(f"{measures[name]:.3g}" if is_known(name) else "?" for name in names)
    unknown = " A ? marks one that begins or ends too rarely to tell." * ("?" in durations)
    return [f"It switches {how_often}. On average, the regimes last {durations} at a stretch.{unknown}"]


def describe_assumption(model: Model) -> list[str]:
    """The sentence that an answer for instant switches needs, if it is one."""
    if model.regimes == 1 or model.has_delays:
        return []
    return ["This assumes instant switches. If they take time, set up_delay or down_delay under [switching]."]


def _ordinal(number: int) -> str:
    ending = "th" if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{ending}"
