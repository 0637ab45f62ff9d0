"""What it costs to track the paper's whole grid in a new MLflow store: ./run python benchmarks/tracking.py

The grid is searched twice, with and without a Tracker. To leave the solves out, each policy gets a made-up value
and the measures of one real solve. The difference includes loading MLflow, creating the store and the figures.
"""

import sqlite3
import tempfile
import time
from contextlib import chdir, closing
from os import environ

from peers import EXAMPLE, storm_unit_seconds

import soqn
from soqn import experiments
from soqn.objective import Assessment
from soqn.optimizers import optimize

MOST_STORM_SOLVES = 400


class Replay(soqn.Objective):
    def __init__(self, model: soqn.Model) -> None:
        super().__init__(model)
        self._measures = soqn.evaluate(model, EXAMPLE)

    def assess(self, thresholds: tuple[int, ...], regimes: tuple[int, ...] | None = None) -> Assessment:
        distance = sum((a - b) ** 2 for a, b in zip(thresholds, EXAMPLE, strict=True))
        return Assessment(self._measures.revenue / (1 + distance), 0.0, self._measures)


def search(objective: Replay, track: bool) -> tuple[float, float, int]:
    """Seconds on the clock, seconds of CPU, and policies."""
    clock, cpu = time.perf_counter(), time.process_time()
    callbacks = [experiments.Tracker()] if track else []
    result = optimize(objective, searcher="grid", workers=1, callbacks=callbacks)
    return time.perf_counter() - clock, time.process_time() - cpu, result.evaluations


def main() -> None:
    environ.pop("MLFLOW_TRACKING_URI", None)
    objective, unit = Replay(soqn.load("paper")), storm_unit_seconds()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        plain, tracked = search(objective, track=False), search(objective, track=True)
        with closing(sqlite3.connect("mlruns/mlflow.db")) as store:
            [(steps,)] = store.execute("SELECT count(*) FROM metrics WHERE key = 'value'")
    clock, cpu = tracked[0] - plain[0], tracked[1] - plain[1]
    print(f"{steps:,} of {tracked[2]:,} policies are in the store.")
    print(f"Tracking took {clock:.1f} s ({cpu:.1f} s of CPU). One Storm solve takes {unit:.3f} s.")
    print(f"That is {clock / unit:.0f} Storm solves. The aim is at most {MOST_STORM_SOLVES}.")


if __name__ == "__main__":
    main()
