"""Arrivals from a rate, an SCV and a lag-1 correlation."""

import pickle
import re

import numpy as np
import pytest

import soqn
from soqn.export.prism import prism_program

BURSTY = {"rates": [0.3, 0, 1.1], "scv": 4.0, "lag1_correlation": 0.2}
MODEL = soqn.Model(capacity=3, service_rates=[[1, 1, 1], [2, 2, 2]], arrivals=BURSTY)


def statistics(arrivals):
    """The rate, the SCV and the lag-1 correlation by the textbook's formulas, with plain inverses."""
    times = np.linalg.inv(-arrivals.hidden)
    step = times @ arrivals.marked.sum(axis=0)
    size = len(step)
    start = np.linalg.lstsq(np.vstack([step.T - np.eye(size), np.ones(size)]), np.eye(size + 1)[-1])[0]
    mean, square, joint = ((start @ matrix).sum() for matrix in (times, 2 * times @ times, times @ step @ times))
    return 1 / mean, square / mean**2 - 1, (joint - mean**2) / (square - mean**2)


@pytest.mark.parametrize(
    ("scv", "correlation", "phases"),
    [
        (4, 0, 2),
        (4, 0.2, 2),
        (4, -0.2, 2),
        (4, 0.375, 4),
        (4, 0.9, 26),
        (1000, 0.4, 2),
        (1, 0.3, 4),
        (1, -0.3, 4),
        (1, -0.9, 44),
        (0.7, 0, 4),
        (0.5, 0, 2),
        (0.5, 0.2, 6),
        (0.5, -0.6, 14),
        (1 / 3, 0, 3),
        (0.02, 0, 50),
    ],
)
def test_the_flow_has_the_three_numbers(scv, correlation, phases):
    arrivals = soqn.Arrivals(rates=[2, 1], scv=scv, lag1_correlation=correlation)
    assert statistics(arrivals) == pytest.approx((3, scv, correlation), rel=1e-8, abs=1e-10)
    assert arrivals.phases == phases
    assert soqn.Arrivals(arrivals.hidden, arrivals.marked).rates == pytest.approx([2, 1])


@pytest.mark.parametrize("scv", [0.05, 0.5, 1, 3, 200, 1e6])
def test_the_limits_in_the_error_can_be_met(scv):
    with pytest.raises(soqn.InputError, match="can't be met") as error:
        soqn.Arrivals(rates=[1], scv=scv, lag1_correlation=1)
    for limit in map(float, re.search(r"from (\S+) to (\S+)\. ", str(error.value)).groups()):
        flow = soqn.Arrivals(rates=[1], scv=scv, lag1_correlation=limit).statistics()
        assert (flow.scv, flow.lag1_correlation) == pytest.approx((scv, limit), rel=1e-7)
        with pytest.raises(soqn.InputError):
            soqn.Arrivals(rates=[1], scv=scv, lag1_correlation=1.02 * limit)


def test_blocking_at_one_server_follows_from_the_transform_of_a_gap():
    """In GI/M/1/1 an arrival is refused if the service outlasts the gap."""
    share = (1 + np.sqrt(3 / 5)) / 2  # of short gaps, in the balanced hyperexponential with an SCV of 4
    transforms = {4: sum(p * 2 * p / (2 * p + 1.5) for p in (share, 1 - share)), 0.25: (4 / 5.5) ** 4}
    for scv, blocked in transforms.items():
        model = soqn.Model(capacity=1, service_rates=[[1.5]], arrivals={"rates": [1], "scv": scv})
        assert soqn.evaluate(model).p_blocked == pytest.approx(blocked, rel=1e-9)


@pytest.mark.parametrize("ending", ["toml", "yaml", "json"])
def test_the_three_numbers_are_saved_as_given(ending, tmp_path):
    soqn.save(MODEL, tmp_path / f"m.{ending}")
    assert soqn.load(tmp_path / f"m.{ending}").to_dict()["arrivals"] == BURSTY
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL


def test_the_statistics_of_poisson_arrivals_change_nothing():
    assert soqn.Arrivals(rates=[2], scv=1, lag1_correlation=0).to_dict() == {"rates": [2]}
    assert MODEL.replace(arrivals={"lag1_correlation": 0.1}).fingerprint != MODEL.fingerprint


def test_a_change_keeps_the_other_numbers():
    def changed(**keys):
        assert MODEL.replace(arrivals=keys).arrivals == MODEL.arrivals.replace(**keys)
        return MODEL.arrivals.replace(**keys).to_dict()

    assert changed(scv=2) == BURSTY | {"scv": 2}
    assert changed(rates=[1, 2, 3]) == BURSTY | {"rates": [1, 2, 3]}
    assert changed(demand=[1, 0.5]) == BURSTY | {"demand": [1, 0.5]}
    assert changed(scv=None, lag1_correlation=None) == {"rates": BURSTY["rates"]}
    assert changed(hidden=[[-3]], marked=[[[1]]] * 3) == {"rates": [1, 1, 1]}
    assert MODEL.arrivals.scaled(2).to_dict() == BURSTY | {"rates": [0.6, 0, 2.2]}
    assert MODEL.with_regimes([2]).arrivals == MODEL.arrivals


def test_the_simulator_and_the_export_take_the_matrices():
    plain = MODEL.replace(arrivals={"hidden": MODEL.arrivals.hidden, "marked": MODEL.arrivals.marked})
    assert prism_program(MODEL, (0, 1)) == prism_program(plain, (0, 1))
    assert soqn.simulate(MODEL, (0, 1), events=20_000).p_loss == soqn.simulate(plain, (0, 1), events=20_000).p_loss


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rates": [1], "scv": 0}, "from 0.02"),
        ({"rates": [1], "scv": 1e7}, "to 1,000,000"),
        ({"rates": [1], "scv": "high"}, "arrivals.scv is 'high'"),
        ({"rates": [1], "scv": 4, "lag1_correlation": -0.3}, "from -0.247 to 0.965"),
        ({"rates": [1], "scv": 0.02, "lag1_correlation": 0.1}, "must be 0"),
        ({"rates": [0], "scv": 2}, "No user ever arrives"),
        ({"scv": 2}, "goes with 'rates'"),
        ({"hidden": [[-1]], "marked": [[[1]]], "scv": 2}, "goes with 'rates'"),
        ({"rates": [1], "correlation": 0.1}, "lag1_correlation"),
        ({"rates": [1, 1], "scv": 2}, r"arrivals.rates .* has 2 entries"),
    ],
)
def test_what_can_not_be_met_is_refused(keys, message):
    with pytest.raises(soqn.InputError, match=message):
        soqn.Model(capacity=1, service_rates=[[1]], arrivals=keys)
