"""Service levels, waits and stays by simulation."""

import numpy as np
import pytest
from scipy import stats

import soqn

from support.naive_waits import waits
from support.networks import random_thresholds, wider_network
from support.references import one_node

replays = pytest.mark.filterwarnings("ignore:The replay and the model disagree")


def naive_values(model, thresholds):
    found = waits(model, thresholds)
    time = float(f"{found.mean_time / 2:.2g}")
    return {
        "mean_wait": found.mean_wait,
        "p_wait": found.p_wait,
        "service_level(0)": found.service_level(0),
        f"service_level({time})": found.service_level(time),
        **{f"wait_p{percent}": found.wait_percentile(percent) for percent in (50, 80, 99)},
        **{f"time_p{percent}": found.time_percentile(percent) for percent in (10, 97.5)},
        "wait_p80 - 2*mean_wait": found.wait_percentile(80) - 2 * found.mean_wait,
        "mean_time - mean_wait": found.mean_time - found.mean_wait,
    }


def misses(seed, events):
    """For each measure with an interval in a random case: how many half-widths its estimate is off."""
    rng = np.random.default_rng(seed)
    model = wider_network(rng, most_states=200)
    thresholds = random_thresholds(rng, model)
    estimates = soqn.simulate(model, thresholds, overlap=True, events=events, seed=seed)
    for place, (name, value) in enumerate(naive_values(model, thresholds).items()):
        if name in estimates.unresolved:
            continue
        if half_width := estimates.half_width(name):
            yield place, abs(estimates[name] - value) / half_width
        else:
            yield place, 0 if estimates[name] == pytest.approx(value, abs=1e-12) else np.inf


def assert_covers(estimates, expected, within=0.1):
    for name, value in expected.items():
        assert abs(estimates[name] - value) < 2 * estimates.half_width(name) < within * value, name
        assert name not in estimates.unresolved


@pytest.mark.parametrize("seed", range(20))
def test_estimates_lie_near_the_naive_values(seed):
    assert max(miss for _, miss in misses(seed, 100_000)) < 2.5


@pytest.mark.slow
def test_intervals_cover_the_naive_values_at_their_stated_rate():
    covered = {}
    for seed in range(200):
        for place, miss in misses(seed, 50_000):
            if miss:
                covered.setdefault(place, []).append(miss <= 1)
    assert len(covered) == 11
    assert np.concatenate(list(covered.values())).mean() == pytest.approx(0.95, abs=0.015)
    assert min(map(np.mean, covered.values())) > 0.89


def test_the_waits_of_one_server():
    """In M/M/1 at the load r, P(wait > t) = r exp(-(1 - r) t)."""
    estimates = soqn.simulate(one_node(0.6, 100), events=500_000)
    expected = {"p_wait": 0.6, "mean_wait": 1.5, "service_level(2)": 1 - 0.6 * np.exp(-0.8)}
    assert_covers(estimates, expected | {"wait_p97.5": np.log(24) / 0.4, "time_p75": np.log(4) / 0.4})
    assert (estimates.wait_p30, estimates.half_width("wait_p30"), "wait_p30" in estimates.unresolved) == (0, 0, False)
    assert estimates.wait_p97_5 == estimates["wait_p97.5"]
    assert estimates.service_level(2) == estimates["Service_Level( 4/2 )"]
    assert estimates["time_p95.0"] == estimates.time_p95


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (one_node(0.8, 300, service="erlang:2"), {"service_level(5)": 1 - 0.2095853165608}),  # by LINE
        (one_node(5, 10, servers=4, impatience=0.5), {"p_wait": 1 - 0.20885028752853815}),  # by LINE
        (one_node(10 / 3, 200, [[1 / 3]], servers=14), {"service_level(1/3)": 0.8883500191794669}),  # by pyworkforce
        (one_node(10 / 3, 200, [[1 / 3]], servers=14, impatience=0.2), {"service_level(1/3)": 0.916792}),
    ],
)
def test_the_values_of_other_tools(model, expected):
    assert_covers(soqn.simulate(model), expected, within=0.03)


@pytest.mark.slow
def test_intervals_of_percentiles_hold_on_both_sides_of_the_atom():
    """Half of the users don't wait at all."""
    exact = {f"wait_p{percent}": max(2 * np.log(50 / (100 - percent)), 0) for percent in (49.5, 50, 50.5, 51, 52, 90)}
    exact["wait_p50.5 - 4*p_wait"] = exact["wait_p50.5"] - 2
    runs = (soqn.simulate(one_node(0.5, 60), events=20_000, seed=seed) for seed in range(200))
    covered = [[abs(run[name] - value) <= run.half_width(name) for name, value in exact.items()] for run in runs]
    assert np.mean(covered, axis=0).min() >= stats.binom.ppf(0.01, 200, 0.95) / 200
    assert np.mean(covered, axis=0)[5] < 0.99


