"""How many threads and processes the cores and the memory of this machine allow."""

from collections.abc import Iterable

from soqn import InputError
from soqn.chain.size import footprint
from soqn.chain.tables import tables_of
from soqn.machine import WORKER_INTERPRETER, machine_cores, machine_memory
from soqn.objective import models_of
from soqn.policy import whole_number
from soqn.simulation.access import simulator_of

from ..problem import PosedProblem

_BYTES_AN_ARRIVAL = 50  # of a simulation, which keeps each user's times until it ends


def count_workers(problem: PosedProblem, workers: int | None) -> int:
    """How many evaluations run at once.

    The default is all cores, as far as memory allows. For a plain function it is one, as that may not be thread-safe.
    """
    if workers is not None and whole_number("workers", workers) < 1:
        raise InputError(f"workers is {workers}, but must be 1 or more.")
    if problem.model is None:
        return int(workers or 1)
    return max(1, min(int(workers or machine_cores()), machine_memory() // _memory_of_a_worker(problem)))


def count_processes(problems: Iterable[PosedProblem], cores: int, most: int) -> tuple[int, int]:
    """How many processes share these cores, and the threads of each. Each needs memory for its interpreter too."""
    each = max(map(_memory_of_a_worker, problems))
    processes = min(cores, most, machine_memory() // (WORKER_INTERPRETER + each))
    if processes <= 1:
        return 1, cores
    return processes, min(cores // processes, (machine_memory() // processes - WORKER_INTERPRETER) // each)


def _memory_of_a_worker(problem: PosedProblem) -> int:
    """The bytes that one evaluation needs. Nothing is known of a user's function, so it counts as 1."""
    if problem.model is None or problem.is_simulated:
        simulator = simulator_of(problem.objective)
        return 1 if simulator is None else _BYTES_AN_ARRIVAL * simulator.total_arrivals
    return 2 * max(footprint(tables_of(model)).memory for model in models_of(problem.objective))
