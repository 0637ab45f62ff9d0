"""What a solve tells about one policy, and how far each number can be trusted."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from html import escape
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np

from .arrays import Flags, Floats, frozen
from .errors import InputError, suggest
from .model.network import Model

SIX_DIGITS = 5e-7
NONLINEAR = frozenset({"mean_time"})

Kind = TypeVar("Kind", float, Floats)


class _Measure(Generic[Kind]):
    """An attribute of `Measures`. `per` is the side of `Entries` that gives a vector's length."""

    def __init__(self, meaning: str, per: str = "") -> None:
        self.__doc__, self.per = meaning, per

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, measures: None, owner: type) -> Self: ...
    @overload
    def __get__(self, measures: "Measures", owner: type) -> Kind: ...
    def __get__(self, measures: Any, owner: type) -> Any:
        return self if measures is None else measures[self.name]


@dataclass(frozen=True)
class Entries:
    """Where each measure, and each entry of one, stands in a vector of all of them."""

    nodes: int
    regimes: int
    levels: int

    @staticmethod
    def of(model: Model) -> "Entries":
        return _shared_entries(model.nodes, model.regimes, model.capacity + 1)

    @cached_property
    def names(self) -> list[str]:
        names = []
        for name, measure in _MEASURES.items():
            first = int(measure.per != "levels")
            count = getattr(self, measure.per, 0)
            names += [f"{name}[{number}]" for number in range(first, first + count)] or [name]
        return names

    @cached_property
    def places(self) -> dict[str, int | slice]:
        places: dict[str, int | slice] = {name: index for index, name in enumerate(self.names)}
        start = 0
        for name, measure in _MEASURES.items():
            count = getattr(self, measure.per, 1)
            places.setdefault(name, slice(start, start + count))
            start += count
        return places

    @cached_property
    def is_probability(self) -> Flags:
        named = list(map(names_a_probability, self.names))
        return np.array(named + [True] * (self.size - len(named)))

    @property
    def size(self) -> int:
        """The named entries, and after them the distribution by regime and number of users."""
        return len(self.names) + self.regimes * self.levels

    def place(self, name: str) -> int | slice:
        if (place := self.places.get(name)) is not None:
            return place
        tidy = re.sub(r"\s", "", str(name)).lower()
        if tidy in self.places:
            return self.places[tidy]
        whole = self.places.get(tidy.partition("[")[0])
        if isinstance(whole, slice):
            entries = self.names[whole]
            raise InputError(f"There is no {tidy}. The entries run from {entries[0]} to {entries[-1]}.")
        if tidy.startswith("time_p"):
            raise InputError(f"The exact model has no percentiles such as {tidy}. Add --simulate (SimulatedObjective).")
        raise InputError(f"There is no measure '{name}'. {suggest(tidy.partition('[')[0], _MEASURES)}")

    def index(self, name: str) -> int:
        """Of a name that must stand for a single number."""
        place = self.place(name)
        if isinstance(place, slice):
            raise InputError(f"{name} is a list of numbers. Name one entry, such as {self.names[place][-1]}.")
        return place


_shared_entries = lru_cache(maxsize=64)(Entries)


