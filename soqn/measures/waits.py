"""The names of the measures that follow one user through its wait or its stay."""

import re
from fractions import Fraction
from typing import Literal, NamedTuple

from ..errors import InputError

WAIT_NAMES = ("service_level(T)", "wait_pNN", "time_pNN", "mean_wait", "p_wait")  # as messages show them


# Whether a user has been served for the first time, is still in its first wait, or is still there at all.
Outcome = Literal["answered", "waiting", "staying"]


class Wait(NamedTuple):
    """`argument` is the time of a service level, or the percent of a percentile."""

    measure: Literal["service_level", "wait_p", "time_p", "mean_wait", "p_wait"]
    argument: float = 0.0

    @property
    def is_percentile(self) -> bool:
        return self.measure in ("wait_p", "time_p")

    @property
    def outcome(self) -> Outcome:
        return "answered" if self.measure == "service_level" else "staying" if self.measure == "time_p" else "waiting"

    @property
    def is_share(self) -> bool:
        return self.measure in ("service_level", "p_wait")

    @property
    def meaning(self) -> str:
        return {
            "service_level": f"Share of attempts whose service starts within {self.argument:g}",
            "wait_p": f"Wait that {self.argument:.10g}% of admitted users are within",
            "time_p": f"Stay that {self.argument:.10g}% of admitted users are within",
            "mean_wait": "Wait of an admitted user, until it is first served or gives up",
            "p_wait": "Share of admitted users who have to wait",
        }[self.measure]

    def __str__(self) -> str:
        number = repr(self.argument).removesuffix(".0")
        if self.measure == "service_level":
            fraction = Fraction(self.argument).limit_denominator(3600)  # 1/3 reads better than sixteen threes
            return f"service_level({fraction if len(number) > 12 and float(fraction) == self.argument else number})"
        return self.measure + number * self.is_percentile


def service_level(time: float) -> Wait:
    if time < 0:
        raise InputError(f"The time of a service level is {time:g}, but must be 0 or more.")
    return Wait("service_level", time)


def wait_named(name: str) -> Wait | None:
    """The measure with this name, if it is a wait that takes no time in brackets. `wait_p99_9` is `wait_p99.9`."""
    if name == "mean_wait":
        return Wait("mean_wait")
    if name == "p_wait":
        return Wait("p_wait")
    if name == "service_level":
        raise InputError("A service level needs its time, in the model's unit, as in service_level(20).")
    if not name.startswith(("wait_p", "time_p")):
        return None
    digits = name[6:].replace("_", ".")
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", digits) or not 0 < float(digits) < 100:
        raise InputError(
            f"There is no measure '{name}'. A percentile lies above 0 and below 100, as in {name[:6]}95 or "
            f"{name[:6]}99.9."
        )
    return Wait("wait_p" if name.startswith("wait") else "time_p", float(digits))
