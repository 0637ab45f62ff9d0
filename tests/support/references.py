"""Models with users outside, keys by regime or Coxian service, and what other tools compute for them."""

import os
from pathlib import Path

import soqn

EXACT, SIX_DECIMALS = {"rel": 1e-9}, {"abs": 1e-6}  # the latter to one unit of the last digit printed


def tandem(rate, speeds, capacity, **keys):
    return soqn.Model(
        capacity=capacity, service_rates=[speeds], routing=[[0, 1], [0, 0]], arrivals={"rates": [rate, 0]}, **keys
    )


def one_node(rate, capacity, service_rates=((1,),), **keys):
    return soqn.Model(capacity=capacity, service_rates=service_rates, arrivals={"rates": [rate]}, **keys)


# name: (model, thresholds, measures, the precision of those)
REFERENCES = {
    "finite room, by Storm": (
        tandem(2, [2, 2.5], 3, waiting_room={"size": 4, "impatience": 0.5}),
        (),
        {"mean_outside": 0.8951228406290856, "p_blocked": 0.0442786876914181},
        EXACT,
    ),
    "infinite room, by LINE": (
        tandem(0.8, [1.5, 2], 2, waiting_room={"size": "inf"}),
        (),
        {"node_users[1]": 0.756816, "node_users[2]": 0.530232},
        SIX_DECIMALS,
    ),
    "orbit, in closed form": (one_node(0.7, 1, orbit={"retry_rate": 0.5}), (), {"mean_orbit": 4.9}, EXACT),
    "impatient orbit, by LINE": (
        one_node(4, 3, servers=3, orbit={"retry_rate": 0.5, "impatience": 0.2}),
        (),
        {"mean_orbit": 7.295074381188994},
        EXACT,
    ),
    "keys by regime, by Storm": (
        one_node(4, 12, [[1]] * 3, servers=[[2], [4], [6]], impatience=[[0.5], [0.25], [0.1]]).replace(
            arrivals={"demand": [0.75, 0.875, 1]}
        ),
        (2, 4, 6, 8),
        {"mean_users": 4.061070486294404},
        EXACT,
    ),
    "Erlang service, by LINE": (one_node(0.8, 120, service="erlang:2"), (), {"mean_users": 3.2}, EXACT),
    "impatience, by LINE": (one_node(5, 10, servers=4, impatience=0.5), (), {"p_blocked": 0.06010812322296827}, EXACT),
    "a delay, by Storm": (
        one_node(
            3,
            10,
            [[1], [1]],
            servers=[[2], [6]],
            switching={"up_delay": 0.2, "pay_while_starting": False},
            costs={"regime": [2, 6], "holding": 1},
        ),
        (4, 6),
        {"revenue": -131979172594 / 16811484641},
        EXACT,
    ),
    "two delays, by LINE": (
        one_node(3, 120, [[4], [4]], servers=[[0], [1]], switching={"up_delay": 1, "down_delay": 0.5}),
        (0, 0),
        {"mean_users": 57 / 11},
        EXACT,
    ),
}


def cut(model, size):
    """With this size for an infinite room or orbit."""
    parts = {"waiting_room": model.waiting_room, "orbit": model.orbit}
    return model.replace(**{key: {"size": size} for key, part in parts.items() if part and part.size > size})


# Files that we may not ship: real traces, and KEDA's schema. The tests that read them skip without them.
REFERENCE_DATA = Path(os.environ.get("SOQN_REFERENCE_DATA", Path(__file__).parents[3] / "shared"))