class Measures:
    """The long-run measures of one policy. Immutable.

    A measure is an attribute, or `measures["p_loss"]`. Lists are NumPy arrays, which count from 0;
    in a name, as in `measures["p_regime[3]"]`, nodes and regimes count from 1.
    """

    revenue = _Measure[float]("Income less all costs, per unit of time")
    arrival_rate = _Measure[float]("Users who arrive, per unit of time")
    throughput = _Measure[float]("Users who leave served, per unit of time")
    switch_rate = _Measure[float]("Switches, up or down, per unit of time")
    mean_users = _Measure[float]("Users in the network")
    mean_waiting = _Measure[float]("Users in buffers")
    mean_busy = _Measure[float]("Users in service")
    mean_time = _Measure[float]("Stay of an admitted user")
    p_blocked = _Measure[float]("Share of users refused at the entrance")
    p_abandoned = _Measure[float]("Share of users who give up")
    p_loss = _Measure[float]("Share of users lost either way")
    p_served = _Measure[float]("Share of users served")
    p_regime = _Measure[Floats]("Share of time in each regime", "regimes")
    node_users = _Measure[Floats]("Users at each node", "nodes")
    node_waiting = _Measure[Floats]("Users in each node's buffer", "nodes")
    node_busy = _Measure[Floats]("Users in service at each node", "nodes")
    node_throughput = _Measure[Floats]("Users who leave served from each node, per unit of time", "nodes")
    type_p_blocked = _Measure[Floats]("Share of each type's users who are refused", "nodes")
    node_p_blocked = _Measure[Floats]("Share of all users who are refused at each node", "nodes")
    node_p_abandoned = _Measure[Floats]("Share of all users who give up at each node", "nodes")
    node_p_loss = _Measure[Floats]("Share of all users who are lost at each node", "nodes")
    p_users = _Measure[Floats]("Share of time with 0, 1, ..., N users", "levels")

    def __init__(self, model: Model, values: Floats, errors: Floats, states: int, residual: float, method: str) -> None:
        """From a solve's vectors, ordered like `Entries`. Revenue is worked out here, at the model's costs."""
        self._entries, weights = Entries.of(model), revenue_weights(model)
        priced = np.array([values, errors])
        priced[:, 0] = (weights * values).sum(), (np.abs(weights) * errors).sum()
        priced.flags.writeable = False
        self._values, self._errors = priced
        # Revenue is a difference: its digits are counted against its terms, since it may well be 0.
        self._gross = float(np.abs(weights * values).sum())
        self._solve = states, residual, method

    @property
    def p_users_by_regime(self) -> Floats:
        """L x (N+1): the share of time in each regime with each number of users. Its columns sum to `p_users`."""
        return np.reshape(self._values[len(self._entries.names) :], (self._entries.regimes, -1))

    @property
    def states(self) -> int:
        """The states laid out, reachable or not."""
        return self._solve[0]

    @property
    def residual(self) -> float:
        """The 1-norm of the balance equations' residual, as a share of the total flow between states."""
        return self._solve[1]

    @property
    def method(self) -> str:
        """The solver that gave these numbers: "iterative" or "direct"."""
        return self._solve[2]

    @property
    def unresolved(self) -> list[str]:
        """The measures and entries that are too small for this solve to give six digits."""
        names = self._entries.names
        return [names[index] for index in np.flatnonzero(doubtful_entries(self)[: len(names)])]

    def error(self, name: str) -> float:
        """A bound on the absolute error of a measure or an entry."""
        return float(self._errors[self._entries.index(name)])

    def __getitem__(self, name: str) -> Any:
        place = self._entries.place(name)
        return self._values[place] if isinstance(place, slice) else float(self._values[place])

    def to_dict(self) -> dict[str, Any]:
        """All measures as plain numbers and lists, as `--json` prints them."""
        values = {name: np.asarray(self[name]).tolist() for name in _MEASURES}
        return values | {key: getattr(self, key) for key in ("states", "residual", "method", "unresolved")}

    def to_entries(self) -> dict[str, float]:
        """A number for every name, with lists taken apart: a row for a table."""
        return dict(zip(self._entries.names, self._values.tolist(), strict=False))

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError("Measures are immutable.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measures) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{name}={shown_value(self, name)}" for name in ("revenue", "mean_users", "p_loss", "switch_rate")
        )
        return f"Measures({shown}, ...)"

    def __str__(self) -> str:
        rows = table_of(self)
        width = max(len(value) for _, value, _ in rows)
        return "\n".join(f"{name:<17} {value:<{width}}  {meaning}" for name, value, meaning in rows)

    def _repr_html_(self) -> str:
        cells = ("".join(f'<td style="text-align:left">{escape(cell)}</td>' for cell in row) for row in table_of(self))
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


_MEASURES = {name: value for name, value in vars(Measures).items() if isinstance(value, _Measure)}


def names_a_probability(name: str) -> bool:
    return name.startswith("p_") or "_p_" in name


def meaning_of(name: str) -> str:
    """What a measure, or the measure that an entry belongs to, stands for."""
    return str(_MEASURES[name.partition("[")[0]].__doc__)


def vectors_of(measures: Measures) -> tuple[Floats, Floats]:
    """The values and error bounds from which `Measures` builds these again, at any costs."""
    return measures._values, measures._errors


def doubtful_entries(measures: Measures) -> Flags:
    """Where in those vectors the error bound reaches into the first six digits."""
    return np.asarray(measures._errors > SIX_DIGITS * np.append(measures._gross, measures._values[1:]))


def shown_value(measures: Measures, name: str) -> str:
    """Six digits, or for an unresolved number only what is known of it."""
    value, error = measures[name], measures.error(name)
    if not doubtful_entries(measures)[measures._entries.index(name)]:
        return f"{value:.6g}"
    return f"~{value:.2g}" if abs(value) > 100 * error else f"<{1.1 * (abs(value) + error):.1e}"


def table_of(measures: Measures) -> list[tuple[str, str, str]]:
    """Name, value and meaning of all but `p_users`."""
    entries = measures._entries
    rows = []
    for name in _MEASURES:
        place = entries.place(name)
        if name != "p_users":
            names = entries.names[place] if isinstance(place, slice) else [name]
            rows.append((name, "  ".join(shown_value(measures, entry) for entry in names), meaning_of(name)))
    return rows


def revenue_terms(model: Model) -> dict[str, dict[str, float]]:
    """For each key of the costs: the measures that it prices, with what one unit of each earns."""
    costs, rate = model.costs, model.arrivals.rate
    return {
        "served": {"throughput": costs.served},
        "blocked": {"p_blocked": -costs.blocked * rate},
        "abandoned": {"p_abandoned": -costs.abandoned * rate},
        "regime": {f"p_regime[{regime}]": -cost for regime, cost in enumerate(costs.regime.tolist(), start=1)},
        "switch": {"switch_rate": -costs.switch},
        "holding": {"mean_users": -costs.holding},
    }


def revenue_breakdown(model: Model, measures: Measures) -> dict[str, float]:
    """What each key of the costs adds to the revenue, per unit of time. Payments are negative."""
    terms = revenue_terms(model).items()
    return {key: sum(price * measures[name] for name, price in prices.items()) + 0.0 for key, prices in terms}


@lru_cache(maxsize=64)
def revenue_weights(model: Model) -> Floats:
    """Revenue as a weighted sum of the other entries."""
    entries = Entries.of(model)
    weights = np.zeros(entries.size)
    for prices in revenue_terms(model).values():
        weights[list(map(entries.index, prices))] = list(prices.values())
    return frozen(weights)
