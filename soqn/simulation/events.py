"""The event loop.

Every user in the network holds a slot and has one event due: the end of its service, or of its
patience. A tournament tree over the slots gives the next. A node keeps its users in a ring, in order
of arrival: first those in service, then, from `frontier` on, those who wait. Slot `capacity + k` is
the ring's anchor at node k. Nodes and regimes count from 0.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..compiled import inlined, kernel
from .delays import cross_band, next_change, start_clock, take_effect
from .draws import exponential, start_stream, uniform, work

USER = np.dtype(
    [(name, np.float64) for name in ("due", "work", "since")]
    + [(name, np.int64) for name in ("arrival", "node", "before", "after", "in_service")]
    + [("stream", np.uint64)]
)
NODE = np.dtype(
    [(name, np.float64) for name in ("rate", "impatience", "scv")]
    + [(name, np.int64) for name in ("family", "servers", "anchor", "frontier", "users", "busy")]
)
_MOST_STEPS_TO_LEAVE = 10_000  # for each user: with no more arrivals, a low regime may keep some circling for ever


class Rules(NamedTuple):
    """`routes` holds the running sums of the routing rows. `delays` are those of a switch up and down.

    They are Erlang with `stages` stages, or fixed if that is 0.
    """

    capacity: int
    rates: Floats
    servers: Integers
    routes: Floats
    lower: Integers
    upper: Integers
    delays: tuple[float, float]
    stages: int
    pays_for_starting: bool


class Tallies(NamedTuple):
    """A row for each batch. The first five are integrals over time, and the others are counts."""

    in_regime: Floats
    paid: Floats
    at_level: Floats
    users: Floats
    busy: Floats
    offered: Floats
    blocked: Floats
    abandoned: Floats
    served: Floats
    switches: Floats  # the bands crossed
    regimes_left: Floats


@kernel
def run_events(
    rules: Rules, nodes: Any, times: Floats, entries: Integers, starts: Integers, key: np.uint64, tallies: Tallies
) -> Floats:
    """From an empty network until the last arrival. Batch b begins with the arrival `starts[b]`.

    If the tallies have a further row, the run goes on into it until the users left inside have gone.
    Returns each arrival's stay: NaN if it was refused, or is still there.
    """
    capacity, rates, servers, routes, lower, upper = rules[:6]
    in_regime, paid, at_level, node_users, node_busy, offered, blocked, abandoned, served, switches, left = tallies
    users: Any = np.zeros(capacity + len(nodes), USER)
    for slot in range(len(users)):
        users[slot].due = np.inf
    tree = np.arange(-capacity, capacity)
    for match in range(capacity - 1, 0, -1):
        tree[match] = tree[2 * match]
    for k, node in enumerate(nodes):
        node.anchor = node.frontier = users[capacity + k].before = users[capacity + k].after = capacity + k
        node.rate, node.servers = rates[0, k], servers[0, k]
    slots = np.arange(capacity)  # those from `present` on are free
    stays = np.full(len(times), np.nan)
    clock = start_clock(len(rates), key)
    switch_due = np.inf
    now, present, regime, ordered, batch, arrival = 0.0, 0, 0, 0, 0, 0
    steps_left = _MOST_STEPS_TO_LEAVE * capacity * (len(switches) > len(starts))

    while True:
        slot = tree[1]
        user = users[slot]
        moment = min(switch_due, user.due)
        if arrival < len(times):
            moment = min(moment, times[arrival])
        elif steps_left and present and moment < np.inf:
            steps_left, batch = steps_left - 1, len(starts)
        else:
            break
        elapsed, now = moment - now, moment
        in_regime[batch, regime] += elapsed
        paid[batch, max(regime, ordered * rules.pays_for_starting)] += elapsed
        at_level[batch, present] += elapsed
        for k in range(len(nodes)):
            node_users[batch, k] += elapsed * nodes[k].users
            node_busy[batch, k] += elapsed * nodes[k].busy

        if moment == switch_due:
            before, regime = regime, take_effect(clock, rules.delays, rules.stages, regime, ordered)
            switch_due = next_change(clock, rules.delays, rules.stages, regime, ordered, now)
            if regime != before:
                switches[batch] += abs(regime - before)
                left[batch, before] += 1
                for k in range(len(nodes)):
                    _change_service(users, tree, nodes[k], rates[regime, k], servers[regime, k], now)
            continue

        if moment == user.due:
            k, target = user.node, len(nodes)
            if user.in_service:
                point, target = uniform(user), 0
                while target < len(nodes) and routes[k, target] < point:
                    target += 1
                served[batch, k] += target == len(nodes)
            else:
                abandoned[batch, k] += 1
            _leave(users, nodes[k], slot)
            _start_services(users, tree, nodes[k], now)
            if target == len(nodes):
                stays[user.arrival] = now - times[user.arrival]
                _schedule(users, tree, slot, np.inf)
                present -= 1
                slots[present] = slot
                if ordered > 0 and present == lower[ordered - 1]:
                    ordered -= 1
                    cross_band(clock, rules.stages, ordered, now)
                    switch_due = next_change(clock, rules.delays, rules.stages, regime, ordered, now)
                continue
        else:
            if batch + 1 < len(starts) and arrival == starts[batch + 1]:
                batch += 1
            target = entries[arrival]
            offered[batch, target] += 1
            arrival += 1
            if present == capacity:
                blocked[batch, target] += 1
                continue
            slot = slots[present]
            users[slot].arrival = arrival - 1
            start_stream(users[slot], key, arrival)
            present += 1
            if ordered < len(upper) and present > upper[ordered]:
                cross_band(clock, rules.stages, ordered, now)
                ordered += 1
                switch_due = next_change(clock, rules.delays, rules.stages, regime, ordered, now)
        users[slot].node = target
        _join(users, tree, nodes[target], slot, now)
    return stays


@inlined
def _schedule(users: Any, tree: Integers, slot: int, due: float) -> None:
    users[slot].due = due
    match = (slot + len(tree) // 2) // 2
    while match:
        left, right = tree[2 * match], tree[2 * match + 1]
        tree[match] = left if users[left].due <= users[right].due else right
        match //= 2


@kernel
def _join(users: Any, tree: Integers, node: Any, slot: int, now: float) -> None:
    user, anchor = users[slot], users[node.anchor]
    user.before, user.after = anchor.before, node.anchor
    users[anchor.before].after = slot
    anchor.before = slot
    node.users += 1
    user.work, user.in_service = work(user, node.family, node.scv), 0
    patience = exponential(user) / node.impatience  # drawn even if unused, so that streams stay in step
    if node.frontier == node.anchor:
        node.frontier = slot
    if node.busy < node.servers:
        _start_services(users, tree, node, now)
    else:
        _schedule(users, tree, slot, now + patience)


@inlined
def _leave(users: Any, node: Any, slot: int) -> None:
    user = users[slot]
    if node.frontier == slot:
        node.frontier = user.after
    users[user.before].after, users[user.after].before = user.after, user.before
    node.users -= 1
    node.busy -= user.in_service


@kernel
def _start_services(users: Any, tree: Integers, node: Any, now: float) -> None:
    while node.busy < node.servers and node.frontier != node.anchor:
        user = users[node.frontier]
        user.in_service, user.since = 1, now
        _schedule(users, tree, node.frontier, now + user.work / node.rate if node.rate else np.inf)
        node.busy += 1
        node.frontier = user.after


@kernel
def _change_service(users: Any, tree: Integers, node: Any, rate: float, servers: int, now: float) -> None:
    """Users keep the work that they have left. Those who lose their server are the first to wait."""
    slot = users[node.anchor].after
    for place in range(node.busy):
        user = users[slot]
        user.work = max(user.work - (now - user.since) * node.rate, 0)
        if place >= servers:
            user.in_service = 0
            _schedule(users, tree, slot, now + exponential(user) / node.impatience)
        slot = user.after
    node.rate, node.servers, node.busy, node.frontier = rate, servers, 0, users[node.anchor].after
    _start_services(users, tree, node, now)
