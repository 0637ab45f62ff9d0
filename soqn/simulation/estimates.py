"""Measures estimated from the batches of a simulation, with 95% intervals.

Each measure is a ratio of two totals. Its interval comes from how far each batch strays from that
ratio, with Student's t. A percentile's comes from how far each batch's own percentile strays.
"""

from html import escape
from itertools import compress
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from ..arrays import Floats
from ..errors import InputError
from ..measures.catalogue import Entries, meaning_of
from ..model.network import Model
from .ratios import can_lose_users, ratios_of
from .records import Tallies, departures, empty_tallies

PERCENTILES = {f"time_p{percent}": percent for percent in (50, 90, 95, 99)}
_LEAST_BATCHES_SEEN = 0.4  # with an event in a smaller share of the batches, the t interval fails
_LEAST_IN_TAIL = 5  # stays beyond a percentile, in an average batch


class Estimates:
    """What a simulation measured. Read like `Measures`: `estimates.p_loss` or `estimates["p_regime[3]"]`.

    Beside those measures are `time_p50`, `time_p90`, `time_p95` and `time_p99`: percentiles of the
    stay of an admitted user. `half_width(name)` gives the 95% interval. `unresolved` names the
    entries that were seen too rarely for their interval to hold. `events` counts the arrivals measured,
    with any who stayed away for want of demand.
    """

    def __init__(
        self, entries: Entries, values: Floats, half_widths: Floats, unresolved: list[str], events: int
    ) -> None:
        self._entries, self._values, self._half_widths = entries, values, half_widths
        self.unresolved, self.events = unresolved, events
        values.flags.writeable = half_widths.flags.writeable = False

    @classmethod
    def _from_batches(
        cls, model: Model, tallies: Tallies, percentiles: Floats, stays: Floats, after: Tallies | None = None
    ) -> Self:
        """`percentiles` has a row for each batch. `stays` are those of all batches together.

        `after` follows the users who were inside at each batch's last arrival.
        """
        entries, batches = Entries.of(model), len(tallies.paid)
        ratios, size = ratios_of(model, tallies, after or empty_tallies(model, batches)), len(entries.names)
        tops, bottoms = np.zeros((2, batches, size))
        possible = np.ones(size, bool)
        for name, (top, bottom, can_happen) in ratios.items():
            place = entries.place(name)
            columns = place if isinstance(place, slice) else slice(place, place + 1)
            tops[:, columns], bottoms[:, columns] = (
                part if part.ndim == 2 else part[:, None] for part in (top, bottom)
            )
            possible[columns] = can_happen
        scale = np.where(bottoms.any(axis=0), bottoms.mean(axis=0), 1)
        values = tops.mean(axis=0) / scale
        overall = stay_percentiles(stays)
        strays = np.hstack([(tops - values * bottoms) / scale, percentiles - overall])
        half_widths = stdtrit(batches - 1, 0.975) * np.sqrt((strays**2).sum(axis=0) / (batches - 1) / batches)
        half_widths[half_widths < 1e-12 * abs(np.append(values, overall))] = 0  # the same in every batch

        rare = possible & (np.mean((tops != 0) & (bottoms != 0), axis=0) < _LEAST_BATCHES_SEEN)
        rare[entries.index("revenue")] = False
        # Nor does a server that was never seen idle, or a regime that was never left, show that this can't happen.
        is_stuck = (half_widths[:size] == 0) & (values > 0.5) & np.isclose(values, values.round(), rtol=1e-12)
        shares = ["p_served"] * can_lose_users(model) + ["p_regime", "p_paid"] * (model.regimes > 1)
        for name in ("node_busy", "mean_busy", *shares):
            rare[entries.spans[name]] |= is_stuck[entries.spans[name]]
        # Seeing none of n doesn't show that there are none: the usual bound is 3 / n.
        least = 3 / max(tallies.offered.sum(), 1) * (rare & entries.is_probability[:size])
        half_widths[:size] = np.maximum(half_widths[:size], least)
        left = (departures(tallies).sum() - tallies.blocked.sum()) / batches
        thin = [name for name, percent in PERCENTILES.items() if left * (1 - percent / 100) < _LEAST_IN_TAIL]
        unresolved = [entries.names[index] for index in np.flatnonzero(rare & entries.is_listed)] + thin
        events = round(tallies.offered.sum() + tallies.stayed_away.sum())
        return cls(entries, np.append(values, overall), half_widths, unresolved, events)

    def __getitem__(self, name: str) -> Any:
        return self._pick(self._values, name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self[name]
        except InputError as error:
            raise AttributeError(str(error)) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._names()]

    def half_width(self, name: str) -> Any:
        """The true value lies within this of the estimate, 95 times in 100."""
        return self._pick(self._half_widths, name)

    def to_dict(self) -> dict[str, Any]:
        """All measures as plain numbers and lists, as `--json` prints them."""
        values, half_widths = (
            {name: np.asarray(self._pick(vector, name)).tolist() for name in self._names()}
            for vector in (self._values, self._half_widths)
        )
        return values | {"half_width": half_widths, "unresolved": self.unresolved, "events": self.events}

    def to_entries(self) -> dict[str, float]:
        """A number for every name, with lists taken apart: a row for a table."""
        listed = [*self._entries.is_listed, *[True] * len(PERCENTILES)]
        return dict(compress(zip([*self._entries.names, *PERCENTILES], self._values.tolist(), strict=True), listed))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimates) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        shown = (f"{name}={self[name]:.4g} ± {self.half_width(name):.2g}" for name in ("revenue", "p_loss", "time_p95"))
        return f"Estimates({', '.join(shown)}, ...)"

    def __str__(self) -> str:
        return "\n".join(
            f"{name:<20} {value:>11.5g} ± {self.half_width(name):<8.2g} {meaning(name)}"
            + " (too rare to tell)" * (name in self.unresolved)
            for name, value in self.to_entries().items()
            if not name.startswith("p_users")
        )

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"

    def _names(self) -> list[str]:
        return [*self._entries.listed, *PERCENTILES]

    def _pick(self, vector: Floats, name: str) -> Any:
        if percentile := _percentile_named(name):
            return float(vector[len(self._entries.names) + list(PERCENTILES).index(percentile)])
        place = self._entries.place(name)
        return vector[place] if isinstance(place, slice) else float(vector[place])


def entry_named(model: Model, name: str) -> str:
    """The tidy name of a single number among the estimates."""
    return _percentile_named(name) or Entries.of(model).names[Entries.of(model).index(name)]


def meaning(name: str) -> str:
    return f"Stay that {PERCENTILES[name]}% of admitted users are within" if name in PERCENTILES else meaning_of(name)


def stay_percentiles(stays: Floats) -> Floats:
    """Of the users who have left; 0 if none has."""
    known = stays[~np.isnan(stays)]
    return np.percentile(known, list(PERCENTILES.values())) if len(known) else np.zeros(len(PERCENTILES))


def _percentile_named(name: str) -> str | None:
    tidy = str(name).strip().lower()
    if tidy.startswith("time_p") and tidy not in PERCENTILES:
        raise InputError(f"There is no measure '{name}'. The percentiles are {', '.join(PERCENTILES)}.")
    return tidy if tidy in PERCENTILES else None
