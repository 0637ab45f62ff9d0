import random
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import pytest

from soqn import Objective, SoqnError, SoqnWarning
from soqn.experiments import Campaign, Problem
from soqn.experiments.campaigns.records import Record, RunStore
from soqn.optimizers import Trial

from support.campaigns import QUEUE, SPACE, InOrder, bowl, outcome

pytestmark = pytest.mark.usefixtures("without_files")
RUNS = Path("runs.db")
RECORDS = {
    f"run {run}": Record(
        tuple(Trial(n, (run, n), None, -n / 7, 0.0, -n / 7, "searcher", None) for n in range(8)),
        *("budget", None, 8, 0.1, 0.2, run, run + 1),
    )
    for run in range(60)
}


def execute(file, statement):
    with closing(sqlite3.connect(file)) as connection, connection:
        connection.execute(statement)


@pytest.fixture
def whole():
    with RunStore(RUNS) as store:
        for key, record in RECORDS.items():
            store.put(key, record)
    return RUNS.read_bytes()


def reopened(content):
    """The records that are left, which must be right, and the reports of damage."""
    RUNS.write_bytes(content)
    reports = []
    with RunStore(RUNS, reports.append) as store:
        left = {key: record for key in RECORDS if (record := store.get(key))}
    assert left == {key: RECORDS[key] for key in left}
    return len(left), reports


@pytest.mark.parametrize(
    ("damage", "reused"),
    [
        ("runs SET trials = replace(trials, '74.0', '14.0') WHERE rowid = 1", 2),
        ("runs SET key = 'x' || key WHERE rowid = 2", 2),
        ("runs SET solves = 'many' WHERE rowid > 1", 1),
        ("problems SET optimum = -5", 0),
    ],
)
def test_a_campaign_does_its_damaged_runs_again(damage, reused):
    campaign = Campaign("c", objectives=[Problem(bowl, SPACE)], searchers=[InOrder()], budget=5, seeds=3, out=".")
    first = campaign.run(track=False)
    execute(RUNS, f"UPDATE {damage}")
    with pytest.warns(SoqnWarning, match="runs.db was damaged"):
        second = campaign.run(track=False)
    assert outcome(second) == outcome(first) == outcome(campaign.run(track=False))
    assert second.runs["searcher_seconds"].isin(first.runs["searcher_seconds"]).sum() == reused


@pytest.mark.parametrize("flips", [40, pytest.param(400, marks=pytest.mark.slow)])
def test_no_flipped_bit_changes_a_record_or_loses_one_in_silence(whole, flips):
    rng, noticed = random.Random(flips), 0
    for _ in range(flips):
        content = bytearray(whole)
        content[rng.randrange(len(whole))] ^= 1 << rng.randrange(8)
        try:
            left, reports = reopened(content)
        except SoqnError as error:  # the header no longer says that the file is ours
            assert content[:100] != whole[:100], error
            continue
        assert reports or left == len(RECORDS)
        noticed += bool(reports)
    assert noticed > flips / 3


def test_what_lies_around_a_broken_page_is_kept(whole):
    page = 4096  # holds about six records
    for content in (whole[: -3 * page] + bytes(page) + whole[-2 * page :], whole[:-page], whole[:-100]):
        left, [report] = reopened(content)
        assert 45 <= left < len(RECORDS)
        assert f"records kept: {left}." in report
        assert Path("runs.db.damaged").read_bytes()[100:] == content[100:]


def test_others_who_have_the_file_open_follow_to_the_mended_one(whole):
    reports = []
    with RunStore(RUNS, reports.append) as one, RunStore(RUNS, reports.append) as other:
        execute(RUNS, "UPDATE runs SET solves = 9 WHERE key = 'run 0'")
        assert one.get("run 0") is None
        one.put("first", RECORDS["run 1"])
        other.put("second", RECORDS["run 2"])
    with RunStore(RUNS) as store:
        assert (store.get("first"), store.get("second"), len(reports)) == (RECORDS["run 1"], RECORDS["run 2"], 1)


@pytest.mark.slow
def test_damage_that_a_worker_meets_is_reported_once():
    options = {"objectives": [Objective(QUEUE)], "searchers": ["random"], "budget": 20, "seeds": 4, "store": "e.db"}
    first = Campaign("first", **options).run(track=False, workers=1)
    execute("e.db", "UPDATE evaluations SET residual = 1 WHERE rowid % 2")
    with warnings.catch_warnings(record=True, action="always", category=SoqnWarning) as notes:
        second = Campaign("second", **options).run(track=False, workers=2)
    assert sum("e.db was damaged" in str(note.message) for note in notes) == 1
    assert outcome(second) == outcome(first)
    assert 0 < second.runs["solves"].sum() < first.runs["solves"].sum()
