"""The names of a sweep, for keys that a model may lack or may give by regime."""

import pytest

import soqn
from soqn.experiments.studies.parameters import varied_model
from soqn.model.parameters import Parameter

PLAIN = soqn.Model(
    capacity=4, service_rates=[[1, 1], [2, 2], [3, 3]], impatience=1, arrivals={"rates": [3, 1]}, costs={"switch": 2}
)
WIDE = PLAIN.replace(
    waiting_room={"size": "inf", "watched": 2},
    orbit={"retry_rate": 1, "join": 0.5},
    impatience=[[1, 1], [2, 2], [3, 3]],
    arrivals={"demand": [1, 0.5, 0.25]},
)
BURSTY = PLAIN.replace(arrivals={"scv": 4, "lag1_correlation": 0.2})
UNCORRELATED = soqn.Arrivals(rates=[3, 2], scv=4)
NOWHERE = [[0, 0], [0, 0]]


def varied(model, setting):
    return varied_model(model, {Parameter(name, model): value for name, value in setting.items()}).replace(name="")


@pytest.mark.parametrize(
    ("model", "setting", "changes"),
    [
        (PLAIN, {"impatience[2]": 5}, {"impatience": [1, 5]}),
        (PLAIN, {"impatience[3,1]": 5}, {"impatience": [[1, 1], [1, 1], [5, 1]]}),
        (PLAIN, {"impatience[3,1]": 5, "impatience[2]*": 2}, {"impatience": [[1, 2], [1, 2], [5, 2]]}),
        (WIDE, {"impatience[2]*": 2}, {"impatience": [[1, 1], [4, 4], [3, 3]]}),
        (PLAIN, {"routing[3,1,2]": 1}, {"routing": [NOWHERE, NOWHERE, [[0, 1], [0, 0]]]}),
        (PLAIN, {"costs.served[2]": 1}, {"costs": {"served": [0, 1, 0]}}),
        (PLAIN, {"costs.holding[2]": 1, "costs.capacity": 3}, {"costs": {"holding": [0, 1], "capacity": 3}}),
        (PLAIN, {"costs.switch_up[2]": 1, "costs.switch_down*": 2}, {"costs": {"switch_up": [2, 1], "switch_down": 4}}),
        (PLAIN, {"arrivals.demand[2]": 0.5, "load": 2}, {"arrivals": {"rates": [6, 2], "demand": [1, 0.5, 1]}}),
        (WIDE, {"scv": 2, "arrivals.rate": 8}, {"arrivals": {"rates": [6, 2], "scv": 2}}),
        (BURSTY, {"scv*": 2, "load": 2}, {"arrivals": {"rates": [6, 2], "scv": 8}}),
        (BURSTY, {"arrivals.lag1_correlation": 0, "arrivals.rates[2]": 2}, {"arrivals": UNCORRELATED}),
        (WIDE, {"load": 2}, {"arrivals": {"rates": [6, 2]}}),
        (PLAIN, {"waiting_room.impatience": 1, "waiting_room.size": 3}, {"waiting_room": {"size": 3, "impatience": 1}}),
        (WIDE, {"waiting_room.size": 3}, {"waiting_room": {"size": 3, "watched": None}}),
        (WIDE, {"waiting_room.watched": 3, "orbit.size": 7}, {"waiting_room": {"watched": 3}, "orbit": {"size": 7}}),
        (WIDE, {"orbit.persist*": 0.5}, {"orbit": {"persist": 0.25}}),
        (WIDE, {"orbit.entry[1]": 0.5}, {"orbit": {"entry": [0.5, 0.5]}}),
    ],
)
def test_a_name_changes_what_it_says(model, setting, changes):
    assert varied(model, setting) == model.replace(**changes)


@pytest.mark.parametrize(
    ("model", "name", "message"),
    [
        (PLAIN, "orbit.join", "orbit.retry_rate is missing"),
        (PLAIN, "demand", "arrivals.demand"),
        (PLAIN, "costs.switch_up[3]", "It has 2 entries"),
        (WIDE, "orbit.size*", "infinite"),
        (WIDE, "orbit.entry", r"orbit.entry\[1\]"),
    ],
)
def test_a_name_that_can_not_vary_is_refused(model, name, message):
    with pytest.raises(soqn.InputError, match=message):
        varied(model, {name: 1})


def test_sizes_are_whole():
    names = ("waiting_room.size", "waiting_room.watched", "orbit.size", "orbit.join", "costs.capacity")
    assert [Parameter(name, WIDE).is_whole for name in names] == [True, True, True, False, False]


@pytest.mark.parametrize(
    ("one", "other", "shared"),
    [
        ("impatience[2]", "impatience[3,2]", True),
        ("impatience[2]", "impatience[2,1]", False),
        ("costs.switch", "costs.switch_up[1]", True),
        ("costs.switch", "costs.switch_up", False),
    ],
)
def test_two_names_may_not_change_the_same_number(one, other, shared):
    assert Parameter(one, PLAIN).shares_numbers_with(Parameter(other, PLAIN)) == shared
