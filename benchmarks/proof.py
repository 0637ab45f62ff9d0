"""Times search and proof together on all cores, and prints the table of docs/benchmarks.md."""

from functools import partial
from pathlib import Path

from models import DELAYED, PAPER, ladder
from peers import storm_unit_seconds, timed

import soqn
from soqn.machine import in_figures
from soqn.optimizers import optimize

POOL = soqn.load(Path(__file__).parents[1] / "tests/data/pool11.json")
CASES = {
    "The paper's model": (soqn.Objective(PAPER), None),
    "With `up_delay = 1` in two stages": (soqn.Objective(DELAYED), None),
    "Ladder of 5 regimes": (soqn.Objective(ladder(5)), None),
    "Ladder of 8, to within 0.5%": (soqn.Objective(ladder(8)), 0.005),
    "Ladder of 8": (soqn.Objective(ladder(8)), None),
    "`pool11`, to within 0.5%": (soqn.Objective(POOL), 0.005),
    "`pool11`, stopped after a minute": (soqn.Objective(POOL), None),
}


def main() -> None:
    unit = storm_unit_seconds()
    optimize(soqn.Objective(PAPER.replace(capacity=21)), budget=5, prove=True, tolerance=0.1)  # loads the compiled code
    print(f"One Storm solve: {unit:.3g} s\n")
    print("| Model | Policies | Value | Bound | Evaluations | Boxes | Time | Storm solves |")
    print("|---" * 8 + "|")
    for name, (objective, tolerance) in CASES.items():
        seconds, result = timed(partial(optimize, objective, prove=True, tolerance=tolerance, timeout=60))
        assert result.proved or "stopped" in name
        assert result.proof
        print(
            f"| {name} | {in_figures(result.problem.space.size)} | {result.value:.6f} "
            f"| {result.bound:.6f} | {result.evaluations} | {result.proof.boxes:,} | {seconds:.1f} s "
            f"| {seconds / unit:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
