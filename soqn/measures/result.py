"""What a solve tells about one policy, and how far each number can be trusted."""

import math
from collections.abc import Callable
from html import escape
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..model.cut import Cut
from ..model.network import Model
from .catalogue import Catalogue, Entries, in_network, meaning_of
from .revenue import revenue_weights

SIX_DIGITS = 5e-7
_MOST_KEPT = 500  # entries of a distribution


class Readings(NamedTuple):
    """All that a solve leaves behind. It doesn't depend on the costs, so stores keep this.

    `values` and their error bounds are ordered like `Entries`. An entry that is not at hand is NaN, or is cut off.
    """

    values: Floats
    errors: Floats
    states: int
    residual: float
    method: str
    cut: Cut


class Measures(Catalogue):
    """The long-run measures of one policy. Immutable.

    A measure is an attribute, or `measures["p_loss"]`. Lists are NumPy arrays, which count from 0;
    in a name, as in `measures["p_regime[3]"]`, nodes and regimes count from 1.
    """

    def __init__(self, model: Model, readings: Readings, solve: Callable[[], Readings] | None = None) -> None:
        """Revenue is worked out here, at the model's costs. Reading an entry that is not at hand calls `solve`."""
        self._model, self._entries, self._solve = model, Entries.of(model), solve
        self._take(readings)

    def _take(self, readings: Readings) -> None:
        weights = revenue_weights(self._model)
        priced = np.flatnonzero(weights)
        values, errors = readings.values.copy(), readings.errors.copy()
        terms = weights[priced] * values[priced]
        values[0], errors[0] = terms.sum(), np.abs(weights[priced]) @ errors[priced]
        values.flags.writeable = errors.flags.writeable = False
        # Revenue is a difference: its digits are counted against its terms, since it may well be 0.
        self._gross = float(np.abs(terms).sum())
        self._readings = readings._replace(values=values, errors=errors)

    def _lacks(self, place: int | slice) -> bool:
        values = self._readings.values
        if isinstance(place, slice):
            return bool(place.stop > len(values) or np.isnan(values[place]).any())
        return place >= len(values) or math.isnan(values[place])

    def _with(self, place: int | slice) -> Readings:
        """The readings, with these entries at hand. Those that were at hand before don't change."""
        if self._solve is not None and self._lacks(place):
            old, new = self._readings, self._solve()
            known = np.flatnonzero(~np.isnan(old.values))
            values, errors = new.values.copy(), new.errors.copy()
            values[known], errors[known] = old.values[known], old.errors[known]
            self._take(old._replace(values=values, errors=errors))
        return self._readings

    @property
    def p_users_by_regime(self) -> Floats:
        """L x (N+1): the share of time in each regime with each number of users. Its columns sum to `p_users`."""
        return in_network(levels_by_regime(self), self._entries.levels)

    @property
    def states(self) -> int:
        """The states laid out, reachable or not."""
        return self._readings.states

    @property
    def residual(self) -> float:
        """The 1-norm of the balance equations' residual, as a share of the total flow between states."""
        return self._readings.residual

    @property
    def method(self) -> str:
        """The solver that gave these numbers: "iterative" or "direct"."""
        return self._readings.method

    @property
    def cut(self) -> dict[str, int]:
        """The places at which an infinite "waiting_room" or "orbit" was cut. The error bounds allow for that."""
        return self._readings.cut.sizes()

    @property
    def unresolved(self) -> list[str]:
        """The measures and entries that are too small for this solve to give six digits."""
        entries = self._entries
        self._with(entries.spans["p_users"])
        doubtful = doubtful_entries(self)[: len(entries.names)] & entries.is_listed
        return [entries.names[index] for index in np.flatnonzero(doubtful)]

    def error(self, name: str) -> float:
        """A bound on the absolute error of a measure or an entry."""
        index = self._entries.index(name)
        return float(self._with(index).errors[index])

    def __getitem__(self, name: str) -> Any:
        place = self._entries.place(name)
        values = self._with(place).values
        return values[place] if isinstance(place, slice) else float(values[place])

    def to_dict(self) -> dict[str, Any]:
        """All measures as plain numbers and lists, as `--json` prints them."""
        values = {name: np.asarray(self[name]).tolist() for name in self._entries.listed}
        about = ("states", "residual", "method", "unresolved", *["cut"] * bool(self.cut))
        return values | {key: getattr(self, key) for key in about}

    def to_entries(self) -> dict[str, float]:
        """A number for every name, with lists taken apart: a row for a table."""
        entries = self._entries
        return {
            entry: value
            for name in entries.listed
            for entry, value in zip(entries.names[entries.spans[name]], np.ravel(self[name]).tolist(), strict=True)
        }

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


def readings_of(measures: Measures) -> Readings:
    return measures._readings


def levels_by_regime(measures: Measures) -> Floats:
    """[regime, level]: the share of time with that regime in effect, and that many users seen by the thresholds.

    With an infinite room, the last level stands for all from there on.
    """
    span = measures._entries.spans["p_users_by_regime"]
    return np.reshape(measures._with(span).values[span], (measures._entries.regimes, -1))


def slimmed(measures: Measures) -> Measures:
    """Without a long distribution, for keeping thousands of them. Reading it then takes another solve."""
    entries, readings = measures._entries, measures._readings
    kept = entries.spans["p_users"].start
    if len(readings.values) - kept <= _MOST_KEPT:
        return measures
    short = readings._replace(values=readings.values[:kept], errors=readings.errors[:kept])
    return Measures(measures._model, short, measures._solve)


def lacks(measures: Measures, name: str) -> bool:
    """Whether reading this measure would take another solve."""
    return measures._lacks(measures._entries.place(name))


def doubtful_entries(measures: Measures) -> Flags:
    """Where in the readings the error bound reaches into the first six digits."""
    values, errors, *_ = measures._readings
    doubtful = errors > SIX_DIGITS * values
    doubtful[0] = errors[0] > SIX_DIGITS * measures._gross
    return doubtful


def is_resolved(measures: Measures, name: str) -> bool:
    """Whether a measure or an entry has six digits."""
    error, index = measures.error(name), measures._entries.index(name)
    return not error > SIX_DIGITS * (measures[name] if index else measures._gross)


def shown_value(measures: Measures, name: str) -> str:
    """Six digits, or for an unresolved number only what is known of it."""
    value, error = measures[name], measures.error(name)
    if is_resolved(measures, name):
        return f"{value:.6g}"
    if math.isinf(error):
        return "?"
    return f"~{value:.2g}" if abs(value) > 100 * error else f"<{1.1 * (abs(value) + error):.1e}"


def table_of(measures: Measures) -> list[tuple[str, str, str]]:
    """Name, value and meaning of all that are listed, but for `p_users`."""
    entries = measures._entries
    return [
        (
            name,
            "  ".join(shown_value(measures, entry) for entry in entries.names[entries.spans[name]]),
            meaning_of(name),
        )
        for name in entries.listed
        if name != "p_users"
    ]
