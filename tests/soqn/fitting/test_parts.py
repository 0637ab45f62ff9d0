"""The pieces of the fit, each against a plain computation or a closed form."""

import numpy as np
import pytest
from scipy.linalg import expm

import soqn
from soqn.fitting.drift import drift_warnings
from soqn.fitting.exponential import exponentials
from soqn.fitting.flow import Flow
from soqn.fitting.likelihood import Likelihood
from soqn.fitting.probes import FLOW_PROBES
from soqn.fitting.statistics import dispersion

SPEEDS, CAPACITIES = FLOW_PROBES
PAPER = soqn.load("paper").arrivals
FLOW = Flow(np.array([PAPER.hidden * (1 - np.eye(2)), *PAPER.marked])).at_unit_rate()


def test_likelihood_and_its_gradient_match_the_matrix_product():
    random = np.random.default_rng(0)
    gaps, types = random.choice([0.1, 0.5, 3], 40), random.integers(3, size=40)

    def plain(flow):
        weights = np.full(2, 0.5)
        for gap, kind in zip(gaps, types, strict=True):
            weights = weights @ expm(flow.hidden * gap) @ flow.rates[kind + 1]
        return np.log(weights.sum())

    value, jumps, stays = Likelihood(gaps, types, 3).expectation(FLOW)
    assert value == pytest.approx(plain(FLOW), rel=1e-12)
    assert (stays.sum(), jumps[1:].sum()) == pytest.approx((gaps.sum(), 40))
    nudge = random.normal(0, 1e-6, FLOW.rates.shape)
    change = plain(Flow(FLOW.rates * np.exp(nudge))) - plain(Flow(FLOW.rates * np.exp(-nudge)))
    assert 2 * np.sum((jumps - FLOW.rates * stays[:, None]) * nudge) == pytest.approx(change, rel=1e-6)


def test_exponentials_agree_with_scipys_from_tiny_to_stiff():
    generator = np.array([[-3.0, 2.5, 0.4], [1e-3, -2e-3, 0], [40, 9, -50]])
    matrices = np.geomspace(1e-9, 1e4, 30)[:, None, None] * generator
    np.testing.assert_allclose(exponentials(matrices), expm(matrices), rtol=1e-8)


def test_gap_statistics_of_the_papers_flow():
    scv, correlations = FLOW.gap_statistics((1,))
    assert (scv, *correlations) == pytest.approx((1.7739272, 0.1816521), abs=1e-7)
    scv, correlations = FLOW.of_type(1).gap_statistics((1,))
    assert (scv, *correlations) == pytest.approx((1.1626436, 0.0462668), abs=1e-7)


def test_dispersion_of_a_two_phase_modulated_poisson_flow():
    a, b, fast, slow = 0.02, 0.05, 3.0, 0.5
    windows = np.array([0.1, 10, 1e4])
    swing = 2 * a * b * (fast - slow) ** 2 / ((a + b) ** 2 * (fast * b + slow * a))
    expected = 1 + swing * (1 + np.expm1(-(a + b) * windows) / ((a + b) * windows))
    assert Flow(np.array([[[0, a], [b, 0]], np.diag([fast, slow])])).dispersion(windows) == pytest.approx(expected)


def test_probes_and_dispersion_of_poisson_arrivals():
    blocked = [[1 / np.sum(speed ** np.arange(size + 1.0)) for size in CAPACITIES] for speed in SPEEDS]
    expected = blocked - np.maximum(1 - SPEEDS, 0)[:, None]
    np.testing.assert_allclose(
        FLOW_PROBES.exact_losses(Flow(np.array([[[0.0]], [[1.0]]]))), expected, rtol=1e-9, atol=1e-14
    )
    gaps = np.random.default_rng(0).exponential(size=200_000)
    np.testing.assert_allclose(FLOW_PROBES.replayed_losses(gaps / gaps.mean()), expected, atol=0.003)
    np.testing.assert_allclose(dispersion(gaps.cumsum(), np.array([0.5, 20])), 1, rtol=0.04)


def test_probes_agree_with_the_exact_solver():
    arrivals = soqn.Arrivals(FLOW.hidden, [FLOW.arriving])
    model = soqn.Model(capacity=CAPACITIES[4], service_rates=[[SPEEDS[5]]], arrivals=arrivals)
    assert FLOW_PROBES.exact_losses(FLOW)[5, 4] == pytest.approx(soqn.evaluate(model, ()).p_blocked, rel=1e-6)


@pytest.mark.parametrize(
    ("days", "shape", "found"),
    [
        (7, lambda day: 1 + 0 * day, []),
        (7, lambda day: 0.6 + 0.4 * np.sin(2 * np.pi * day), ["daily cycle"]),
        (1, lambda day: 0.6 + 0.4 * np.cos(2 * np.pi * day), ["daily cycle"]),
        (7, lambda day: 0.1 + 0.9 * (abs(day % 1 - 0.5) < 0.15), ["daily cycle"]),
        (7, lambda day: 0.5 + day / 14, ["trend"]),
        (0.1, lambda day: 0.4 + 0.6 * (day > 0.05), ["trend"]),
        (10, lambda day: (0.6 + 0.4 * np.sin(2 * np.pi * day)) * (0.5 + day / 20), ["daily cycle", "trend"]),
    ],
)
def test_trends_and_cycles(days, shape, found):
    random = np.random.default_rng(0)
    times = random.uniform(0, days, 20_000)
    log = soqn.ArrivalLog(24 * times[random.random(20_000) < shape(times)], time_unit="hours")
    assert [note.split(":")[0].removeprefix("The log has a ") for note in drift_warnings(log)] == found


def test_random_bursts_are_no_trend():
    for seed in range(30):
        random = np.random.default_rng(seed)
        gaps = random.exponential(np.repeat([30, 5] * 100, random.geometric(0.01, 200)))
        assert drift_warnings(soqn.ArrivalLog(gaps.cumsum())) == []


def test_a_daily_cycle_is_told_by_the_busiest_hour_of_the_open_days():
    hours = [(24 * day + hour, 90 if hour == 2 else 45) for day in range(19) if day % 7 < 5 for hour in range(8)]
    times = np.concatenate([3600 * (hour + np.arange(count) / count) for hour, count in hours])
    assert "open day, its rate runs between about 0 and 0.025 per second" in drift_warnings(soqn.ArrivalLog(times))[0]
