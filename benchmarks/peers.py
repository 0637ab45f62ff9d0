"""The peers that soqn is timed against, each at its fastest setting that gives revenue to 1e-9."""

import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import stormpy

import soqn
from soqn.prism import prism_program

EXAMPLE = (5, 10, 15, 20)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


@cache
def _set_precision(precision: str) -> None:
    stormpy.set_settings(["--precision", precision])  # Storm takes this once in a process


def storm(model: soqn.Model, thresholds: tuple[int, ...], precision: str = "1e-12") -> tuple[float, float]:
    """Seconds to build and solve (parsing is not counted), and the revenue."""
    _set_precision(precision)
    environment = stormpy.Environment()
    algorithm = stormpy.SteadyStateDistributionAlgorithm.expected_visiting_times
    environment.model_checker_environment.steady_state_distribution_algorithm = algorithm
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.prism"
        path.write_text(prism_program(model, thresholds))
        program = stormpy.parse_prism_program(str(path), prism_compat=True)
    only_revenue = stormpy.parse_properties_for_prism_program('R{"revenue"}=? [ S ]', program)

    def work() -> float:
        chain = stormpy.build_model(program, only_revenue)
        distribution = stormpy.compute_steady_state_distribution(environment, chain).get_values()
        return float(np.dot(distribution, chain.reward_models["revenue"].state_rewards))

    return timed(work)


@cache
def storm_unit_seconds() -> float:
    """One Storm solve of the paper's example, the unit of most figures: the best of five."""
    return min(storm(soqn.load("paper"), EXAMPLE)[0] for _ in range(5))
