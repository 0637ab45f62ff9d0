"""The model's rules, state by state, sharing no code with soqn: the oracle of the solver tests."""

from collections import defaultdict
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

KNOWN_KEYS = {
    "": "name description time_unit node_names regime_names capacity service_rates routing impatience servers "
    "arrivals costs switching",
    "arrivals": "rates hidden marked",
    "costs": "served blocked abandoned regime switch holding",
    "switching": "up_delay down_delay stages pay_while_starting",
}


def delay_of(model, line):
    """A line holds the regime ordered, the stages between, and last the regime in effect."""
    return model.switching.up_delay * (line[0] > line[-1]) + model.switching.down_delay * (line[0] < line[-1])


def after_order(model, line, ordered):
    low, high = sorted((ordered, line[-1]))
    clipped = (ordered, *(min(max(entry, low), high) for entry in line[1:]))
    return clipped if delay_of(model, clipped) else (ordered,) * len(line)


def all_states(model, low, high=None):
    """(line, phase, users at each node), with regimes and phases from 0, under any policy from `low` to `high`."""
    table = model.to_dict()
    for part, keys in KNOWN_KEYS.items():
        assert set(table.get(part, {}) if part else table) <= set(keys.split()), "the oracle doesn't know this key"
    lowers, uppers = [-1, *low[::2]], [*(high or low)[1::2], model.capacity]
    rising = list(combinations_with_replacement(range(model.regimes), model.switching.stages + 1))
    lines = sorted({*rising, *(line[::-1] for line in rising)})
    return [
        (line, phase, counts)
        for counts in product(range(model.capacity + 1), repeat=model.nodes)
        for line in lines
        if lowers[line[0]] < sum(counts) <= uppers[line[0]] and (line[0] == line[-1] or delay_of(model, line))
        for phase in range(model.arrivals.phases)
    ]


def events(model, thresholds, state):
    """(what happens, at which node, rate, next state)"""
    line, phase, counts = state
    ordered, regime, users = line[0], line[-1], sum(counts)
    up = after_order(model, line, ordered + (ordered < model.regimes - 1 and users + 1 > thresholds[2 * ordered + 1]))
    down = after_order(model, line, ordered - (ordered > 0 and users - 1 <= thresholds[2 * ordered - 2]))

    def moved(leaves=None, joins=None):
        return tuple(count - (node == leaves) + (node == joins) for node, count in enumerate(counts))

    if ordered != regime:
        yield "tick", 0, model.switching.stages / delay_of(model, line), ((ordered, *line[:-1]), phase, counts)
    for after in range(model.arrivals.phases):
        if after != phase:
            yield "phase", 0, model.arrivals.hidden[phase, after], (line, after, counts)
        for node in range(model.nodes):
            rate = model.arrivals.marked[node, phase, after]
            if users == model.capacity:
                yield "blocked", node, rate, (line, after, counts)
            else:
                yield "admitted", node, rate, (up, after, moved(joins=node))
    for node, count in enumerate(counts):
        busy = min(count, model.servers[regime, node])
        service, leaving = busy * model.service_rates[regime, node], 1 - sum(model.routing[node])
        yield "served", node, service * leaving * (leaving >= 1e-12), (down, phase, moved(leaves=node))
        yield "abandoned", node, (count - busy) * model.impatience[node], (down, phase, moved(leaves=node))
        for onward, chance in enumerate(model.routing[node]):
            yield "routed", node, service * chance, (line, phase, moved(node, onward))


def paid_regime(model, line):
    return max(line[0], line[-1]) if model.switching.pay_while_starting else line[-1]


def state_of(model, row):
    """The state in a row of `Chain.states`."""
    regime, stages = row["regime"] - 1, model.switching.stages
    way = np.sign(row.get("ordered", row["regime"]) - row["regime"])
    ticks_left = [ticks for name, ticks in row.items() if name.startswith("ticks_left") and ticks]
    line = tuple(regime + way * sum(ticks <= stages - place for ticks in ticks_left) for place in range(stages + 1))
    return line, row["phase"] - 1, tuple(row[f"node_{node + 1}"] for node in range(model.nodes))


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
    switches, paid_for, left = 0.0, np.zeros(model.regimes), np.zeros(model.regimes)
    for state, probability in probabilities.items():
        line, _, counts = state
        regime = line[-1]
        paid_for[paid_regime(model, line)] += probability
        joint[regime, sum(counts)] += probability
        users += probability * np.array(counts)
        busy += probability * np.minimum(counts, model.servers[regime])
        waiting += probability * np.maximum(counts - model.servers[regime], 0)
        for what, node, rate, after in events(model, thresholds, state):
            flow[what][node] += probability * rate
            switches += probability * rate * abs(after[0][-1] - regime)
            left[regime] += probability * rate * (after[0][-1] != regime)
    arriving = flow["admitted"] + flow["blocked"]
    rate, costs = arriving.sum(), model.costs
    served, blocked, abandoned = flow["served"], flow["blocked"], flow["abandoned"]
    paid = costs.blocked * blocked.sum() + costs.abandoned * abandoned.sum() + costs.regime @ paid_for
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
        "p_paid": paid_for,
        **({"regime_duration": joint.sum(axis=1) / np.where(left > 0, left, 1)} if model.regimes > 1 else {}),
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
