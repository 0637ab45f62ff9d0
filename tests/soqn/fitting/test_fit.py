import json
import warnings

import numpy as np
import pytest

import soqn

from support.references import REFERENCE_DATA

PAPER = soqn.load("paper")
TRACES = REFERENCE_DATA / "traces"


def drawn_from(arrivals, count, seed=0):
    """Jump by jump in plain Python, apart from the simulator's own drawing."""
    random, size = np.random.default_rng(seed), arrivals.phases
    rates = np.hstack([arrivals.hidden * (1 - np.eye(size)), *arrivals.marked])
    jumps = [iter(random.choice(len(row), 2 * count, p=row / row.sum()).tolist()) for row in rates]
    waits = [iter(random.exponential(1 / row.sum(), 2 * count).tolist()) for row in rates]
    now, phase, times, types = 0, 0, [], []
    while len(times) < count:
        now += next(waits[phase])
        kind, phase = divmod(next(jumps[phase]), size)
        if kind:
            times.append(now)
            types.append(kind)
    return np.array(times), types


def blocking(log, fitted, capacity, thresholds, rates):
    """On the replayed log, and as the fit predicts it."""
    model = soqn.Model(capacity=capacity, service_rates=np.c_[list(rates)], arrivals=fitted.arrivals)
    return soqn.simulate(model, thresholds, log=log).p_blocked, soqn.evaluate(model, thresholds).p_blocked


def test_a_log_of_the_papers_flow_gives_back_its_statistics():
    fitted = soqn.fit(soqn.ArrivalLog(*drawn_from(PAPER.arrivals, 100_000)), into=PAPER)
    assert (fitted.arrivals.phases, fitted.method) == (2, "likelihood")
    for node, (rate, scv, correlation) in {
        None: (4.8606, 1.7739, 0.1817),
        1: (1.6103, 2.0573, 0.1489),
        2: (1.7108, 1.1626, 0.0463),
        3: (1.5395, 1.9037, 0.1378),
    }.items():
        found = fitted.arrivals.statistics(node)
        assert (found.rate, found.scv) == pytest.approx((rate, scv), rel=0.03)
        assert found.lag1_correlation == pytest.approx(correlation, abs=0.01)
    assert fitted.model.replace(arrivals=PAPER.arrivals, time_unit="") == PAPER
    seen, predicted = fitted.statistics["log"], fitted.statistics["fit"]
    assert predicted["count_variances"][:9] == pytest.approx(seen["count_variances"][:9], rel=0.1)
    assert predicted["correlations"] == pytest.approx(seen["correlations"], abs=0.015)
    assert fitted.arrivals.rates == pytest.approx([kind["rate"] for kind in seen["types"]], rel=1e-9)


@pytest.mark.parametrize("shape", [1, 2, 3])
def test_erlang_gaps_get_as_many_phases_as_stages(shape):
    fitted = soqn.fit(soqn.ArrivalLog(np.random.default_rng(0).gamma(shape, size=5000).cumsum()))
    assert fitted.arrivals.phases == shape
    assert fitted.arrivals.statistics().scv == pytest.approx(1 / shape, rel=0.05)


@pytest.mark.filterwarnings("ignore:The log has only")
def test_the_chance_in_a_short_log_earns_no_phases():
    logs = (soqn.ArrivalLog(drawn_from(soqn.Arrivals(rates=[1]), 100, seed)[0]) for seed in range(4))
    assert [soqn.fit(log).arrivals.phases for log in logs] == [1] * 4


def test_phases_that_differ_only_in_their_types():
    arrivals = soqn.Arrivals([[-1.05, 0.05], [0.05, -1.05]], [np.diag([0.9, 0.1]), np.diag([0.1, 0.9])])
    fitted = soqn.fit(soqn.ArrivalLog(*drawn_from(arrivals, 20_000)))
    assert fitted.arrivals.statistics(1).scv == pytest.approx(arrivals.statistics(1).scv, rel=0.1)
    assert fitted.model.node_names == ("1", "2")


@pytest.fixture(scope="module")
def times():
    return drawn_from(PAPER.arrivals, 3000)[0]


def test_a_log_without_types_keeps_the_models_shares(times):
    log = soqn.ArrivalLog(times, time_unit="hours")
    fitted = soqn.fit(log, into=PAPER, phases=3)
    assert fitted.arrivals.rates == pytest.approx(PAPER.arrivals.rates / PAPER.arrivals.rate * 2999 / np.ptp(times))
    assert (fitted.arrivals.phases, fitted.model.time_unit, fitted.events) == (3, "hours", 3000)
    assert fitted.to_dict() == soqn.fit(log, into=PAPER, phases=3).to_dict()


def test_rare_and_absent_types(times):
    fitted = soqn.fit(soqn.ArrivalLog(times, [3] + [1] * 2999), into=PAPER)
    assert fitted.arrivals.rates / fitted.arrivals.rate == pytest.approx([2999 / 3000, 0, 1 / 3000])
    assert json.loads(json.dumps(fitted.to_dict(), allow_nan=False))["statistics"]["log"]["types"][1]["scv"] is None


