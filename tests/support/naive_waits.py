"""Waits and stays by following one marked user, sharing no code with soqn. The moves are those of `naive`.

Each node has one line, whose first users are in service, sorted by stage with the latest first. A state of `naive` thus
says who stands where in every line, but for the marked user, whose spot is (node or ROOM, users ahead in that line).
"""

from collections import defaultdict
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import expm_multiply, spsolve

from . import naive
from .naive import ROOM, WAITING

STARTED, GONE = "started", "gone"  # how a wait or a stay can end
ME, OTHER = "me", "other"


def lines_of(model, state, spot):
    """Each line as a list of (user, group), where a group is ROOM, WAITING or the number of a stage."""
    groups = {ROOM: [ROOM] * state.outside}
    for node, (count, later) in enumerate(zip(state.counts, state.stages, strict=True)):
        busy = min(count, model.servers[state.line[-1], node])
        stages = [stage for stage, users in enumerate((busy - sum(later), *later)) for _ in range(users)]
        groups[node] = stages[::-1] + [WAITING] * (count - busy)
    return {
        name: [(ME if (name, place) == spot else OTHER, group) for place, group in enumerate(line)]
        for name, line in groups.items()
    }


def spots_after(lines, move):
    """The marked user's spot after the move, or None if it has left: once for each user who may be the one to move.

    A switch reorders nobody, since those who lose their servers are at the back of the users in service.
    """
    source = ROOM if move.mover == ROOM else move.node
    movers = [place for place, (_, group) in enumerate(lines[source]) if group == move.mover]
    for place in [None] if move.mover is None else movers:
        after = {name: [user for user, _ in line] for name, line in lines.items()}
        user = OTHER if place is None else after[source].pop(place)
        if move.what == "advanced":
            after[source].insert(sum(group != WAITING and group > move.mover for _, group in lines[source]), user)
        elif move.what == "routed" or move.what.endswith("admitted"):
            after[move.joins].append(user)
        elif move.joins is not None:
            after[move.joins].append(after[ROOM].pop(0))
        yield next(((name, line.index(ME)) for name, line in after.items() if ME in line), None)


class Passage:
    """The time until a chain reaches STARTED or GONE, its states 0 and 1. `steps(state)` gives (next state, rate)."""

    def __init__(self, start, steps):
        states = [STARTED, GONE, *(state for state in start if state not in (STARTED, GONE))]
        index, rates = {state: place for place, state in enumerate(states)}, defaultdict(float)
        for state in states:  # the list grows as states are found
            for after, rate in steps(state) if index[state] > 1 else ():
                if after not in index:
                    index[after] = len(states)
                    states.append(after)
                if after != state:
                    rates[index[state], index[after]] += rate
                    rates[index[state], index[state]] -= rate
        places = np.array(list(rates), dtype=int).reshape(-1, 2).T
        self.generator = sparse.csr_array((list(rates.values()), tuple(places)), shape=(len(states),) * 2, dtype=float)
        self.start = np.array([start.get(state, 0.0) for state in states])
        self.p_positive = self.start[2:].sum()

    @cached_property
    def mean(self):
        if not self.p_positive:
            return 0.0
        return self.start[2:] @ spsolve(-self.generator[2:, 2:], np.ones(len(self.start) - 2))

    def later(self, chances, time):
        return expm_multiply(self.generator.T * time, chances)

    def percentile(self, percent):
        def excess(chances):
            """P(X <= t) - percent / 100, from the smaller of the two sides, which rounding harms less."""
            return chances[:2].sum() - percent / 100 if percent < 50 else (100 - percent) / 100 - chances[2:].sum()

        if excess(self.start) >= 0:
            return 0.0
        time, chances, step = 0.0, self.start, self.mean / self.p_positive / 4
        while excess(ahead := self.later(chances, step)) < 0:
            time, chances = time + step, ahead
        return time + brentq(lambda more: excess(self.later(chances, more)), 0, step, xtol=1e-300, rtol=1e-12)


class Waits:
    def __init__(self, model, thresholds):
        self.model = model
        self.moves = cache(lambda state: [move for move in naive.moves(model, thresholds, state) if move.rate > 0])
        self.entering, refused = defaultdict(float), 0.0  # the flow of accepted attempts into each (state, spot)
        for state, probability in naive.distribution(model, thresholds).items():
            for move in self.moves(state) if probability else ():
                if move.what.endswith("admitted"):
                    ahead = state.outside if move.joins == ROOM else state.counts[move.joins]
                    self.entering[move.after, (move.joins, ahead)] += probability * move.rate
                elif move.what.endswith(("blocked", "deferred")):
                    refused += probability * move.rate
        self.accepted = sum(self.entering.values())
        self.p_accepted = self.accepted / (self.accepted + refused)

    def passage(self, ends_with_service):
        def judged(state, spot):
            if spot is None:
                return GONE
            line, ahead = spot
            is_served = line != ROOM and ahead < self.model.servers[state.line[-1], line]
            return STARTED if is_served and ends_with_service else (state, spot)

        def steps(marked):
            lines = lines_of(self.model, *marked)
            for move in self.moves(marked[0]):
                spots = list(spots_after(lines, move))
                yield from ((judged(move.after, spot), move.rate / len(spots)) for spot in spots)

        start = defaultdict(float)
        for marked, flow in self.entering.items():
            start[judged(*marked)] += flow / self.accepted
        return Passage(start, steps)

    @cached_property
    def wait(self):
        return self.passage(ends_with_service=True)

    @cached_property
    def stay(self):
        return self.passage(ends_with_service=False)

    def service_level(self, time):
        return self.p_accepted * self.wait.later(self.wait.start, time)[0]

    def wait_percentile(self, percent):
        return self.wait.percentile(percent)

    def time_percentile(self, percent):
        return self.stay.percentile(percent)

    @property
    def mean_wait(self):
        return self.wait.mean

    @property
    def p_wait(self):
        return self.wait.p_positive

    @property
    def mean_time(self):
        return self.stay.mean


def waits(model, thresholds):
    """The waits and stays of a finite model under these thresholds."""
    return Waits(model, thresholds)
