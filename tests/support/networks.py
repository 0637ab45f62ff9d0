"""Random networks for property tests. Hypothesis draws the seed, so every case is a whole, valid model."""

import numpy as np
from hypothesis import strategies as st

import soqn

from . import naive

seeds = st.integers(0, 2**32 - 1)


def mmap(silent, marked):
    silent, marked = np.array(silent, dtype=float), np.array(marked, dtype=float)
    np.fill_diagonal(silent, 0)
    return soqn.Arrivals(silent - np.diag(silent.sum(axis=1) + marked.sum(axis=(0, 2))), marked)


def awkward_network(rng, most_nodes=4, most_regimes=4):
    """With zeros everywhere that the model allows them: nodes off, unvisited or without an exit."""
    while True:
        nodes, phases, regimes = rng.integers(1, [most_nodes + 1, 4, most_regimes + 1])
        capacity = rng.integers(max(regimes - 1, 1), {1: 30, 2: 12, 3: 7, 4: 5}[nodes])
        zeros = rng.choice([0, 0.2, 0.5])

        def sparse(*shape, zeros=zeros):
            return rng.uniform(0.1, 3, shape) * (rng.random(shape) >= zeros)

        routing = sparse(nodes, nodes + 1)
        routing /= np.maximum(routing.sum(axis=1, keepdims=True), 1e-9)
        prices = dict(zip(["served", "blocked", "abandoned", "switch", "holding"], sparse(5), strict=True))
        try:
            return soqn.Model(
                capacity=capacity,
                service_rates=sparse(regimes, nodes, zeros=zeros / 2) * np.arange(1, regimes + 1)[:, None],
                servers=rng.integers(zeros == 0, 4, (regimes, nodes)),
                routing=routing[:, :nodes],
                impatience=sparse(nodes) / 4,
                arrivals=mmap(sparse(phases, phases), sparse(nodes, phases, phases) / nodes),
                costs=prices | {"regime": np.cumsum(sparse(regimes))},
            )
        except soqn.InputError:
            continue


def priced_network(rng, capacity=9, regimes=3, nodes=2):
    """One whose best thresholds tend to lie inside the space."""
    bursts = rng.uniform(0.2, 1, (nodes, 1, 1)) * np.diag([rng.uniform(1.5, 4), rng.uniform(0.3, 1)])
    speeds = np.linspace(1, 3, regimes)
    return soqn.Model(
        capacity=capacity,
        service_rates=np.outer(speeds, rng.uniform(0.5, 1.2, nodes)),
        routing=rng.uniform(0, 0.5 / nodes, (nodes, nodes)),
        impatience=rng.uniform(0, 0.1, nodes),
        arrivals=mmap(rng.uniform(0.1, 0.6, (2, 2)), bursts),
        costs={
            "served": 3,
            "blocked": rng.uniform(0, 4),
            "abandoned": rng.uniform(0, 6),
            "regime": rng.uniform(0.2, 0.8) * speeds**2,
            "switch": rng.uniform(0, 2),
            "holding": rng.uniform(0, 0.2),
        },
    )


def with_delays(rng, model):
    """In either direction or in both, with 1 to 3 stages."""
    up, down = rng.uniform(0.1, 3, 2) * [(1, 0), (0, 1), (1, 1)][rng.integers(3)]
    switching = {"up_delay": up, "down_delay": down, "pay_while_starting": rng.random() < 0.7}
    return model.replace(switching=switching | {"stages": rng.integers(1, 4)})


def delayed_network(rng):
    """An awkward one, small enough for the naive chain."""
    while (model := awkward_network(rng, most_nodes=3)).regimes == 1:
        pass
    return with_delays(rng, model.replace(capacity=min(model.capacity, {1: 10, 2: 5, 3: 3}[model.nodes])))


def with_wider_keys(rng, model):
    """A random combination of a finite room, a finite orbit, keys by regime, finer costs, Coxian service and delays."""
    regimes, nodes = model.regimes, model.nodes

    def some(*shape, zeros=0.3):
        return rng.uniform(0.1, 1, shape) * (rng.random(shape) >= zeros)

    def share():
        return rng.choice([0, 1, rng.uniform(0.1, 0.9)], p=[0.2, 0.2, 0.6])

    def shares(*shape):
        weights = some(*shape)
        weights[..., rng.integers(shape[-1])] += 0.1
        return weights / weights.sum(axis=-1, keepdims=True)

    def size():
        return rng.choice([0, 1, 2, 3], p=[0.05, 0.3, 0.4, 0.25])

    def shape():
        general = {"rates": rng.uniform(0.5, 3, 3), "onward": [rng.uniform(0.2, 1), share()]}
        return ["exponential", "erlang:2", "erlang:3", f"coxian:{rng.uniform(0.5, 3):.2f}", general][rng.integers(5)]

    def chosen(chance=0.5, **keys):
        return {key: value for key, value in keys.items() if rng.random() < chance}

    while True:
        room = {"size": size()} | chosen(impatience=some(), entry=shares(nodes))
        orbit = {"retry_rate": rng.uniform(0.2, 2), "size": size()} | chosen(
            0.6, join=share(), persist=share(), join_after_abandoning=share(), impatience=some(), entry=shares(nodes)
        )
        costs = chosen(served=3 * some(regimes), holding=some(nodes), outside=some(), capacity=some() / 10)
        for key in ("switch_up", "switch_down"):
            costs |= chosen(**{key: some(regimes - 1) if regimes > 1 and rng.random() < 0.7 else some()})
        changes = chosen(waiting_room=room, orbit=orbit, service=[shape() for _ in range(nodes)]) | chosen(
            0.35,
            impatience=some(regimes, nodes),
            routing=shares(regimes, nodes, nodes + 1)[..., :nodes],
            arrivals={"demand": [share() for _ in range(regimes)]},
        )
        try:
            wider = model.replace(costs=costs, **changes)
        except soqn.InputError:
            continue
        return with_delays(rng, wider) if regimes > 1 and rng.random() < 0.35 else wider


def wider_network(rng, most_states=400):
    """An awkward one with such keys, small enough for the naive chain under any policy."""
    while True:
        model = awkward_network(rng, most_nodes=3, most_regimes=3)
        model = with_wider_keys(rng, model.replace(capacity=min(model.capacity, {1: 5, 2: 3, 3: 2}[model.nodes])))
        bands, top = range(model.regimes - 1), model.threshold_limit - model.regimes + 1
        widest = [threshold for band in bands for threshold in (band, top + band)]
        if len(naive.all_states(model, widest)) <= most_states:
            return model


def random_thresholds(rng, model):
    """Bands that may overlap."""
    one, other = (np.sort(rng.choice(model.threshold_limit, model.regimes - 1, replace=False)) for _ in range(2))
    return tuple(np.column_stack([np.minimum(one, other), np.maximum(one, other)]).ravel().tolist())


def with_phase_speed(model, factor):
    """The same bursts, which now change `factor` times as fast, and never with an arrival."""
    marked = [np.diag(matrix.sum(axis=1)) for matrix in model.arrivals.marked]
    return model.replace(arrivals=mmap(model.arrivals.hidden * factor, marked))


def in_other_time_unit(model, factor):
    return model.replace(
        service_rates=model.service_rates * factor,
        impatience=model.impatience * factor,
        arrivals=model.arrivals.scaled(factor),
        costs=model.costs.replace(regime=model.costs.regime * factor, holding=model.costs.holding * factor),
    )
