import math

import numpy as np
import pytest
from hypothesis import given, settings

import soqn
from soqn.chain.lines import choose_axes

from support import naive
from support.networks import awkward_network, delayed_network, random_thresholds, seeds, wider_network

families = pytest.mark.parametrize("family", [awkward_network, delayed_network, wider_network])


def draw(seed, family):
    rng = np.random.default_rng(seed)
    model = family(rng)
    return model, random_thresholds(rng, model)


@pytest.mark.slow
@families
@settings(max_examples=100)
@given(seeds)
def test_both_solvers_give_the_naive_measures(family, seed):
    model, thresholds = draw(seed, family)
    direct, iterative = (soqn.evaluate(model, thresholds, overlap=True, method=m) for m in ("direct", "iterative"))
    assert direct.unresolved == []
    for name, expected in naive.measures(model, thresholds).items():
        assert getattr(direct, name) == pytest.approx(expected, rel=1e-11, abs=1e-12 * (name == "revenue")), name
        if name == "regime_duration":  # a ratio has no absolute accuracy where both of its terms are tiny
            is_marked = [f"{name}[{regime + 1}]" in iterative.unresolved for regime in range(model.regimes)]
            assert np.where(is_marked, expected, iterative[name]) == pytest.approx(expected, rel=1e-6)
            continue
        assert getattr(iterative, name) == pytest.approx(expected, rel=1e-8, abs=1e-9), name


@families
@settings(max_examples=100)
@given(seeds)
def test_the_error_bound_holds_and_all_that_is_not_marked_has_six_digits(family, seed):
    model, thresholds = draw(seed, family)
    exact = soqn.evaluate(model, thresholds, overlap=True, method="direct").to_entries()
    measures = soqn.evaluate(model, thresholds, overlap=True, method="iterative")
    for name, value in measures.to_entries().items():
        assert abs(value - exact[name]) <= measures.error(name) + 1e-14 * max(abs(value), 1), name
        if name != "revenue":
            assert value >= 0
            assert name in measures.unresolved or value == pytest.approx(exact[name], rel=1e-6, abs=0), name


@given(seeds)
def test_users_are_conserved(seed):
    """All who arrive leave in the end, and by Little's law those inside match their stays."""
    model, thresholds = draw(seed, wider_network)
    m = soqn.evaluate(model, thresholds, overlap=True)
    assert m.throughput + m.blocked_rate + m.abandoned_rate == pytest.approx(m.arrival_rate, rel=1e-9)
    attempts = m.arrival_rate + (model.orbit.retry_rate * m.mean_orbit if model.orbit else 0)
    assert attempts * (1 - m.p_refused) * m.mean_time == pytest.approx(m.mean_users + m.mean_outside, rel=1e-8)


@pytest.mark.parametrize(("nodes", "capacity", "stride"), [(2, 33, 2), (2, 50, 3), (2, 130, 8), (3, 48, 2)])
def test_strongly_coupled_nodes_reach_their_product_form(nodes, capacity, stride):
    """Lines then skip points. With equal regimes, the network is Jackson's, cut off at the capacity."""
    routing = (1 - np.eye(nodes)) * 0.8 / (nodes - 1)
    arriving, rates = np.linspace(0.2, 0.4, nodes), np.linspace(1.5, 1.7, nodes)
    model = soqn.Model(capacity=capacity, service_rates=[rates] * 2, routing=routing, arrivals={"rates": arriving})
    assert choose_axes(model, model.visited).stride == stride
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


@pytest.mark.slow
@families
@given(seeds)
def test_the_explicit_chain_is_the_naive_one(family, seed):
    model, thresholds = draw(seed, family)
    chain = soqn.Chain(model, thresholds, overlap=True, method="direct")
    states, rates = naive.rates(model, thresholds)
    ours = [naive.state_of(model, row) for row in chain.states.to_dict("records")]
    assert sorted(ours) == sorted(states)
    order = [states.index(state) for state in ours]
    generator = rates - np.diag(rates.sum(axis=1))
    assert np.allclose(chain.generator.toarray(), generator[np.ix_(order, order)], rtol=1e-12, atol=0)
    probabilities = naive.distribution(model, thresholds)
    assert chain.distribution == pytest.approx([probabilities[state] for state in ours], rel=1e-11, abs=0)
