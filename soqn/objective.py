"""What a search makes as large or as small as it can: a measure, or any function of the measures."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from copy import copy
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from .arrays import Flags
from .chain.fit import require_fit
from .chain.tables import tables_of
from .errors import InputError, SoqnWarning
from .evaluation import Evaluator, Task, check_method, check_model
from .measures.catalogue import Entries
from .measures.result import SIX_DIGITS, Measures, Readings, doubtful_entries, is_resolved, readings_of
from .measures.revenue import revenue_weights
from .model.network import Model
from .policy import Thresholds, check_thresholds
from .requirements import Requirement, parse_requirements

Direction = Literal["maximize", "minimize"]
Goal = str | Callable[[Measures], float]


class Assessment(NamedTuple):
    """`miss` is the sum of the requirements' relative misses: 0 for a policy that meets them all."""

    value: float
    miss: float = 0.0
    measures: Any = None


@lru_cache(maxsize=256)
def chosen_model(model: Model, regimes: tuple[int, ...] | None) -> Model:
    """The model that a choice from its menu of regimes leaves."""
    return model if regimes is None else model.with_regimes(regimes)


def choose_goal(maximize: Any, minimize: Any) -> tuple[Direction, Any]:
    if maximize is not None and minimize is not None:
        raise InputError("Give either maximize or minimize, not both. To limit a second measure, use require.")
    return ("minimize", minimize) if minimize is not None else ("maximize", "revenue" if maximize is None else maximize)


class MeasuredObjective(ABC):
    """What the exact and the simulated objective share. `assess` is called from several threads."""

    model: Model
    direction: Direction
    goal: str | Callable[[Any], float]
    requirements: tuple[Requirement, ...]

    @property
    def name(self) -> str:
        """Of the measure or the function."""
        return self.goal if isinstance(self.goal, str) else getattr(self.goal, "__name__", type(self.goal).__name__)

    def __call__(self, thresholds: Iterable[int]) -> float:
        return self.assess(tuple(thresholds)).value

    @abstractmethod
    def assess(self, thresholds: Thresholds, regimes: tuple[int, ...] | None = None) -> Assessment:
        """The value, the miss and the measures. `regimes` picks some of the model's, counted from 1."""


class Objective(MeasuredObjective):
    """The value of a policy of `model`, from its exact measures. By default, revenue is maximised.

    `maximize` or `minimize` is a measure's name, an entry such as "p_regime[3]", or a function of
    `Measures`. `require` lists limits such as "p_loss<=0.08". Where the value or a requirement would
    hinge on a number that the iterative solver can't resolve, the policy is solved again directly.
    """

    def __init__(
        self,
        model: Model,
        *,
        maximize: Goal | None = None,
        minimize: Goal | None = None,
        require: str | Iterable[str] = (),
        method: str = "auto",
    ) -> None:
        check_model(model)
        check_method(method)
        require_fit(tables_of(model))
        self.model, self.method = model, method
        self.direction, goal = choose_goal(maximize, minimize)
        entries = Entries.of(model)
        self.goal: Goal = goal if callable(goal) else entries.names[entries.index(goal)]
        self.requirements = parse_requirements(require)
        for requirement in self.requirements:
            entries.index(requirement.measure)
        self._evaluator = Evaluator()

    def assess(self, thresholds: Thresholds, regimes: tuple[int, ...] | None = None) -> Assessment:
        model = chosen_model(self.model, regimes)
        # The policy space, not the objective, decides whether bands may overlap.
        checked = check_thresholds(thresholds, model.threshold_limit, model.regimes, overlap=True)
        read = [requirement.measure for requirement in self.requirements] + [self.name] * isinstance(self.goal, str)
        values: list[float] = []  # a user's function is not called twice for the same measures

        def is_in_doubt(measures: Measures) -> bool:
            value, is_noisy = self._value(model, measures)
            values.append(value)
            return is_noisy or any(_undecided(limit, measures) for limit in self.requirements)

        measures = self._evaluator.measures(Task(model, checked, self.method), read, is_in_doubt)
        value = self._value(model, measures)[0] if measures.method == "direct" else values[0]
        if not math.isfinite(value):
            raise InputError(f"The objective {self.name} is {value} at {list(thresholds)}. It must be finite.")
        miss = sum(limit.relative_miss(measures[limit.measure]) for limit in self.requirements)
        return Assessment(value, float(miss), measures)

    def _value(self, model: Model, measures: Measures) -> tuple[float, bool]:
        """The value, and whether the solve's error could change its first six digits."""
        if isinstance(self.goal, str):
            return measures[self.goal], not is_resolved(measures, self.goal)
        if measures.method == "direct":
            return as_number(self.goal(measures), self.name), False
        return _probe(self.goal, self.name, model, measures)

    def __repr__(self) -> str:
        limits = "".join(f", {requirement}" for requirement in self.requirements)
        return f"<Objective: {self.direction} {self.name} of {self.model.name or 'a model'}{limits}>"


def with_evaluator(objective: Objective, evaluator: Evaluator) -> Objective:
    """A copy that gets its measures from this evaluator, and so from its memory."""
    other = copy(objective)
    other._evaluator = evaluator
    return other


def warn_if_nothing_is_priced(objectives: Iterable[MeasuredObjective]) -> None:
    if all(objective.goal == "revenue" and not revenue_weights(objective.model).any() for objective in objectives):
        message = "The model has no costs, so every policy earns 0. Add [costs], or use --minimize (minimize=...)."
        warnings.warn(message, SoqnWarning, stacklevel=3)


def as_number(value: Any, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"The objective {name} returned {value!r:.60}, but must return one number.") from None


def _undecided(requirement: Requirement, measures: Measures) -> bool:
    """Near the limit, neither the verdict nor the size of a miss can be trusted."""
    return bool(abs(measures[requirement.measure] - requirement.limit) < 10 * measures.error(requirement.measure))


class _Watched(Measures):
    """Notes which entries a function reads."""

    _read: Any

    def _with(self, place: int | slice) -> Readings:
        self._read[place] = True
        return super()._with(place)

    def _has_read(self, entries: Flags) -> bool:
        return bool((entries & self._read[: len(entries)]).any())


def _probe(function: Callable[[Measures], float], name: str, model: Model, measures: Measures) -> tuple[float, bool]:
    """A function's value, and whether it moves when the unresolved entries that it reads move by their errors."""
    watched = _Watched(model, readings_of(measures), measures._solve)
    watched._read = np.zeros(Entries.of(model).size, dtype=bool)
    try:
        value = as_number(function(watched), name)
        readings, doubtful = readings_of(watched), doubtful_entries(watched)
        if not watched._has_read(doubtful):
            return value, False
        if watched._has_read(np.isinf(readings.errors)):
            return value, True
        uneven = np.random.default_rng(0).uniform(0.5, 1, len(doubtful))  # so that no two nudges cancel
        nudge = np.where(doubtful & np.isfinite(readings.errors), readings.errors * uneven, 0)
        nudged = (readings._replace(values=np.maximum(readings.values + way * nudge, 0)) for way in (1, -1))
        moved = [function(Measures(model, other)) for other in nudged]
    except (ArithmeticError, ValueError):  # such as the logarithm of a probability that came out as 0
        if watched._has_read(doubtful_entries(watched)):
            return math.nan, True
        raise
    return value, not all(abs(other - value) <= SIX_DIGITS * abs(value) for other in moved)
