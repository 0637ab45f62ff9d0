"""Random networks to search on. A seed fixes a network."""

import numpy as np

import soqn


def random_network(seed: int, nodes: int = 2, regimes: int = 3, capacity: int = 14) -> soqn.Model:
    """Load, burstiness, routing, servers, impatience and every cost vary from seed to seed."""
    rng = np.random.default_rng(seed)

    def spread(least: float, most: float) -> float:
        return float(np.exp(rng.uniform(np.log(least), np.log(most))))

    shares = rng.dirichlet(np.full(nodes, 3))
    burst = spread(1.5, 10) if rng.random() < 0.7 else 1
    rates = np.array([burst, 1]) * 2 / (burst + 1)  # 1 on average
    change = spread(0.01, 0.5)
    hidden = change * np.array([[-1, 1], [1, -1]]) - np.diag(rates)
    arrivals = {"hidden": hidden, "marked": [share * np.diag(rates) for share in shares]}

    routing = rng.uniform(0, 0.5 / max(nodes - 1, 1), (nodes, nodes)) * (1 - np.eye(nodes))
    visits = np.linalg.solve(np.eye(nodes) - routing.T, shares)
    servers = rng.integers(1, 4, nodes) if rng.random() < 0.3 else np.ones(nodes, dtype=int)
    steps = np.cumsum([0, *rng.uniform(0.5, 1.5, regimes - 1)]) / max(regimes - 1, 1)
    speeds = 1 + spread(1, 3.5) * steps
    slowest = visits / servers / spread(0.7, 2.5) * rng.uniform(0.75, 1.35, nodes)

    return soqn.Model(
        capacity=capacity,
        service_rates=np.outer(speeds, slowest),
        arrivals=arrivals if burst > 1 else {"rates": shares},
        routing=routing,
        impatience=spread(0.002, 0.15) * rng.uniform(0.5, 1.5, nodes) * (rng.random() < 0.85),
        servers=servers,
        costs={
            "served": rng.uniform(1, 5),
            "blocked": rng.uniform(0, 6),
            "abandoned": rng.uniform(0, 8),
            "regime": 0.2 + spread(0.5, 6) * steps ** rng.uniform(1, 3),
            "switch": spread(0.02, 4),
            "holding": spread(0.01, 0.2) * (rng.random() < 0.4),
        },
        name=f"random-{seed}",
    )
