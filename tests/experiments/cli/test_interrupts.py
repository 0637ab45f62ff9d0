import json
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import soqn

from support import interrupting
from support.cli import Outcome, run

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="forks, and sends SIGINT")]

LONG = "--searcher random --budget 100000 --no-track"
CAMPAIGN = "compare paper --searchers random,local --budget 8 --seeds 12 --no-track --json"
# Each would take far longer. The numbers are how often it is interrupted, and the latest moment in seconds.
ENDLESS = {
    f"optimize warehouse --method direct {LONG}": (22, 0.3),
    f"optimize paper --workers 1 {LONG}": (16, 0.3),
    "optimize paper --searcher grid --budget 100000 --no-track": (10, 0.3),
    "optimize warehouse --design load=0.5..1.5 --searcher random --budget 5000 --no-track": (8, 0.4),
    f"optimize warehouse --simulate {LONG}": (6, 0.4),
    "sweep warehouse --vary load=0.5:1.5:0.01 --budget 200 --no-track --out sweep.csv": (8, 0.6),
    f"frontier paper {LONG} --out front.csv": (5, 0.4),
    "optimize paper --searcher random --budget 100000": (3, 1.0),
    "simulate paper --thresholds 5,10,15,20 --events 5000000": (4, 0.8),
}
WARM_UP = [
    "optimize warehouse --method direct --budget 2",
    "optimize warehouse --simulate --budget 2 --events 1000 --no-track",
    "compare paper --searchers random --budget 2 --seeds 1 --workers 1 --name warm --no-track",
    "sweep warehouse --vary load=1 --budget 8 --no-track",
]


def interrupted(cases, warm_up=()):
    script = shutil.copy(interrupting.__file__, "interrupting.py")  # away from the other files of its folder
    done = subprocess.run([sys.executable, script, *warm_up], input=json.dumps(cases), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    outcomes = list(map(Outcome._make, json.loads(done.stdout)))
    for case, outcome in zip(cases, outcomes, strict=True):
        assert outcome.status == 130, (case, outcome.err)
        assert not any(word in outcome.err for word in ("Traceback", "Error", "failed")), (case, outcome.err)
        assert outcome.json.get("stop_reason") == "interrupted" or outcome.json["complete"] is False, case
    return outcomes


def test_a_hundred_interrupts_at_random_moments():
    moment = random.Random(0).uniform
    loading = [(f"{command} --json", moment(0, 1.2)) for command in list(ENDLESS)[::2] * 2]
    working = [
        (f"{command} --json", moment(0, last)) for command, (count, last) in ENDLESS.items() for _ in range(count)
    ]
    working[:38:3] = [(*case, True) for case in working[:38:3]]  # so some have an answer, however busy the machine is
    endless_campaign = CAMPAIGN.replace("--seeds 12", "--seeds 2000")
    working += [(f"{endless_campaign} --workers {workers}", moment(0, 1.0)) for workers in [1, 2] * 4]
    assert len(loading + working) == 100
    interrupted(loading)
    answers = [outcome.json for outcome in interrupted(working, WARM_UP)]

    exact = [answer for answer in answers[:38] if "thresholds" in answer]
    assert len(exact) > 10
    for answer in exact[0], exact[-1]:
        model = soqn.load("warehouse" if answer in answers[:22] else "paper")
        assert answer["value"] == pytest.approx(soqn.evaluate(model, answer["thresholds"]).revenue)
    assert list(Path().rglob(".soqn-*")) == []

    assert run(f"{CAMPAIGN} --workers 1").status == run(f"{CAMPAIGN} --workers 1 --name unbroken").status == 0
    resumed, unbroken = (pd.read_csv(f"campaigns/{name}/trials.csv") for name in ("compare", "unbroken"))
    pd.testing.assert_frame_equal(resumed, unbroken)
