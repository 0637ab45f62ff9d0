"""The naive chain checks the solvers, so other tools and the laws of queues check it."""

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from soqn.measures.catalogue import MEASURES
from soqn.measures.revenue import revenue_breakdown

from support import naive
from support.naive_waits import waits
from support.networks import random_thresholds, seeds, wider_network
from support.references import REFERENCES, cut, one_node


@pytest.mark.parametrize("name", REFERENCES)
def test_it_gives_the_values_of_other_tools(name):
    model, thresholds, expected, precision = REFERENCES[name]
    found = naive.entries(naive.measures(cut(model, 100), thresholds))
    assert {name: found[name] for name in expected} == pytest.approx(expected, **precision)


@pytest.mark.slow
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


@pytest.mark.slow
@given(seeds)
def test_the_marked_user_stays_as_long_as_littles_law_says(seed):
    rng = np.random.default_rng(seed)
    model = wider_network(rng, most_states=200)
    thresholds = random_thresholds(rng, model)
    found = waits(model, thresholds)
    assert found.mean_time == pytest.approx(naive.measures(model, thresholds)["mean_time"], rel=1e-9)
    assert found.service_level(0) == pytest.approx(found.p_accepted * (1 - found.p_wait), rel=1e-9, abs=1e-14)


@pytest.mark.parametrize("keys", [{"capacity": 7}, {"capacity": 3, "waiting_room": {"size": 4}}])
def test_waits_at_three_servers_are_a_mixture_of_erlang_times(keys):
    found = waits(one_node(2.5, 7, servers=3).replace(**keys), ())
    seen = np.cumprod([1, *(2.5 / np.minimum(np.arange(1, 8), 3))])
    seen /= seen.sum()
    ahead, accepted = np.arange(1, 5), 1 - seen[7]

    def started(time):
        return seen[:3].sum() + seen[3:7] @ stats.gamma.cdf(time, ahead, scale=1 / 3)

    assert found.service_level(0.7) == pytest.approx(started(0.7), rel=1e-10)
    assert found.p_wait == pytest.approx(seen[3:7].sum() / accepted, rel=1e-10)
    assert found.mean_wait == pytest.approx(seen[3:7] @ ahead / 3 / accepted, rel=1e-10)
    assert started(found.wait_percentile(95)) / accepted == pytest.approx(0.95, rel=1e-10)
    assert found.wait_percentile(40) == 0


def test_stays_without_a_buffer_are_service_times():
    found = waits(one_node(2, 3, servers=3, service="erlang:3"), ())
    for percent in (1, 50, 99.9):
        expected = stats.gamma.ppf(percent / 100, 3, scale=1 / 3)
        assert found.time_percentile(percent) == pytest.approx(expected, rel=1e-9)


def test_giving_up_ends_a_wait_and_misses_the_service_level():
    found = waits(one_node(1, 2, impatience=[2]), ())  # 0, 1 and 2 users are in the ratio 3 : 3 : 1
    assert found.service_level(0.5) == pytest.approx(3 / 7 + 3 / 7 * (1 - np.exp(-1.5)) / 3, rel=1e-10)
    assert found.wait_percentile(90) == pytest.approx(np.log(5) / 3, rel=1e-9)


def test_an_event_and_its_switch_are_one_step():
    # The second user brings a second server, and so nobody waits.
    assert waits(one_node(1, 2, [[1], [1]], servers=[[1], [2]]), (1, 1)).p_wait == 0
    # With two users there is one server, and with three there are two. The third user loses the server that a departure
    # frees to the switch down. Second in line, it starts at the next departure or arrival, as a second user does.
    found = waits(one_node(1, 3, [[1], [1]], servers=[[1], [2]]), (2, 2))
    assert found.mean_wait == pytest.approx((0 + 1 / 2 + (1 / 2 + 1 / 2)) / 3, rel=1e-10)
