"""The simulator with users outside, keys by regime and Coxian service."""

import warnings

import numpy as np
import pytest

import soqn

from support import naive
from support.networks import random_thresholds, wider_network
from support.references import REFERENCES, one_node

ROOM, ORBIT = {"size": "inf"}, {"retry_rate": 0.5}
replays = pytest.mark.filterwarnings("ignore:The replay and the model disagree")


def misses(seed, events):
    """For each entry with an interval in a random case: how many half-widths its estimate is off."""
    rng = np.random.default_rng(seed)
    model = wider_network(rng)
    thresholds = random_thresholds(rng, model)
    exact = naive.entries(naive.measures(model, thresholds))
    estimates = soqn.simulate(model, thresholds, overlap=True, events=events, seed=seed)
    unlisted = [name for name in exact if name not in estimates.to_entries()]
    rare = [name for name in unlisted if exact[name] < 0.01]  # `unresolved` names only listed entries
    for name in exact.keys() - {*estimates.unresolved, *rare}:
        if estimates.half_width(name) > 1e-9:
            yield name.partition("[")[0], abs(estimates[name] - exact[name]) / estimates.half_width(name)
        else:
            assert estimates[name] == pytest.approx(exact[name], abs=1e-4), (seed, name)


@pytest.mark.parametrize("seed", range(25))
def test_estimates_lie_near_the_naive_values(seed):
    assert [name for name, miss in misses(seed, 100_000) if miss > 2.5] == []


@pytest.mark.slow
def test_intervals_cover_the_naive_values_at_their_stated_rate():
    covered = {}
    for seed in range(400):
        for name, miss in misses(seed, 50_000):
            covered.setdefault(name, []).append(miss <= 1)
    assert len(covered) == 31
    assert np.concatenate(list(covered.values())).mean() == pytest.approx(0.95, abs=0.015)
    assert min(map(np.mean, covered.values())) > 0.89


@pytest.mark.parametrize("name", REFERENCES)
def test_the_values_of_other_tools(name):
    model, thresholds, expected, _ = REFERENCES[name]
    estimates = soqn.simulate(model, thresholds, events=500_000)
    for measure, value in expected.items():
        assert abs(estimates[measure] - value) < 2 * estimates.half_width(measure) < 0.1 * abs(value), measure


def test_users_who_lose_their_server_start_again():
    """The regimes swap often, and the stages differ so much that it matters who goes on."""
    service = {"rates": [5, 0.2, 5], "onward": [0.4, 1]}
    model = one_node(2, 5, [[1], [1]], servers=[[1], [5]], impatience=0.3, service=service)
    exact, estimates = naive.measures(model, (3, 3)), soqn.simulate(model, (3, 3))
    for name in ("throughput", "switch_rate", "mean_users", "p_abandoned"):
        assert abs(estimates[name] - exact[name]) < 2 * estimates.half_width(name) < 0.02 * exact[name], name


def test_a_stay_includes_the_room_which_serves_in_order():
    """One place and an endless room are the queue M/M/1, whose stays are exponential."""
    estimates = soqn.simulate(one_node(0.7, 1, waiting_room=ROOM), events=500_000)
    for name, value in {"mean_time": 1 / 0.3, "time_p50": np.log(2) / 0.3, "time_p95": np.log(20) / 0.3}.items():
        assert abs(estimates[name] - value) < 2 * estimates.half_width(name) < 0.1 * value, name
    assert (estimates.p_served, estimates.half_width("p_loss"), estimates.unresolved) == (1, 0, [])


def test_a_stay_leaves_out_the_orbit():
    estimates = soqn.simulate(one_node(0.7, 1, orbit=ORBIT), service="deterministic", events=200_000)
    assert (estimates.mean_time, estimates.time_p50, estimates.time_p99) == pytest.approx((1, 1, 1), abs=1e-4)


def test_each_return_after_giving_up_is_a_stay_of_its_own():
    """With service as fast as patience, every stay is exponential, wherever it is spent."""
    model = one_node(0.8, 2, impatience=1, waiting_room=ROOM | {"impatience": 1}, orbit={"retry_rate": 2})
    estimates = soqn.simulate(model.replace(orbit={"join_after_abandoning": 1}), events=200_000)
    for name, value in {"mean_time": 1, "time_p90": np.log(10), "throughput": 0.8}.items():
        assert abs(estimates[name] - value) < 2 * estimates.half_width(name) < 0.05 * value, name


def test_a_given_service_replaces_the_models():
    plain, staged = one_node(0.5, 20), one_node(0.5, 20, service="erlang:3")
    assert soqn.simulate(staged, service="exponential", events=20_000) == soqn.simulate(plain, events=20_000)
    assert soqn.simulate(plain, service="Erlang:3", events=20_000) == soqn.simulate(staged, events=20_000)
    estimates = soqn.simulate(one_node(0.5, 200), service="coxian:2.5")
    assert abs(estimates.mean_waiting - 0.25 * 3.5) < 2 * estimates.half_width("mean_waiting") < 0.1


