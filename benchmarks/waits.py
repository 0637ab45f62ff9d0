"""What waits cost beside a solve, and how well the default search meets a limit on them. For docs/benchmarks.md.

The search was tuned on centres with seeds below 40, and these have seeds from 100.
"""

import statistics

import numpy as np
from models import PAPER
from peers import EXAMPLE, timed

import soqn
from soqn.optimizers import optimize

CENTRE = soqn.Model(  # in seconds: calls of three minutes, at 96% of what 50 agents can take
    capacity=500, service_rates=[[1 / 180]] * 3, servers=[[40], [45], [50]], arrivals={"rates": [48 / 180]}
)
CASES = [
    ("50 servers, capacity 500", CENTRE, (35, 42, 44, 50), ["service_level(20)", "service_level(180)", "wait_p95"]),
    ("`call-centre`", soqn.load("call-centre"), (5, 9, 10, 15), ["service_level(1/3)", "wait_p95", "time_p95"]),
    ("The paper's model", PAPER, EXAMPLE, ["service_level(1)", "wait_p95", "time_p95"]),
]
LIMITS = ["service_level({0})>=0.8", "wait_p90<={1}", "mean_wait<={2}", "service_level({0})>=0.9", "time_p90<=2.7"]


def cost_in_solves(model: soqn.Model, thresholds: tuple[int, ...], name: str) -> float:
    def seconds() -> tuple[float, float]:
        solve, measures = timed(lambda: soqn.evaluate(model, thresholds))
        return solve, timed(lambda: measures[name])[0]

    runs = [seconds() for _ in range(3 if model is PAPER else 15)]
    return statistics.median(wait for _, wait in runs) / statistics.median(solve for solve, _ in runs)


def random_centre(seed: int) -> soqn.Objective:
    """One node or two, with 2 to 4 levels of staff, and a limit on the waits."""
    rng = np.random.default_rng(seed)
    nodes = 1 if seed % 4 else 2
    least, regimes = (rng.integers(3, 25), rng.choice([2, 3, 3, 4])) if nodes == 1 else (rng.integers(2, 4), 3)
    staff = np.unique(np.linspace(least, least * rng.uniform(1.5, 2) + regimes, regimes).round()).astype(int)
    rate, time = least * rng.uniform(0.9, 1.3), rng.choice([0.1, 0.3])
    bursts = {"scv": 1.2, "lag1_correlation": 0.07} if rng.random() < 0.6 else {}
    model = soqn.Model(
        capacity=staff[-1] * nodes + rng.integers(4, 14),
        service_rates=np.ones((len(staff), nodes)),
        servers=np.tile(staff[:, None], nodes),
        impatience=rng.choice([0, 0.5]),
        arrivals={"rates": [rate] * nodes, **bursts},
        costs={"regime": staff, "switch": rng.uniform(0.3, 4)},
        switching={"up_delay": rng.choice([0, 0, 0.5])},
    )
    return soqn.Objective(model, require=LIMITS[seed % 5].format(time, 2 * time, time / 2))


def main() -> None:
    print("| Model | Cost in solves |\n|---|---|")
    for title, model, thresholds, names in CASES:
        print(
            f"| {title} | {', '.join(f'`{n}` {cost_in_solves(model, thresholds, n):.0f}' for n in names)} |", flush=True
        )
    gaps, solves = [], []
    for objective in map(random_centre, range(100, 140)):
        found = optimize(objective, searcher="guided")
        best = optimize(objective, prove=True, start=[found.thresholds])
        if best.feasible:
            gaps.append((best.value - found.value) / abs(best.value) if found.feasible else np.inf)
            solves.append(found.evaluations)
    print(f"\nThe optimum in {sum(gap < 1e-8 for gap in gaps)} of {len(gaps)}. The largest gap is {max(gaps):.2%}.")
    print(f"Solves: median {statistics.median(solves):g}, most {max(solves)}.")


if __name__ == "__main__":
    main()
