"""The semi-open queueing network: K nodes, at most N users, L service regimes."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from html import escape
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import gth
from ..arrays import Flags, Floats, Integers, frozen
from ..errors import InputError, SoqnWarning
from .arrivals import FLOAT_ROUNDING, PRINTED_ROUNDING, Arrivals, ArrivalsSchema
from .costs import Costs
from .graph import reachable
from .schema import Array, Count, Schema, Text, require_nonnegative, require_shape, validate
from .switching import Switching, SwitchingSchema
from .value import Value

MOST_SERVERS, MOST_NODES = 10**9, 1000
_LABELS = ("name", "description", "time_unit", "node_names", "regime_names")
_PARTS = ("costs", "switching")  # the tables whose keys `replace` can change one at a time


class ModelSchema(Schema):
    capacity: Count
    service_rates: Array
    arrivals: Any
    routing: Array | None = None
    impatience: Array = np.zeros(())
    servers: Array = np.ones(())
    costs: Any = Costs()
    switching: Any = Switching()
    name: Text = ""
    description: Text = ""
    time_unit: Text = ""
    node_names: list[Text] | None = None
    regime_names: list[Text] | None = None

    @classmethod
    def remedy_for_missing(cls, key: str) -> str:
        if key == "arrivals":
            return "Add it, such as with rates = [a rate for each node]"
        return super().remedy_for_missing(key)

    @classmethod
    def remedy_for_unknown(cls, key: str) -> str:
        if key in (*SwitchingSchema.model_fields, "delay", "delays"):
            return "Delays belong in a table [switching], such as with up_delay = 75."
        return super().remedy_for_unknown(key)


class Model(Value):
    """A network, immutable and checked when built. The arguments are the keys of a model file.

    Whatever shape was given, `service_rates` and `servers` are L x K, `routing` is K x K,
    `impatience` has K entries and `costs.regime` has L. `time_unit` and the names are labels only.
    """

    capacity: int
    service_rates: Floats
    arrivals: Arrivals
    routing: Floats
    impatience: Floats
    servers: Integers
    costs: Costs
    switching: Switching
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
    ) -> None:
        arguments = locals()
        given = validate(ModelSchema, {key: arguments[key] for key in ModelSchema.model_fields}, "The model")
        if given.capacity < 1:
            raise InputError(f"capacity is {given.capacity}, but must be 1 or more.")
        if given.service_rates.ndim != 2:
            raise InputError(
                "service_rates must be a list of rows: a row for each regime, with a rate for each node. "
                "Two regimes of one node are [[1], [2]]; one regime of two nodes is [[1, 2]]."
            )
        require_nonnegative("service_rates", given.service_rates)
        regimes, nodes = given.service_rates.shape
        if nodes > MOST_NODES:
            raise InputError(f"service_rates has {nodes:,} nodes, and the limit is {MOST_NODES:,}. Check its rows.")
        require_shape("impatience", given.impatience, [(), (nodes,)], "one rate, or one for each node")
        require_nonnegative("impatience", given.impatience)
        self._set(
            capacity=given.capacity,
            service_rates=frozen(given.service_rates),
            arrivals=_arrivals(given.arrivals, nodes),
            routing=frozen(_routing(given.routing, nodes)),
            impatience=frozen(np.broadcast_to(given.impatience, nodes)),
            servers=frozen(_servers(given.servers, regimes, nodes), np.int64),
            costs=_costs(given.costs, regimes),
            switching=Switching._of(given.switching),
            name=given.name,
            description=given.description,
            time_unit=given.time_unit,
            node_names=_names("node", given.node_names, nodes),
            regime_names=_names("regime", given.regime_names, regimes),
        )
        self._check_that_users_can_leave()

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """From the keys of a model file, in any letter case."""
        return cls(**dict(validate(ModelSchema, table, "The model")))

    def to_dict(self) -> dict[str, Any]:
        labels = {key: getattr(self, key) for key in _LABELS if getattr(self, key)}
        return {
            **{key: list(label) if isinstance(label, tuple) else label for key, label in labels.items()},
            "capacity": self.capacity,
            "service_rates": self.service_rates.tolist(),
            "routing": self.routing.tolist(),
            "impatience": self.impatience.tolist(),
            "servers": self.servers.tolist(),
            "arrivals": self.arrivals.to_dict(),
            **{key: table for key in _PARTS if (table := getattr(self, key).to_dict())},
        }

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed. `costs={"switch": 1}` changes that price, and keeps the others."""
        table = self.to_dict()
        for part in _PARTS:
            if isinstance(given := changes.get(part), Mapping):
                changes[part] = table.get(part, {}) | {str(key).strip().lower(): new for key, new in given.items()}
        return self.from_dict(table | changes)

    def with_regimes(self, regimes: Sequence[int]) -> Self:
        """The model that keeps only these regimes (counted from 1), in this order."""
        if not len(regimes) or not all(regime in range(1, self.regimes + 1) for regime in regimes):
            raise InputError(f"Can't keep the regimes {list(regimes)}. Name some from 1 to {self.regimes}.")
        rows = [int(regime) - 1 for regime in regimes]
        return self.replace(
            service_rates=self.service_rates[rows],
            servers=self.servers[rows],
            costs=self.costs.replace(regime=self.costs.regime[rows]),
            regime_names=self.regime_names and [self.regime_names[row] for row in rows],
        )

    @property
    def nodes(self) -> int:
        return len(self.routing)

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
    def threshold_limit(self) -> int:
        """All thresholds lie below this."""
        return self.capacity

    @cached_property
    def exit_probabilities(self) -> Floats:
        """The chance to leave the network after service at each node."""
        rest = 1 - self.routing.sum(axis=1)
        return frozen(np.where(rest < FLOAT_ROUNDING, 0, rest))

    @cached_property
    def serving(self) -> Flags:
        """L x K: whether a node completes services in a regime."""
        return frozen((self.service_rates > 0) & (self.servers > 0), bool)

    @cached_property
    def visited(self) -> Flags:
        """Whether users can ever reach each node."""
        edges = (self.routing > 0) & np.any(self.serving.T, axis=1, keepdims=True)
        return frozen(reachable(edges, self.arrivals.rates > 0), bool)

    @cached_property
    def fingerprint(self) -> str:
        """Identifies all that shapes the Markov chain, which leaves out costs and labels."""
        idle = ("costs", *_LABELS, *["switching"] * (not self.has_delays))
        chain = {key: value for key, value in self.to_dict().items() if key not in idle}
        return hashlib.sha256(repr(sorted(chain.items())).encode()).hexdigest()

    def loads(self) -> Floats:
        """L x K: the work offered to each server if no user were lost. Infinite where a node is off."""
        offered = np.zeros(self.nodes)
        leaving = reachable(self.routing.T > 0, self.exit_probabilities > 0)
        inner = self.routing[np.ix_(leaving, leaving)]
        exits = self.exit_probabilities[leaving] + self.routing[np.ix_(leaving, ~leaving)].sum(axis=1)
        offered[leaving] = self.arrivals.rates[leaving] @ gth.occupation_times(inner, exits)
        offered[~leaving & self.visited] = np.inf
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
            lines.append(f"  {self.regime_label(row + 1)}: servers x rate {nodes}; cost {self.costs.regime[row]:g}")
        if self.has_delays:
            lines.append(f"  {self.switching.in_words(self.time_unit)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"

    def _check_that_users_can_leave(self) -> None:
        serving = self.serving[-1]
        all_give_up = (self.servers[-1] == 0) & (self.impatience > 0)
        way_out = serving & (self.exit_probabilities > 0) | all_give_up
        can_leave = reachable(((self.routing > 0) & serving[:, None]).T, way_out)
        trapped = np.flatnonzero(self.visited & ~can_leave)
        if not len(trapped):
            return
        switched_off = trapped[~serving[trapped]]
        if len(switched_off):
            raise InputError(
                f"Users can never leave {self.node_label(switched_off[0] + 1)}: the last regime switches it off. "
                "Give it a server and a positive rate in the last row of servers and service_rates."
            )
        raise InputError(
            f"Users can never leave {self.node_label(trapped[0] + 1)}: every route from it stays in the network. "
            f"Let routing row {trapped[0] + 1}, or that of a node it leads to, sum to less than 1."
        )


def require_known_keys(model: Model, known: str, reader: str) -> None:
    """Stops a separate statement of the rules from passing over a key that it was not written for.

    `known` lists keys between spaces, those of a table as in "costs.switch".
    """
    for key, value in model.to_dict().items():
        for name in [f"{key}.{inner}" for inner in value] if key in (*_PARTS, "arrivals") else [key]:
            if name not in (*_LABELS, *known.split()):
                raise InputError(f"{reader} doesn't know the model key {name}. Leave that key out.")


def _arrivals(given: Any, nodes: int) -> Arrivals:
    if not isinstance(given, Arrivals):
        return _arrivals(Arrivals(**dict(validate(ArrivalsSchema, given, "arrivals", "arrivals."))), nodes)
    if len(given.marked) != nodes:
        key = "arrivals.rates (or arrivals.marked)" if given.phases == 1 else "arrivals.marked"
        raise InputError(
            f"{key} has {len(given.marked)} entries, but service_rates has {nodes} nodes. "
            "Give one for each node, with zeros where no user enters."
        )
    return given


def _routing(routing: Floats | None, nodes: int) -> Floats:
    if routing is None:
        return np.zeros((nodes, nodes))
    require_shape("routing", routing, [(nodes, nodes)], "a row and a column for each node")
    require_nonnegative("routing", routing)
    for row, total in enumerate(routing.sum(axis=1)):
        problem = f"routing row {row + 1} sums to {total:.10g}"
        if total > 1 + PRINTED_ROUNDING + FLOAT_ROUNDING:
            raise InputError(f"{problem}. Its probabilities may sum to 1 at most; the rest leaves.")
        if total > 1 + FLOAT_ROUNDING:
            warnings.warn(f"{problem}. Taken as rounding, and scaled to 1.", SoqnWarning, stacklevel=3)
            routing[row] /= total
    return routing


def _servers(servers: Floats, regimes: int, nodes: int) -> Floats:
    reason = "the same everywhere, a count for each node, or a row for each regime"
    require_shape("servers", servers, [(), (nodes,), (regimes, nodes)], reason)
    require_nonnegative("servers", servers)
    for count in servers[(servers % 1 != 0) | (servers > MOST_SERVERS)][:1]:
        raise InputError(f"servers holds {count:g}. Write whole numbers, up to {MOST_SERVERS:,}.")
    return np.broadcast_to(servers, (regimes, nodes))


def _costs(given: Any, regimes: int) -> Costs:
    costs = Costs._of(given)
    require_shape("costs.regime", costs.regime, [(), (regimes,)], "one cost, or one for each regime")
    return costs.replace(regime=np.broadcast_to(costs.regime, regimes))


def _names(thing: str, names: list[str] | None, count: int) -> tuple[str, ...] | None:
    if names is not None and len(names) != count:
        raise InputError(f"{thing}_names has {len(names)} entries, but must have {count}: one for each {thing}.")
    return None if names is None else tuple(names)
