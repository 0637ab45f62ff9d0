"""Each measure as a long-run sum over events or occupancies, or as the ratio of two such sums."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .events import EVERYONE, OUTSIDE, Events, Kind, is_a, new_events
from .tables import Tables

NETWORK = -2  # as an origin: the users of all nodes count


class Sums(NamedTuple):
    """The long-run sums of a model, by name.

    A sum is the rate of its `events`, plus the rate of switches weighted by switches[regime before, regime after]. An
    occupancy is written as an event too: the mean number of users is the rate of something that each user does at
    rate 1. A measure in `divisors` is its own sum over the sum that is named there.
    """

    events: dict[str, list[Events]]
    switches: dict[str, Floats]
    divisors: dict[str, str]


def sums_of(tables: Tables) -> Sums:
    """The sums of all measures but the distribution of the number of users, which `Rewards` counts directly."""
    sums = Sums(defaultdict(list), {}, {})
    _add_occupancies(sums, tables)
    _add_flows(sums, tables)
    _add_switches(sums, tables)
    return sums


def _add_occupancies(sums: Sums, tables: Tables) -> None:
    """Add the mean numbers of users. Each is written as an event at rate 1 for every user that it counts."""
    model, modes = tables.model, tables.modes
    users = new_events(modes, 1.0, origin=NETWORK, reach=EVERYONE)
    sums.events["mean_users"].append(users)
    sums.events["mean_time"] += [users, new_events(modes, modes["queued"])]  # by Little's law
    sums.divisors["mean_time"] = "accepted"
    for node in np.flatnonzero(model.visited).tolist():
        servers = model.servers[modes["regime"], node]
        busy = new_events(modes, 1.0, origin=node, reach=servers)
        waiting = new_events(modes, 1.0, origin=node, skipped=servers, reach=EVERYONE)
        sums.events[f"node_users[{node + 1}]"] += [busy, waiting]
        for name, events in {"busy": busy, "waiting": waiting}.items():
            sums.events[f"node_{name}[{node + 1}]"].append(events)
            sums.events[f"mean_{name}"].append(events)
    for regime in range(model.regimes):
        in_effect = new_events(modes, modes["regime"] == regime)
        sums.events[f"p_regime[{regime + 1}]"] = sums.events[f"regime_duration[{regime + 1}]"] = [in_effect]
    for feature in tables.features:
        for name, values in feature.occupancies(modes).items():
            sums.events[name].append(new_events(modes, values))


def _add_flows(sums: Sums, tables: Tables) -> None:
    """Add the measures that count events, such as the throughput and the shares of users lost."""
    model = tables.model
    events = tables.events_at(model.visited)

    def add_share(name: str, chosen: Flags, node: int = OUTSIDE) -> None:
        """Add the chosen events as a share of all arrivals, or of those at one node.

        If the rate of arrivals is the same under every policy, it divides the rates here, and the share is no ratio.
        """
        counted = events[chosen]
        if model.has_varying_demand:
            sums.divisors[name] = "arrival_rate" if node == OUTSIDE else f"arrivals[{node + 1}]"
        else:
            counted["rate"] /= model.arrivals.rate if node == OUTSIDE else model.arrivals.rates[node] or 1
        sums.events[name].append(counted)

    served, arriving = is_a(events, Kind.SERVED), is_a(events, Kind.ARRIVAL)
    blocked, abandoned = is_a(events, Kind.REFUSED | Kind.LOST), is_a(events, Kind.GAVE_UP | Kind.LOST)
    lost = {"blocked": blocked, "abandoned": abandoned, "loss": blocked | abandoned}
    accepted, refused = is_a(events, Kind.ACCEPTED), is_a(events, Kind.REFUSED)
    past_room, past_orbit = is_a(events, Kind.PAST_ROOM), is_a(events, Kind.PAST_ORBIT)
    rates = {"throughput": served, "blocked_rate": blocked, "abandoned_rate": abandoned, "accepted": accepted}
    rates |= {"p_refused": refused, "attempts": accepted | refused, "past_room": past_room, "past_orbit": past_orbit}
    regime = tables.modes["regime"][events["mode"]]
    rates |= {f"regime_throughput[{number + 1}]": served & (regime == number) for number in range(model.regimes)}
    for name, chosen in rates.items():
        sums.events[name].append(events[chosen])
    sums.divisors["p_refused"] = "attempts"
    steady = new_events(tables.modes, model.arrivals.rate)
    sums.events["arrival_rate"].append(events[arriving] if model.has_varying_demand else steady)
    add_share("p_dropped", past_room | past_orbit)
    add_share("p_served", served)
    for name, chosen in lost.items():
        add_share(f"p_{name}", chosen)
    for node in range(model.nodes):
        here = events["node"] == node
        sums.events[f"node_throughput[{node + 1}]"].append(events[served & here])
        if model.has_varying_demand:
            sums.events[f"arrivals[{node + 1}]"].append(events[arriving & here])
        add_share(f"type_p_blocked[{node + 1}]", arriving & refused & here, node)
        for name, chosen in lost.items():
            add_share(f"node_p_{name}[{node + 1}]", chosen & here)


def _add_switches(sums: Sums, tables: Tables) -> None:
    before, after = np.indices((tables.model.regimes,) * 2)
    sums.switches["switch_rate"] = np.abs(after - before) * 1.0  # each band crossed counts
    sums.switches["net_rise"] = (after - before) * 1.0  # 0 in the long run, which makes it a check
    for band in range(1, tables.model.regimes):
        sums.switches[f"band_switch_rate[{band}]"] = ((before < band) != (after < band)) * 1.0
    for regime in range(tables.model.regimes):
        sums.switches[f"leaving[{regime + 1}]"] = ((before == regime) & (after != regime)) * 1.0
        sums.divisors[f"regime_duration[{regime + 1}]"] = f"leaving[{regime + 1}]"
