"""`Model.replace` with another shape, and with the names of a sweep."""

import math

import pytest

from soqn import InputError, Model

KEYS = {
    "capacity": 5,
    "service_rates": [[1, 1], [2, 2], [3, 3]],
    "servers": [[1, 2]] * 3,
    "routing": [[0, 0.5], [0, 0]],
    "impatience": [0.1, 0.2],
    "arrivals": {"rates": [1, 0.5], "demand": [0.5] * 3},
    "costs": {"regime": 2, "switch_up": [4, 4]},
    "regime_names": ["low", "mid", "high"],
}
MODEL = Model(**KEYS)


@pytest.mark.parametrize("regimes", [1, 2, 4])
def test_what_all_regimes_share_is_kept(regimes):
    rates = [[rate, rate] for rate in range(1, regimes + 1)]
    by_hand = KEYS | {
        "service_rates": rates,
        "servers": [[1, 2]] * regimes,
        "arrivals": {"rates": [1, 0.5], "demand": [0.5] * regimes},
        "costs": {"regime": 2, "switch_up": [4] * (regimes - 1) or None},
        "regime_names": None,
    }
    assert MODEL.replace(service_rates=rates) == Model(**by_hand)
    assert MODEL.replace(service_rates=rates, arrivals={"rates": [1, 0.5]}) == Model(**by_hand)


def test_what_differs_must_be_given():
    model, rates = MODEL.replace(arrivals={"demand": [1, 0.9, 0.8]}, costs={"regime": [1, 2, 3]}), [[1, 1], [3, 3]]
    with pytest.raises(InputError, match=r"number of regimes, so give arrivals\.demand and costs\.regime too"):
        model.replace(service_rates=rates)
    given = model.replace({"arrivals.demand": [1, 0.8], "costs.regime": 7}, service_rates=rates)
    assert (list(given.demand), list(given.costs.regime)) == ([1, 0.8], [7, 7])
    with pytest.raises(InputError, match="number of nodes, so give servers and impatience and routing too"):
        model.replace(service_rates=[[1], [2], [3]])


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        ({"load": 2}, {"arrivals": {"rates": [2, 1]}}),
        ({"arrivals.rate": 3, "capacity": 7}, {"arrivals": {"rates": [2, 1]}, "capacity": 7}),
        ({"scv": 3}, {"arrivals": {"scv": 3}}),
        ({"service_rates[3,1]": 9}, {"service_rates": [[1, 1], [2, 2], [9, 3]]}),
        ({"impatience*": 2, "costs.switch": 1}, {"impatience": [0.2, 0.4], "costs": {"switch": 1}}),
        ({"orbit.retry_rate": 1, "orbit.size": 4}, {"orbit": {"retry_rate": 1, "size": 4}}),
        ({"waiting_room.size": math.inf}, {"waiting_room": {"size": "inf"}}),
        ({"switching.pay_while_starting": False}, {"switching": {"pay_while_starting": False}}),
    ],
)
def test_the_names_of_a_sweep(names, keys):
    assert MODEL.replace(names) == MODEL.replace(**names) == MODEL.replace(**keys) != MODEL


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regimes": 2}, "follows from service_rates"),
        ({"costs.swich": 1}, "Did you mean 'costs.switch'"),
        ({"load": 2, "arrivals.rate": 1}, "change the same numbers"),
        ({"service_rates[4]": 1}, "There is no service_rates"),
        ([("capacity", 3)], "Name each key"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        MODEL.replace(changes)
