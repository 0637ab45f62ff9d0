"""Runs the paper's whole grid on all cores, tracked in a temporary MLflow store, and sets it against Storm."""

import contextlib
import statistics
import tempfile

import numpy as np
from models import PAPER
from peers import storm, storm_unit_seconds, timed

import soqn
from soqn.experiments import Tracker
from soqn.optimizers import PolicySpace, optimize


def main() -> None:
    space, rng, unit = PolicySpace.of(PAPER), np.random.default_rng(0), storm_unit_seconds()
    typical = statistics.mean(storm(PAPER, space.sample(rng))[0] for _ in range(20))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        seconds, result = timed(lambda: optimize(soqn.Objective(PAPER), searcher="grid", callbacks=[Tracker("grid")]))
    unit = min(unit, storm_unit_seconds.__wrapped__())  # a machine's speed drifts over such a run
    each = seconds / result.evaluations
    print(f"{result!r}\n{seconds / 60:.1f} minutes, {1000 * each:.1f} ms a policy")
    print(f"Storm on the example: {unit:.3g} s ({unit / each:.0f}x)")
    print(f"Storm on 20 policies drawn from the grid: {typical:.3g} s ({typical / each:.0f}x)")


if __name__ == "__main__":
    main()
