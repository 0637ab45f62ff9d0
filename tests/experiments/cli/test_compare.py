import statistics
from pathlib import Path

import pandas as pd
import pytest

import soqn
from soqn.optimizers import PolicySpace, optimize

from support.campaigns import QUEUE
from support.cli import run


@pytest.fixture(autouse=True)
def _beside_a_model():
    soqn.save(QUEUE, "queue.toml")


def test_it_prints_json_or_a_table_and_writes_the_report():
    command = "compare queue.toml --searchers grid,random --budget 20 --seeds 3 --prove --workers 1 --no-track --out o"
    printed = run(f"{command} --json").json
    best = max(soqn.evaluate(QUEUE, policy).revenue for policy in PolicySpace.of(QUEUE))
    seeds = pd.read_csv("o/runs.csv").query("searcher == 'random'")["seed"]
    regrets = [best - optimize(soqn.Objective(QUEUE), searcher="random", budget=20, seed=seed).value for seed in seeds]
    summary = printed["searchers"]["random"]
    assert (summary["runs"], summary["median_regret"]) == (3, statistics.median(regrets))
    assert summary["success_rate"] == regrets.count(0) / 3
    assert Path(printed["report"]).read_text().startswith("<!DOCTYPE html>")
    assert not Path("mlruns").exists()
    status, out, err = run(command)
    assert (status, err) == (0, "")
    assert f"queue: maximize revenue, 330 policies, proved optimum {best:.6g}" in out
    assert out.startswith(f"{printed['best']} leads, but that is not settled.\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("queue.toml --searchers local,tep", "no searcher 'tep'"),
        ("queue.toml --searchers ,", "searchers is []"),
        ("queue.toml queue.toml", "listed twice"),
        ("suite:nothing", "The suite has no problem"),
        ("lost.toml", "lost.toml"),
        ("queue.toml --seeds 0", "seeds is 0"),
        ("queue.toml --out queue.toml", "not a folder"),
        ("queue.toml --store queue.toml", "not soqn's evaluation store"),
        ("queue.toml --workers 2 --cluster unused", "either workers or cluster"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    status, out, err = run(f"compare {arguments}")
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.slow
def test_every_searcher_gives_the_same_in_processes_as_here():
    command = "compare queue.toml --budget 25 --seeds 2 --no-track"
    assert run(f"{command} --workers 1 --out here --store here.db").status == 0
    assert run(f"{command} --workers 2 --out there").status == 0
    assert Path("here/trials.csv").read_text() == Path("there/trials.csv").read_text()
    assert list(pd.read_csv("here/searchers.csv")["searcher"]) == ["local", "random", "tpe", "nevergrad", "bayes"]