@pytest.mark.slow
def test_intervals_of_high_percentiles_hold_where_long_stays_come_in_clumps():
    exact = {"time_p98": np.log(50) / 0.3, "time_p99.5": np.log(200) / 0.3, "wait_p99": np.log(70) / 0.3}
    runs = (soqn.simulate(one_node(0.7, 200), events=50_000, seed=seed) for seed in range(300))
    misled = [
        [abs(run[name] - value) > run.half_width(name) and name not in run.unresolved for name, value in exact.items()]
        for run in runs
    ]
    assert np.sum(misled, axis=0).max() <= stats.binom.ppf(0.99, 300, 0.05)


@pytest.mark.parametrize("service", ["exponential", "erlang:2"])
def test_an_event_and_its_switch_are_one_step(service):
    rising = one_node(1, 2, [[1], [1]], servers=[[1], [2]], service=service)
    assert soqn.simulate(rising, (1, 1), events=20_000).p_wait == 0
    # The server that a departure frees goes with the switch down, and the server of an arrival with the switch up.
    for servers in ([[1], [2]], [[3], [1]]):
        model = one_node(1, 3, [[1], [1]], servers=servers, service=service)
        exact = waits(model, (2, 2))
        expected = {"mean_wait": exact.mean_wait, "p_wait": exact.p_wait}
        assert_covers(soqn.simulate(model, (2, 2), events=200_000), expected, within=0.06)


def test_the_last_to_reach_a_stage_lose_their_servers():
    """The first stage takes long enough to mix the order of arrival, and the regimes swap often."""
    model = one_node(2, 5, [[1], [1]], servers=[[1], [5]], service={"rates": [3, 1], "onward": [1]})
    exact = waits(model, (2, 3))
    expected = {f"time_p{percent}": exact.time_percentile(percent) for percent in (25, 50, 90)}
    assert_covers(soqn.simulate(model, (2, 3), events=2_000_000), expected, within=0.015)


@replays
def test_a_run_worked_by_hand():
    """Four users come almost at once. They wait for 0, 1 and 2 units of time, and the last is refused."""
    log, model = soqn.ArrivalLog([0, 1e-8, 2e-8, 3e-8, 100]), one_node(1, 2, waiting_room={"size": 1})
    run = soqn.simulate(model, log=log, service="deterministic", events=1000)
    assert [run.service_level(time) for time in (0, 0.9, 1, 2, 50)] == pytest.approx([0.4, 0.4, 0.6, 0.8, 0.8])
    assert (run.p_wait, run.mean_wait) == pytest.approx((2 / 4, 3 / 4))
    assert (run.wait_p50, run.wait_p51, run.wait_p75, run.wait_p76) == pytest.approx((0, 1, 1, 2))


@replays
def test_rounding_is_no_wait():
    log = soqn.ArrivalLog(np.arange(100) / 10)
    assert soqn.simulate(one_node(1, 5, [[10]]), log=log, service="deterministic", events=1000).p_wait == 0


@replays
def test_a_user_held_for_good_misses_the_service_level_unless_it_has_a_server():
    log = soqn.ArrivalLog([0, 1])
    without = soqn.simulate(one_node(1, 5, [[1], [1]], servers=[[0], [1]]), (0, 3), log=log, events=1000)
    stopped = soqn.simulate(one_node(1, 5, [[0], [1]]), (0, 3), log=log, events=1000)
    assert (without.service_level(99), stopped.service_level(99)) == (0, 0.5)


def test_what_was_seldom_seen_is_unresolved_and_what_cannot_happen_is_not():
    names = ("p_wait", "mean_wait", "service_level(1)", "wait_p99.99")
    seldom = soqn.simulate(one_node(1, 50, servers=12), events=20_000)
    assert all(name in seldom.unresolved for name in (*names, "time_p99.99", "time_p0.01"))
    assert (seldom.p_wait, seldom.half_width("p_wait"), seldom.half_width("service_level(1)")) == (0, 3 / 2e4, 3 / 2e4)
    assert "wait_p90" not in seldom.unresolved
    never = soqn.simulate(one_node(1, 2, servers=2), events=20_000)
    assert not any(name in never.unresolved for name in names)
    assert never.service_level(1) == pytest.approx(1 - never.p_blocked)


@pytest.mark.parametrize(
    ("name", "message"), [("wait_p100", "below 100"), ("service_level(-1)", "0 or more"), ("mean_wiat", "mean_wait")]
)
def test_refusals(name, message):
    with pytest.raises(soqn.InputError, match=message):
        soqn.simulate(one_node(0.5, 5), events=5000)[name]
