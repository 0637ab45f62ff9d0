import math

import numpy as np
import pytest
from hypothesis import given, settings

import soqn
from soqn.chain.lines import choose_direction

from support import naive
from support.networks import awkward_network, random_thresholds, seeds


def draw(seed):
    rng = np.random.default_rng(seed)
    model = awkward_network(rng)
    return model, random_thresholds(rng, model)


@settings(max_examples=120)
@given(seeds)
def test_both_solvers_give_the_naive_measures(seed):
    model, thresholds = draw(seed)
    direct, iterative = (soqn.evaluate(model, thresholds, overlap=True, method=m) for m in ("direct", "iterative"))
    assert direct.unresolved == []
    for name, expected in naive.measures(model, thresholds).items():
        assert getattr(direct, name) == pytest.approx(expected, rel=1e-11, abs=1e-12 * (name == "revenue")), name
        assert getattr(iterative, name) == pytest.approx(expected, rel=1e-8, abs=1e-9), name


@settings(max_examples=120)
@given(seeds)
def test_the_error_bound_holds_and_all_that_is_not_marked_has_six_digits(seed):
    model, thresholds = draw(seed)
    exact = soqn.evaluate(model, thresholds, overlap=True, method="direct").to_entries()
    measures = soqn.evaluate(model, thresholds, overlap=True, method="iterative")
    for name, value in measures.to_entries().items():
        assert abs(value - exact[name]) <= measures.error(name) + 1e-14 * max(abs(value), 1), name
        if name != "revenue":
            assert value >= 0
            assert name in measures.unresolved or value == pytest.approx(exact[name], rel=1e-6, abs=0), name


@pytest.mark.parametrize(("nodes", "capacity", "stride"), [(2, 33, 2), (2, 50, 3), (2, 130, 8), (3, 48, 2)])
def test_strongly_coupled_nodes_reach_their_product_form(nodes, capacity, stride):
    """Lines then skip points. With equal regimes, the network is Jackson's, cut off at the capacity."""
    routing = (1 - np.eye(nodes)) * 0.8 / (nodes - 1)
    arriving, rates = np.linspace(0.2, 0.4, nodes), np.linspace(1.5, 1.7, nodes)
    model = soqn.Model(capacity=capacity, service_rates=[rates] * 2, routing=routing, arrivals={"rates": arriving})
    assert choose_direction(model, model.visited).stride == stride
    loads = np.linalg.solve(np.eye(nodes) - routing.T, arriving) / rates
    for method in ("iterative", "direct") if nodes == 2 else ("iterative",):
        chain = soqn.Chain(model, (5, 20), method=method)
        counts = chain.states.filter(like="node_")
        found = counts.assign(p=chain.distribution).groupby(list(counts))["p"].sum()
        weights = np.prod(loads ** np.array(found.index.tolist()), axis=1)
        assert len(found) == math.comb(capacity + nodes, nodes)
        assert found.to_numpy() == pytest.approx(weights / weights.sum(), abs=1e-11)
    mean = weights @ np.array(found.index.tolist()) / weights.sum()
    assert soqn.evaluate(model, (5, 20), method="iterative").node_users == pytest.approx(mean, rel=1e-9)


@given(seeds)
def test_the_explicit_chain_is_the_naive_one(seed):
    model, thresholds = draw(seed)
    chain = soqn.Chain(model, thresholds, overlap=True, method="direct")
    states, rates = naive.rates(model, thresholds)
    ours = [(row[1] - 1, row[2] - 1, tuple(row[3:])) for row in chain.states.to_numpy().tolist()]
    assert sorted(ours) == sorted(states)
    order = [states.index(state) for state in ours]
    generator = rates - np.diag(rates.sum(axis=1))
    assert np.allclose(chain.generator.toarray(), generator[np.ix_(order, order)], rtol=1e-12, atol=0)
    probabilities = naive.distribution(model, thresholds)
    assert chain.distribution == pytest.approx([probabilities[state] for state in ours], rel=1e-11, abs=0)
