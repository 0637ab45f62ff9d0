"""The paper's rules, state by state, sharing no code with soqn: the oracle of the solver tests."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components


def all_states(model, thresholds):
    """(regime, phase, users at each node), with regimes and phases from 0."""
    lowers, uppers = [-1, *thresholds[::2]], [*thresholds[1::2], model.capacity]
    return [
        (regime, phase, counts)
        for counts in product(range(model.capacity + 1), repeat=model.nodes)
        for regime in range(model.regimes)
        if lowers[regime] < sum(counts) <= uppers[regime]
        for phase in range(model.arrivals.phases)
    ]


def events(model, thresholds, state):
    """(what happens, at which node, rate, next state)"""
    regime, phase, counts = state
    users = sum(counts)
    up = regime + (regime < model.regimes - 1 and users + 1 > thresholds[2 * regime + 1])
    down = regime - (regime > 0 and users - 1 == thresholds[2 * regime - 2])

    def moved(leaves=None, joins=None):
        return tuple(count - (node == leaves) + (node == joins) for node, count in enumerate(counts))

    for after in range(model.arrivals.phases):
        if after != phase:
            yield "phase", 0, model.arrivals.hidden[phase, after], (regime, after, counts)
        for node in range(model.nodes):
            rate = model.arrivals.marked[node, phase, after]
            if users == model.capacity:
                yield "blocked", node, rate, (regime, after, counts)
            else:
                yield "admitted", node, rate, (up, after, moved(joins=node))
    for node, count in enumerate(counts):
        busy = min(count, model.servers[regime, node])
        service, leaving = busy * model.service_rates[regime, node], 1 - sum(model.routing[node])
        yield "served", node, service * leaving * (leaving >= 1e-12), (down, phase, moved(leaves=node))
        yield "abandoned", node, (count - busy) * model.impatience[node], (down, phase, moved(leaves=node))
        for onward, chance in enumerate(model.routing[node]):
            yield "routed", node, service * chance, (regime, phase, moved(node, onward))


def rates(model, thresholds):
    """The states, and the generator without its diagonal."""
    states = all_states(model, thresholds)
    index = {state: place for place, state in enumerate(states)}
    matrix = np.zeros((len(states), len(states)))
    for state in states:
        for _, _, rate, after in events(model, thresholds, state):
            if rate > 0 and after != state:
                matrix[index[state], index[after]] += rate
    return states, matrix


def distribution(model, thresholds):
    """Where the chain ends up from the empty network, by state reduction in extended precision."""
    states, matrix = rates(model, thresholds)
    graph = sparse.csr_array(matrix > 0)
    _, component = connected_components(graph, connection="strong")
    leaky = {component[i] for i, j in zip(*graph.nonzero(), strict=True) if component[i] != component[j]}
    (closed,) = set(component[breadth_first_order(graph, 0, return_predecessors=False)]) - leaky
    kept = np.flatnonzero(component == closed)
    reduced = matrix[np.ix_(kept, kept)].astype(np.longdouble)
    for last in range(len(kept) - 1, 0, -1):
        reduced[:last, last] /= reduced[last, :last].sum()
        rows, columns = np.flatnonzero(reduced[:last, last]), np.flatnonzero(reduced[last, :last])
        reduced[np.ix_(rows, columns)] += np.outer(reduced[rows, last], reduced[last, columns])
    weights = np.ones(len(kept), dtype=np.longdouble)
    for state in range(1, len(kept)):
        weights[state] = weights[:state] @ reduced[:state, state]
    probabilities = dict.fromkeys(states, 0.0)
    return probabilities | {states[i]: float(p) for i, p in zip(kept, weights / weights.sum(), strict=True)}


def measures(model, thresholds):
    probabilities = distribution(model, thresholds)
    flow = defaultdict(lambda: np.zeros(model.nodes))
    users, busy = np.zeros(model.nodes), np.zeros(model.nodes)
    waiting, joint = np.zeros(model.nodes), np.zeros((model.regimes, model.capacity + 1))
    switches = 0.0
    for state, probability in probabilities.items():
        regime, _, counts = state
        joint[regime, sum(counts)] += probability
        users += probability * np.array(counts)
        busy += probability * np.minimum(counts, model.servers[regime])
        waiting += probability * np.maximum(counts - model.servers[regime], 0)
        for what, node, rate, after in events(model, thresholds, state):
            flow[what][node] += probability * rate
            switches += probability * rate * (after[0] != regime)
    arriving = flow["admitted"] + flow["blocked"]
    rate, costs = arriving.sum(), model.costs
    served, blocked, abandoned = flow["served"], flow["blocked"], flow["abandoned"]
    paid = costs.blocked * blocked.sum() + costs.abandoned * abandoned.sum() + costs.regime @ joint.sum(axis=1)
    return {
        "revenue": costs.served * served.sum() - paid - costs.switch * switches - costs.holding * users.sum(),
        "arrival_rate": rate,
        "throughput": served.sum(),
        "switch_rate": switches,
        "mean_users": users.sum(),
        "mean_waiting": waiting.sum(),
        "mean_busy": busy.sum(),
        "mean_time": users.sum() / flow["admitted"].sum(),
        "p_blocked": blocked.sum() / rate,
        "p_abandoned": abandoned.sum() / rate,
        "p_loss": (blocked + abandoned).sum() / rate,
        "p_served": served.sum() / rate,
        "p_regime": joint.sum(axis=1),
        "node_users": users,
        "node_waiting": waiting,
        "node_busy": busy,
        "node_throughput": served,
        "type_p_blocked": blocked / np.where(arriving > 0, arriving, 1),
        "node_p_blocked": blocked / rate,
        "node_p_abandoned": abandoned / rate,
        "node_p_loss": (blocked + abandoned) / rate,
        "p_users": joint.sum(axis=0),
        "p_users_by_regime": joint,
        "states": len(probabilities),
    }
