"""The semi-open queueing network: K nodes, at most N users, L service regimes."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from html import escape
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats, Integers, frozen
from ..errors import InputError
from . import checks, traffic
from .arrivals import FLOAT_ROUNDING, POISSON_GAPS, Arrivals
from .costs import Costs
from .keys import LABELS, TABLES, ModelSchema
from .outside import Orbit, WaitingRoom
from .parameters import Parameter, names_a_parameter, refuse_overlaps, with_values
from .reshaping import reshaped
from .schema import parse_number, validate
from .service import Service, ServiceShape, as_written, parse_services, service_in_words, shape_of
from .switching import Switching
from .value import Value


class Model(Value):
    """A network, immutable and checked when built. The arguments are the keys of a model file.

    Whatever shape was given, `service_rates` and `servers` are L x K, `service` has K entries and `costs.regime` has L.
    `routing` is K x K and `impatience` has K entries, unless they differ between regimes; `routing_by_regime` and
    `impatience_by_regime` always start with an axis of L. `time_unit` and the names are labels only.
    """

    capacity: int
    service_rates: Floats
    arrivals: Arrivals
    routing: Floats
    impatience: Floats
    servers: Integers
    service: tuple[Service, ...]
    costs: Costs
    switching: Switching
    waiting_room: WaitingRoom | None
    orbit: Orbit | None
    name: str
    description: str
    time_unit: str
    node_names: tuple[str, ...] | None
    regime_names: tuple[str, ...] | None

    def __init__(
        self,
        *,
        capacity: int,
        service_rates: ArrayLike,
        arrivals: Arrivals | Mapping[str, Any],
        routing: ArrayLike | None = None,
        impatience: ArrayLike = 0,
        servers: ArrayLike = 1,
        costs: Costs | Mapping[str, Any] | None = None,
        name: str = "",
        description: str = "",
        time_unit: str = "",
        node_names: Sequence[str] | None = None,
        regime_names: Sequence[str] | None = None,
        switching: Switching | Mapping[str, Any] | None = None,
        waiting_room: WaitingRoom | Mapping[str, Any] | None = None,
        orbit: Orbit | Mapping[str, Any] | None = None,
        service: str | Mapping[str, Any] | Sequence[Any] = "exponential",
    ) -> None:
        arguments = locals()
        given = validate(ModelSchema, {key: arguments[key] for key in ModelSchema.model_fields}, "The model")
        if given.capacity < 1:
            raise InputError(f"capacity is {given.capacity}, but must be 1 or more.")
        regimes, nodes = checks.service_rates(given.service_rates).shape
        self._set(
            capacity=given.capacity,
            service_rates=frozen(given.service_rates),
            impatience=frozen(checks.impatience(given.impatience, regimes, nodes)),
            arrivals=checks.arrivals(given.arrivals, regimes, nodes),
            routing=frozen(checks.routing(given.routing, regimes, nodes)),
            servers=frozen(checks.servers(given.servers, regimes, nodes), np.int64),
            service=parse_services(given.service, nodes),
            costs=Costs._of(given.costs)._fitted(regimes, nodes),
            switching=Switching._of(given.switching),
            waiting_room=checks.outside(WaitingRoom, given.waiting_room, nodes),
            orbit=checks.outside(Orbit, given.orbit, nodes),
            name=given.name,
            description=given.description,
            time_unit=given.time_unit,
            node_names=checks.names("node", given.node_names, nodes),
            regime_names=checks.names("regime", given.regime_names, regimes),
        )
        traffic.require_way_out(self)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """From the keys of a model file, in any letter case."""
        return cls(**dict(validate(ModelSchema, table, "The model")))

    def to_dict(self) -> dict[str, Any]:
        labels = {key: getattr(self, key) for key in LABELS if getattr(self, key)}
        parts, service = {key: getattr(self, key) for key in TABLES}, as_written(self.service)
        return {
            **{key: list(label) if isinstance(label, tuple) else label for key, label in labels.items()},
            "capacity": self.capacity,
            **{key: getattr(self, key).tolist() for key in ("service_rates", "routing", "impatience", "servers")},
            **({} if service == "exponential" else {"service": service}),
            **{key: table for key, part in parts.items() if part is not None and (table := part.to_dict())},
        }

    def replace(self, keys: Mapping[str, Any] | None = None, /, **changes: Any) -> Self:
        """A copy with some keys changed. `costs={"switch": 1}` changes that price, and keeps the others.

        The names of a sweep work too, such as `load=1.2`. Those that are no Python names go in a dict:

        >>> import soqn
        >>> model = soqn.load("paper").replace({"service_rates[3,1]": 5, "costs.switch": 1}, capacity=30)
        >>> model.replace(service_rates=[[1, 1, 1], [4, 4, 4]], costs={"regime": [1, 6]}).regimes
        2

        With another number of regimes or nodes, keys that were the same in all of them keep their value.
        None removes a key or a table. New matrices of arrivals keep only the `demand` of the old flow. New `rates`
        also keep its `scv` and `lag1_correlation`, if it was given by these.
        """
        if not isinstance(keys, Mapping | None):
            raise InputError(f"replace got {keys!r:.60}. Name each key, as in replace(capacity=30).")
        whole, numbers = _whole_keys_and_numbers({**(keys or {}), **changes})
        table = reshaped(self.to_dict(), whole, numbers)
        for part in TABLES:
            if isinstance(new := whole.get(part), Mapping):
                kept = table.get(part, {})
                if part == "arrivals":
                    kept = {key: kept.get(key, value) for key, value in self.arrivals._kept_beside(new).items()}
                whole[part] = kept | new
        model = self.from_dict(table | whole)
        setting = {Parameter(name, model): value for name, value in numbers.items()}
        refuse_overlaps(list(setting))
        return self.from_dict(with_values(model, setting)) if setting else model

    def with_regimes(self, regimes: Sequence[int]) -> Self:
        """The model that keeps only these regimes (counted from 1), in this order.

        Where switches are priced by band, a new band costs the sum of the old ones that it spans.
        """
        if not len(regimes) or not all(regime in range(1, self.regimes + 1) for regime in regimes):
            raise InputError(f"Can't keep the regimes {list(regimes)}. Name some from 1 to {self.regimes}.")
        rows = [int(regime) - 1 for regime in regimes]
        return self.replace(
            service_rates=self.service_rates[rows],
            servers=self.servers[rows],
            routing=self.routing_by_regime[rows],
            impatience=self.impatience_by_regime[rows],
            arrivals={"demand": self.demand[rows]},
            costs=self.costs._of_regimes(rows),
            regime_names=self.regime_names and [self.regime_names[row] for row in rows],
        )

    @property
    def nodes(self) -> int:
        return len(self.service_rates[0])

    @property
    def regimes(self) -> int:
        return len(self.service_rates)

    @property
    def has_delays(self) -> bool:
        """Whether a switch takes time. A model with one regime never switches."""
        return self.regimes > 1 and not self.switching.is_instant

    @property
    def pays_for_starting(self) -> bool:
        """Whether a regime is ever paid for before it is in effect."""
        return self.has_delays and self.switching.pay_while_starting and self.switching.up_delay > 0

    @property
    def has_varying_demand(self) -> bool:
        """Whether some arrivals stay away in some regime."""
        return self.arrivals.demand is not None

    @property
    def threshold_limit(self) -> int:
        """All thresholds lie below this: the capacity, and the places of the waiting room that thresholds see."""
        if (room := self.waiting_room) is None:
            return self.capacity
        if math.isfinite(room.size):
            return self.capacity + int(room.size)
        return self.capacity + (self.capacity if room.watched is None else room.watched)

    @cached_property
    def demand(self) -> Floats:
        """The share of arrivals who come at all in each regime."""
        return frozen(np.ones(self.regimes)) if self.arrivals.demand is None else self.arrivals.demand

    @cached_property
    def room_entry(self) -> Floats:
        """The share of the users from the waiting room who enter at each node."""
        return self._entry_from(self.waiting_room)

    @cached_property
    def orbit_entry(self) -> Floats:
        """The share of retries that enter at each node."""
        return self._entry_from(self.orbit)

    @cached_property
    def service_shapes(self) -> tuple[ServiceShape, ...]:
        """For each node, the `rates` of its stages at a mean service time of 1, and the chances to go `onward`."""
        return tuple(map(shape_of, self.service))

    @cached_property
    def impatience_by_regime(self) -> Floats:
        """L x K: the rate at which each waiting user gives up."""
        return frozen(np.broadcast_to(self.impatience, self.servers.shape))

    @cached_property
    def routing_by_regime(self) -> Floats:
        """L x K x K: the routing matrix of each regime."""
        return np.broadcast_to(self.routing, (self.regimes, self.nodes, self.nodes))

    @cached_property
    def exit_probabilities(self) -> Floats:
        """The chance to leave the network after service at each node. It is L x K if the routing is by regime."""
        rest = 1 - self.routing.sum(axis=-1)
        return frozen(np.where(rest < FLOAT_ROUNDING, 0, rest))

    @cached_property
    def exits_by_regime(self) -> Floats:
        """L x K: the chance to leave the network after service."""
        return frozen(np.broadcast_to(self.exit_probabilities, self.servers.shape))

    @cached_property
    def serving(self) -> Flags:
        """L x K: whether a node completes services in a regime."""
        return frozen((self.service_rates > 0) & (self.servers > 0), bool)

    @cached_property
    def visited(self) -> Flags:
        """Whether users can ever reach each node."""
        return frozen(traffic.visited_nodes(self), bool)

    @cached_property
    def fingerprint(self) -> str:
        """Identifies all that shapes the Markov chain, which leaves out costs and labels."""
        idle = ("costs", *LABELS, *["switching"] * (not self.has_delays))
        chain = {key: value for key, value in self.to_dict().items() if key not in idle}
        return hashlib.sha256(repr(sorted(chain.items())).encode()).hexdigest()

    def loads(self) -> Floats:
        """L x K: the work offered to each server if no user were lost. Infinite where a node is off."""
        differs = self.routing.ndim == 3 or self.has_varying_demand
        offered = np.array([traffic.offered_visits(self, regime) for regime in range(self.regimes if differs else 1)])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(offered > 0, offered / (self.service_rates * self.servers), 0.0)

    def node_label(self, node: int) -> str:
        """Such as "node 2" or "node 2 (packing)"."""
        return f"node {node}" + (f" ({self.node_names[node - 1]})" if self.node_names else "")

    def regime_label(self, regime: int) -> str:
        """Such as "regime 3" or "regime 3 (peak)"."""
        return f"regime {regime}" + (f" ({self.regime_names[regime - 1]})" if self.regime_names else "")

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: K={self.nodes} nodes, N={self.capacity} users, L={self.regimes} regimes, "
            f"V={self.arrivals.phases} phases, arrival rate {self.arrivals.rate:.6g}>"
        )

    def __str__(self) -> str:
        lines = [repr(self)[1:-1]]
        for row, rates in enumerate(self.service_rates):
            nodes = ", ".join(f"{count} x {rate:g}" for count, rate in zip(self.servers[row], rates, strict=True))
            notes = [f"servers x rate {nodes}", f"cost {self.costs.regime[row]:g}"]
            if self.has_varying_demand:
                notes.append(f"demand {self.demand[row]:g}")
            if self.impatience.ndim == 2:
                notes.append(f"impatience {', '.join(f'{rate:g}' for rate in self.impatience[row])}")
            lines.append(f"  {self.regime_label(row + 1)}: {'; '.join(notes)}")
        if self.routing.ndim == 3:
            lines.append("  The routing depends on the regime.")
        if set(self.service) != {"exponential"}:
            lines.append(f"  Service times: {', '.join(map(service_in_words, self.service))}.")
        if self.has_delays:
            lines.append(f"  {self.switching.in_words(self.time_unit)}")
        lines += [f"  {part.in_words()}" for part in (self.waiting_room, self.orbit) if part is not None]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"

    def _entry_from(self, part: WaitingRoom | Orbit | None) -> Floats:
        weights = self.arrivals.rates if part is None or part.entry is None else part.entry
        return frozen(weights / weights.sum())


def _whole_keys_and_numbers(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
    """Parts the changes into keys and tables of the model's file, and single numbers by the names of a sweep."""
    whole: dict[str, Any] = {}
    numbers: dict[str, float] = {}
    for given, value in changes.items():
        name = str(given).strip().lower()
        part, _, key = name.partition(".")
        is_number = isinstance(value, Real) and not isinstance(value, bool) and abs(value) != math.inf
        if part in TABLES and key in TABLES[part].model_fields and not is_number:
            name, value = part, {key: value}  # a list, a text, a flag or None takes the place of the whole key
        if name in ("regimes", "nodes"):
            raise InputError(
                f"The number of {name} follows from service_rates, which has a row for each regime and a column for "
                "each node. Give new service_rates, or keep some of the regimes, as in with_regimes([1, 3])."
            )
        if names_a_parameter(name):
            try:
                numbers[name] = parse_number(value)
            except ValueError as error:
                raise InputError(f"{name} {error}.") from None
        elif name in TABLES and isinstance(value, Mapping):
            before = whole[name] if isinstance(whole.get(name), Mapping) else {}
            whole[name] = before | {str(key).strip().lower(): entry for key, entry in value.items()}
        else:
            whole[name] = value
    return whole, numbers


def require_known_keys(model: Model, known: str, reader: str) -> None:
    """Stops a separate statement of the rules from passing over a key that it was not written for.

    `known` lists keys between spaces, those of a table as in "costs.switch". The statistics of the gaps need no
    rule of their own, since every reader takes the matrices that they give.
    """
    harmless = (*LABELS, *(f"arrivals.{key}" for key in POISSON_GAPS))
    for key, value in model.to_dict().items():
        for name in [f"{key}.{inner}" for inner in value] if key in TABLES else [key]:
            if name not in (*harmless, *known.split()):
                raise InputError(f"{reader} doesn't know the model key {name}. Leave that key out.")