def test_the_scale_of_time_changes_only_the_rate(times):
    slow, fast = (soqn.fit(soqn.ArrivalLog(times * scale, time_unit="ns")).arrivals for scale in (2.0**30, 2.0**-30))
    assert slow.scaled(2.0**60) == fast


@pytest.mark.slow
def test_warnings(times):
    with pytest.warns(soqn.SoqnWarning, match="only 200 arrivals"):
        soqn.fit(soqn.ArrivalLog(times[:200]), phases=2)
    with pytest.warns(soqn.SoqnWarning, match="The fit is poor"):
        soqn.fit(soqn.ArrivalLog(times), phases=1)
    with pytest.warns(soqn.SoqnWarning, match="The fit is poor"):
        soqn.fit(soqn.ArrivalLog(range(2000)), phases=2)
    with pytest.warns(soqn.SoqnWarning, match="trend"):
        soqn.fit(soqn.ArrivalLog(np.random.default_rng(0).random(5000) ** 0.8), phases=2)


def test_refusals(times):
    log = soqn.ArrivalLog(times)
    for arguments, message in [
        ({"log": times}, "read_log"),
        ({"log": soqn.ArrivalLog(times[:49])}, "needs 50"),
        ({"log": log, "phases": 0}, "from 1 to 12"),
        ({"log": log, "phases": 2.5}, "whole number"),
        ({"log": log, "into": "paper"}, "load"),
        ({"log": log, "into": PAPER.replace(time_unit="minutes")}, "--time-unit minutes"),
    ]:
        with pytest.raises(soqn.InputError, match=message):
            soqn.fit(**arguments)


def heavy_tailed_bursts(random):
    sizes = (3 * (random.pareto(1.5, 2000) + 1)).astype(int)
    gaps = random.exponential(0.2, sizes.sum())
    gaps[sizes.cumsum() - 1] = 4 * (random.pareto(1.8, 2000) + 1)
    return gaps.cumsum()


def self_exciting(random):
    generations = [random.uniform(0, 20_000, 5000)]
    while len(parents := np.repeat(generations[-1], random.poisson(0.7, len(generations[-1])))):
        generations.append(parents + random.lognormal(-1, 1.5, len(parents)))
    return np.concatenate(generations)


def lognormal_gaps(random):
    return random.lognormal(0, 1.5, 20_000).cumsum()


@pytest.mark.slow
@pytest.mark.parametrize("generate", [heavy_tailed_bursts, self_exciting, lognormal_gaps])
def test_flows_that_are_no_mmap_predict_their_blocking(generate):
    log = soqn.ArrivalLog(generate(np.random.default_rng(7)))
    fitted = soqn.fit(log)
    for capacity, thresholds, speeds in [(10, (2, 5), (1, 2)), (25, (3, 15), (0.6, 1.1)), (6, (0, 3), (0.5, 3))]:
        replayed, predicted = blocking(log, fitted, capacity, thresholds, log.rate * np.array(speeds))
        assert predicted == pytest.approx(replayed, rel=0.1)


@pytest.mark.slow
@pytest.mark.skipif(not TRACES.is_dir(), reason="needs the Azure LLM inference traces, in SOQN_REFERENCE_DATA/traces")
@pytest.mark.parametrize(
    ("name", "rates", "known", "tolerance"),
    [("conversation", (3.318, 6.360), 0.049, 0.10), ("code", (3.850, 10.266), 0.161, 0.25)],
)
def test_real_logs_predict_their_blocking(name, rates, known, tolerance):
    log = soqn.read_log(TRACES / f"azure_llm_{name}.csv")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The log has a trend")
        fitted = soqn.fit(log)
    replayed, predicted = blocking(log, fitted, 30, (5, 12), rates)
    assert replayed == pytest.approx(known, abs=0.002)
    assert predicted == pytest.approx(known, rel=tolerance)
    for capacity, thresholds, speeds in [(12, (1, 6), (0.8, 1.3)), (50, (10, 25), (0.5, 1.05))]:
        replayed, predicted = blocking(log, fitted, capacity, thresholds, log.rate * np.array(speeds))
        assert predicted == pytest.approx(replayed, rel=tolerance)


def test_a_stray_label_becomes_a_node_only_with_a_warning():
    random = np.random.default_rng(0)
    log = soqn.ArrivalLog(random.exponential(size=1500).cumsum(), [*random.choice(["web", "app"], 1498), "wep", "wep"])
    with pytest.warns(soqn.SoqnWarning, match="under 5 arrivals, and each becomes a node: 'wep'. If"):
        assert soqn.fit(log, phases=1).model.node_names == ("app", "web", "wep")


@pytest.mark.slow
@pytest.mark.skipif(not TRACES.is_dir(), reason="needs the Azure LLM inference traces, in the folder SOQN_TRACES")
def test_the_conversation_logs_durations_fall_as_its_load_rises():
    log = soqn.read_log(TRACES / "azure_llm_conversation.csv", duration_column="GeneratedTokens", duration_scale=0.03)
    with pytest.warns(soqn.SoqnWarning) as caught:
        soqn.fit(log, phases=1)
    assert any("Load and duration are correlated (-0.9" in str(warning.message) for warning in caught)
