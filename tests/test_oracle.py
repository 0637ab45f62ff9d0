"""The naive chain checks the solvers, so other tools and the laws of queues check it."""

import numpy as np
import pytest
from hypothesis import given

from soqn.measures.catalogue import MEASURES
from soqn.measures.revenue import revenue_breakdown

from support import naive
from support.networks import random_thresholds, seeds, wider_network
from support.references import REFERENCES, cut, one_node


@pytest.mark.parametrize("name", REFERENCES)
def test_it_gives_the_values_of_other_tools(name):
    model, thresholds, expected, precision = REFERENCES[name]
    found = naive.entries(naive.measures(cut(model, 100), thresholds))
    assert {name: found[name] for name in expected} == pytest.approx(expected, **precision)


@given(seeds)
def test_users_are_conserved_and_the_priced_measures_add_up_to_the_revenue(seed):
    rng = np.random.default_rng(seed)
    model = wider_network(rng)
    found = naive.measures(model, random_thresholds(rng, model))
    assert MEASURES.keys() - found.keys() <= {"regime_duration"}
    assert found["throughput"] + found["blocked_rate"] + found["abandoned_rate"] == pytest.approx(found["arrival_rate"])
    parts = revenue_breakdown(model, naive.entries(found))
    assert sum(parts.values()) == pytest.approx(found["revenue"], rel=1e-10, abs=1e-12)


def test_the_earliest_stages_lose_their_servers():
    model = one_node(1, 4, [[1], [1]], servers=[[1], [4]], service="erlang:3")
    state = naive.State((1, 1), 0, (4,), 0, 0, ((1, 2),))
    served = [after for what, _, rate, after in naive.events(model, (3, 3), state) if what == "served" and rate]
    assert served == [naive.State((0, 0), 0, (3,), 0, 0, ((0, 1),))]


def test_it_reads_the_columns_of_a_chains_states():
    model = one_node(1, 2, servers=2, service="erlang:3", waiting_room={"size": 1}, orbit={"retry_rate": 1, "size": 2})
    row = {"regime": 1, "phase": 1, "node_1": 2, "outside": 1, "orbit": 2, "stage_1_2": 0, "stage_1_3": 1}
    states = naive.all_states(model, ())
    assert naive.state_of(model, row) == ((0, 0), 0, (2,), 1, 2, ((0, 1),))
    assert naive.state_of(model, row) in states
    assert len(states) == 3 * (1 + 3 + 6 + 6)