def test_a_large_crowd_that_settles_is_no_growth():
    """Half of the users give up, and each takes 1,000 units of time to do so."""
    estimates = soqn.simulate(one_node(2, 1, waiting_room=ROOM | {"impatience": 1e-3}), events=2_000_000)
    assert abs(estimates.mean_outside - 1000) < 2 * estimates.half_width("mean_outside") < 50


@pytest.mark.parametrize(
    ("model", "thresholds"),
    [
        (one_node(1.05, 3, waiting_room=ROOM), ()),
        (one_node(1.2, 1, orbit=ORBIT), ()),
        (one_node(1.2, 1, orbit={"retry_rate": 0.02}), ()),
        (one_node(1.5, 1, waiting_room=ROOM | {"impatience": 1}, orbit=ORBIT | {"join_after_abandoning": 1}), ()),
        (one_node(1, 30, [[5], [0.5]], waiting_room=ROOM), (20, 40)),  # a run from empty never gets there
    ],
)
def test_growth_without_end_is_refused(model, thresholds):
    with pytest.raises(soqn.UnstableError, match="grow without end"):
        soqn.simulate(model, thresholds)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rate", [1, 1.01])
def test_growth_too_slow_to_be_sure_of_is_warned_of(rate, seed):
    with pytest.warns(soqn.SoqnWarning, match="may even grow without end"):
        soqn.simulate(one_node(rate, 3, waiting_room=ROOM), events=20_000, seed=seed)


@pytest.mark.parametrize(
    ("model", "thresholds"),
    [
        (one_node(0.5, 1, orbit={"retry_rate": 1e-5}), ()),
        (one_node(1, 3, [[0.5], [3]], waiting_room=ROOM, switching={"up_delay": 1e5}), (0, 2)),
        (
            one_node(1, 3, waiting_room=ROOM).replace(
                arrivals={"hidden": [[-1.50001, 1e-5], [1e-5, -0.10001]], "marked": [[[1.5, 0], [0, 0.1]]]}
            ),
            (),
        ),
    ],
)
def test_a_stable_model_that_settles_slowly_is_not_called_unstable(model, thresholds):
    with pytest.warns(soqn.SoqnWarning, match="too narrow"):
        soqn.simulate(model, thresholds, events=50_000)


@replays
def test_a_replay_follows_those_outside_to_the_end():
    """Four users come almost at once. One is served, two wait, and the last is refused."""
    log, model = soqn.ArrivalLog([0, 1e-8, 2e-8, 3e-8, 100]), one_node(1, 1, waiting_room={"size": 2})
    waited = soqn.simulate(model, log=log, service="deterministic", events=1000)
    assert (waited.p_blocked, waited.mean_time, waited.mean_outside) == pytest.approx((1 / 5, 7 / 4, 3 / 100))
    short = soqn.ArrivalLog(np.arange(4) * 1e-6)
    retried = soqn.simulate(model.replace(orbit={"retry_rate": 1, "persist": 0}), log=short, events=4000)
    assert retried.p_loss + retried.p_served == pytest.approx(1)
    assert retried.p_blocked == pytest.approx(1 / 8, abs=2 * retried.half_width("p_blocked"))


@replays
def test_demand_thins_a_log():
    model = one_node(1, 50, [[9]]).replace(arrivals={"demand": 0.25})
    replay = soqn.simulate(model, log=soqn.ArrivalLog(range(4000)), events=40_000)
    assert replay.arrival_rate == pytest.approx(0.25, abs=2 * replay.half_width("arrival_rate"))
    assert replay.events == 40_000


@replays
def test_users_from_the_room_enter_in_the_shares_of_a_logs_types():
    model = soqn.Model(capacity=1, service_rates=[[9, 9]], arrivals={"rates": [0.1, 0.9]}, waiting_room={"size": 5})
    replay = soqn.simulate(model, log=soqn.ArrivalLog(np.arange(300) / 10, ["1"] * 300), events=1000)
    assert replay["node_throughput[2]"] == 0 < replay.mean_outside


@replays
def test_a_replay_that_ends_in_a_growing_crowd_says_so():
    log = soqn.ArrivalLog(np.random.default_rng(0).exponential(size=2000).cumsum())
    with pytest.warns(soqn.SoqnWarning, match="still piling up"):
        soqn.simulate(one_node(1, 2, [[0.8]], waiting_room=ROOM), log=log, events=1000)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*piling up")
        assert soqn.simulate(one_node(1, 2, [[1.3]], waiting_room=ROOM), log=log, events=1000).p_loss == 0


@pytest.mark.slow
@replays
def test_a_replay_ends_though_its_orbit_retries_at_a_network_that_stalls():
    model = one_node(1, 1, [[0], [1]], waiting_room={"size": 1}, orbit={"retry_rate": 1, "size": 3})
    stalled = model.replace(switching={"up_delay": 1e9})
    assert soqn.simulate(model, (0, 1), log=soqn.ArrivalLog([0, 1, 2]), events=1000).p_loss == 0
    assert soqn.simulate(stalled, (0, 1), log=soqn.ArrivalLog([0, 1, 2]), events=1000).throughput == 0
