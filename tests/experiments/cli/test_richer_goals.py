import math
from pathlib import Path

import pytest

import soqn

from support import naive
from support.cli import run


@pytest.fixture
def queue():
    """M/M/1 at a load of 0.7, where P(wait > t) = 0.7 exp(-0.3 t)."""
    soqn.save(soqn.Model(capacity=200, service_rates=[[1]], arrivals={"rates": [0.7]}), "queue.toml")


def test_further_measures_have_their_names_as_typed(queue):
    found = run(
        'evaluate queue.toml --measure "Service_Level( 2 )" --measure wait_p95 --measure p_users[2:] --json'
    ).json
    assert found["Service_Level( 2 )"] == pytest.approx(1 - 0.7 * math.exp(-0.6))
    assert found["wait_p95"] == pytest.approx(math.log(14) / 0.3)
    assert found["p_users[2:]"] == pytest.approx(0.49)
    status, out, _ = run("evaluate queue.toml --measure mean_wait --measure time_p50 --plot waits.svg")
    assert (status, "2.33333" in out, "time_p50 = 2.31" in Path("waits.svg").read_text()) == (0, True, True)


def test_a_simulation_shows_the_exact_wait_beside_its_own(queue):
    found = run("simulate queue.toml --measure mean_wait --events 50000 --json").json
    assert found["exact"]["mean_wait"] == pytest.approx(7 / 3)
    assert found["mean_wait"] == pytest.approx(7 / 3, abs=2 * found["half_width"]["mean_wait"])


@pytest.fixture
def models():
    calm = soqn.Model(
        capacity=6, service_rates=[[1], [3]], arrivals={"rates": [1]}, costs={"regime": [0, 2], "holding": 1}
    )
    both = calm, calm.replace(arrivals={"rates": [2.5]})
    for name, model in zip(("calm", "rush"), both, strict=True):
        soqn.save(model, f"{name}.toml")
    return both


def test_scenarios_are_reported_each_with_its_loss(models):
    command = 'optimize calm.toml --scenario rush.toml --weights 3,1 --require "wait_p90<=9" --no-track'
    found = run(f"{command} --json").json
    values = [naive.measures(model, found["thresholds"])["revenue"] for model in models]
    assert [each["value"] for each in found["scenarios"]] == pytest.approx(values)
    assert found["value"] == pytest.approx(0.75 * values[0] + 0.25 * values[1])
    assert all(0 < each["measures"]["wait_p90"] <= 9 and each["own"]["proved"] for each in found["scenarios"])
    assert "the mean of 2 scenarios, weighted 0.75, 0.25" in run(command).out


def test_a_design_is_set_in_every_scenario(models):
    found = run("optimize calm.toml --scenario rush.toml --worst --design capacity=2..4 --no-track --json").json
    designed = [model.replace(**found["parameters"]) for model in models]
    assert found["value"] == pytest.approx(min(naive.measures(m, found["thresholds"])["revenue"] for m in designed))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--worst", "Add --scenario"),
        ("--scenario rush.toml --weights 1", "1 weights for 2 models"),
        ("--scenario rush.toml --weights a,b", "not a number"),
        ("--scenario rush.toml --simulate", "needs the exact model"),
        ("--scenario paper", "Scenario 2 has 3 regimes"),
    ],
)
def test_scenarios_that_make_no_sense_are_refused(models, options, message):
    status, _, err = run(f"optimize calm.toml {options} --no-track")
    assert (status, message in " ".join(err.split())) == (2, True)
