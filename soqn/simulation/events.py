"""The event loop.

Each event but a switch moves one user from a source to a target. These are the nodes from 0 to K - 1, and after them
the waiting room, the orbit and the world beyond. Thresholds count the users up to the room.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Integers
from ..compiled import inlined, kernel
from .delays import cross_band, next_change, start_clock, take_effect
from .draws import COXIAN, start_stream, uniform
from .queues import change_regime, empty_queues, is_stalled, join, leave, schedule, start_next_stage, start_services
from .records import Outside, Rules, Tallies, Times

FINISHED, OUT_OF_SLOTS, OUT_OF_RETRIES = range(3)
_MOST_STEPS_TO_LEAVE = 10_000  # for each user: with no more arrivals, a low regime may keep some circling for ever
_ROUNDING = 1e-15  # of the clock, relative to its reading
_STREAMS_A_VISIT = 2**40  # more than there can be arrivals


@kernel
def run_events(
    rules: Rules,
    outside: Outside,
    nodes: Any,
    times: Floats,
    entries: Integers,
    starts: Integers,
    key: np.uint64,
    tallies: Tallies,
    most_users: int,
    most_retries: int,
    stop: Any,
) -> tuple[int, Times]:
    """From an empty network until the last arrival. Batch b begins with the arrival `starts[b]`.

    If the tallies have a further row, the run goes on into it until the users left have gone. Returns how the run
    ended, and the users' times. Another thread ends it early by setting `stop[0]`.
    """
    capacity, lower, upper = rules.capacity, rules.lower, rules.upper
    room, orbit, beyond = len(nodes) - 2, len(nodes) - 1, len(nodes)
    users, tree = empty_queues(nodes, most_users)
    slots = np.arange(most_users)  # those from `taken` on are free
    waits, stays = np.full(len(times), np.nan), np.full(len(times), np.nan)
    clock = start_clock(len(rules.rates), key)
    now, switch_due, regime, ordered = 0.0, np.inf, 0, 0
    counted, taken, batch, arrival, attempts, retries, steps_to_leave = 0, 0, 0, 0, 0, 0, 0

    while not stop[0]:
        slot = tree[1]
        user = users[slot]
        moment = min(switch_due, user.due)
        if arrival < len(times):
            moment = min(moment, times[arrival])
        else:
            if batch < len(starts) < len(tallies.paid):
                batch, steps_to_leave = len(starts), _MOST_STEPS_TO_LEAVE * max(capacity, taken)
            if not (steps_to_leave and taken and moment < np.inf):
                break
            if user.node != orbit or is_stalled(nodes[:orbit]):  # retries may be many for each step of the network
                steps_to_leave -= 1
        elapsed, now = moment - now, moment
        tallies.in_regime[batch, regime] += elapsed
        tallies.paid[batch, max(regime, ordered * rules.pays_for_starting)] += elapsed
        tallies.at_level[batch, min(counted, capacity)] += elapsed
        for k in range(room):
            tallies.users[batch, k] += elapsed * nodes[k].users
            tallies.busy[batch, k] += elapsed * nodes[k].busy
        if taken > min(counted, capacity):
            tallies.outside[batch, 0] += elapsed * nodes[room].users
            tallies.outside[batch, 1] += elapsed * nodes[orbit].users

        if moment == switch_due:
            before, regime = regime, take_effect(clock, rules.delays, rules.stages, regime, ordered)
            switch_due = next_change(clock, rules.delays, rules.stages, regime, ordered, now)
            if regime != before:
                _switch(rules, users, tree, nodes, tallies, batch, before, regime, now)
            continue

        is_full, has_orbit_place = counted == capacity + outside.room_size, nodes[orbit].users < outside.orbit_size
        source, target = user.node if moment == user.due else beyond, beyond
        if source == beyond:  # an arrival
            if batch + 1 < len(starts) and arrival == starts[batch + 1]:
                batch += 1
            entry, newcomer = entries[arrival], users[-1]
            arrival += 1
            start_stream(newcomer, ~key, arrival)
            if not _happens(newcomer, rules.demand[regime]):
                tallies.stayed_away[batch] += 1
                continue
            tallies.offered[batch, entry] += 1
            target = entry if counted < capacity else room
            if is_full:
                tallies.refused[batch, entry] += 1
                target, attempts = orbit, attempts + 1
                if not (has_orbit_place and _happens(newcomer, outside.join)):
                    tallies.blocked[batch, entry] += 1
                    continue
            if taken == most_users:
                return OUT_OF_SLOTS, Times(waits, stays)
            slot, taken = slots[taken], taken + 1
            user = users[slot]
            user.arrival, user.visits, user.stream = arrival, 0, newcomer.stream
        elif user.in_service:  # the end of a service, or of a stage
            node = nodes[source]
            if node.family == COXIAN and start_next_stage(users, tree, node, slot, rules.stage_rates, rules.onward):
                continue
            point, target = uniform(user), 0
            while target < room and rules.routes[regime * room + source, target] < point:
                target += 1
            if target == room:
                tallies.served[batch, regime, source] += 1
                target = beyond
        elif source == orbit and _happens(user, outside.retry_share):  # a retry
            retries += 1
            if retries > most_retries:
                return OUT_OF_RETRIES, Times(waits, stays)
            tallies.retries[batch, int(is_full)] += 1
            if not is_full:
                target = _draw_entry(user, outside.orbit_entry) if counted < capacity else room
                if attempts + len(times) - arrival >= len(stays):
                    more = np.full(len(stays) // 2 + 1, np.nan)
                    waits, stays = np.concatenate((waits, more)), np.concatenate((stays, more))
            elif _happens(user, outside.persist):
                target = orbit
            else:
                tallies.blocked[batch, _draw_entry(user, outside.orbit_entry)] += 1
        elif source != orbit and has_orbit_place and _happens(user, outside.join_after_abandoning):
            target = orbit
        elif source < room:
            tallies.abandoned[batch, source] += 1
        else:
            tallies.abandoned_outside[batch] += 1

        if source != beyond:
            leave(users, nodes[source], slot)
            start_services(users, tree, nodes[source], now)
        if target <= room < source:  # an attempt is accepted
            user.attempt, user.accepted, user.started = attempts, now, np.inf
            attempts, counted = attempts + 1, counted + 1
            if ordered < len(upper) and counted > upper[ordered]:
                cross_band(clock, rules.stages, ordered, now)
                ordered += 1
                switch_due = next_change(clock, rules.delays, rules.stages, regime, ordered, now)
        elif source <= room < target:  # a stay ends
            waits[user.attempt], stays[user.attempt] = _time_to_start(user), now - user.accepted
            counted -= 1
            if ordered > 0 and counted == lower[ordered - 1]:
                ordered -= 1
                cross_band(clock, rules.stages, ordered, now)
                switch_due = next_change(clock, rules.delays, rules.stages, regime, ordered, now)
            if source < room and nodes[room].users:
                _admit_first_of_room(users, tree, nodes, outside.room_entry, key, now)
        if target == beyond:
            schedule(users, tree, slot, np.inf)
            taken -= 1
            slots[taken] = slot
        else:
            if target < room <= source:
                _start_visit(user, key)
            user.node = target
            join(users, tree, nodes[target], slot, now)
    _note_those_left(users, nodes, waits, len(starts) < len(tallies.paid))
    return FINISHED, Times(waits[:attempts], stays[:attempts])


@inlined
def _time_to_start(user: Any) -> float:
    """A log with fixed service times can have a server come free at an arrival, but for rounding. That is no wait."""
    wait = user.started - user.accepted
    return float(wait if wait > _ROUNDING * user.accepted else 0.0)


@kernel
def _note_those_left(users: Any, nodes: Any, waits: Floats, are_held_for_good: bool) -> None:
    for node in nodes[:-1]:
        user = users[node.anchor]
        for _ in range(node.users):
            user = users[user.after]
            if are_held_for_good or user.started < np.inf:
                waits[user.attempt] = _time_to_start(user)


@inlined
def _happens(user: Any, chance: float) -> bool:
    return chance == 1 or (chance > 0 and uniform(user) < chance)


@kernel
def _draw_entry(user: Any, running_sums: Floats) -> int:
    return int(np.searchsorted(running_sums, uniform(user)))


@inlined
def _start_visit(user: Any, key: np.uint64) -> None:
    """A user's draws in the network don't depend on what it met outside, so that all policies see the same work."""
    start_stream(user, key, user.arrival + user.visits * _STREAMS_A_VISIT)
    user.visits += 1


@kernel
def _admit_first_of_room(users: Any, tree: Integers, nodes: Any, entry: Floats, key: np.uint64, now: float) -> None:
    room = nodes[-2]
    slot = room.frontier
    leave(users, room, slot)
    user = users[slot]
    user.node = _draw_entry(user, entry)
    _start_visit(user, key)
    join(users, tree, nodes[user.node], slot, now)


@inlined
def _switch(
    rules: Rules, users: Any, tree: Integers, nodes: Any, tallies: Tallies, batch: int, old: int, new: int, now: float
) -> None:
    for band in range(old, new):
        tallies.rises[batch, band] += 1
    for band in range(new, old):
        tallies.falls[batch, band] += 1
    tallies.regimes_left[batch, old] += 1
    for k in range(len(nodes) - 2):
        change_regime(users, tree, nodes[k], rules.rates[new, k], rules.servers[new, k], rules.impatience[new, k], now)
