"""Times search and proof together on all cores, and prints the table of docs/benchmarks.md."""

from functools import partial

from models import DELAYED, PAPER, ladder
from peers import storm_unit_seconds, timed

import soqn
from soqn.optimizers import optimize

CASES = {
    "The paper's model": (soqn.Objective(PAPER), None),
    "With `up_delay = 1` in two stages": (soqn.Objective(DELAYED), None),
    "Ladder of 5 regimes": (soqn.Objective(ladder(5)), None),
    "Ladder of 8, to within 0.5%": (soqn.Objective(ladder(8)), 0.005),
    "Ladder of 8": (soqn.Objective(ladder(8)), None),
}


def main() -> None:
    unit = storm_unit_seconds()
    optimize(soqn.Objective(PAPER.replace(capacity=21)), budget=5, prove=True, tolerance=0.1)  # loads the compiled code
    print(f"One Storm solve: {unit:.3g} s\n")
    print("| Model | Policies | Best thresholds | Value | Bound | Evaluations | Boxes | Time | Storm solves |")
    print("|---" * 9 + "|")
    for name, (objective, tolerance) in CASES.items():
        seconds, result = timed(partial(optimize, objective, prove=True, tolerance=tolerance))
        assert result.proved
        assert result.proof
        print(
            f"| {name} | {result.problem.space.size:,} | {','.join(map(str, result.thresholds))} | {result.value:.6f} "
            f"| {result.bound:.6f} | {result.evaluations} | {result.proof.boxes:,} | {seconds:.1f} s "
            f"| {seconds / unit:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
