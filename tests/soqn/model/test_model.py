import math
import pickle

import numpy as np
import pytest
from hypothesis import given

import soqn

from support.networks import awkward_network, seeds

SMALL = {"capacity": 5, "service_rates": [[1, 2], [2, 4]], "arrivals": {"rates": [1, 0.5]}}
TWO_PHASES = {"hidden": [[-3, 1], [1, -2]], "marked": [[[1, 0], [0, 0.5]], [[1, 0], [0, 0.5]]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacty": 3}, "unknown key 'capacty'. Did you mean 'capacity'"),
        ({"CAPACITY": 3}, "'capacity' twice"),
        ({"costs": {"swich": 1}}, "costs has the unknown key 'swich'. Did you mean 'switch'"),
        ({"costs": {"servers": 1}}, "belongs at the top"),
        ({"capacity": None}, "capacity is missing"),
        ({"arrivals": None}, "arrivals is missing. Add it, such as with rates = "),
        ({"capacity": 0}, "capacity is 0"),
        ({"capacity": 2.5}, "capacity is 2.5. Write a whole number"),
        ({"capacity": True}, "capacity is True, which is not a number"),
        ({"service_rates": [1, 2]}, "a row for each regime"),
        ({"service_rates": [[1, 2], [2]]}, "service_rates row 2 must be a list of 2"),
        ({"service_rates": [[1, math.nan], [2, 4]]}, "service_rates row 1, column 2 is nan"),
        ({"service_rates": [[1, 2], [-2, 4]]}, "service_rates row 2, column 1 is -2"),
        ({"service_rates": [[1, "1/0"], [2, 4]]}, "row 1, column 2 is '1/0', which is not a number"),
        ({"service_rates": [[1, 2], [2, 0]]}, "never leave node 2: the last regime switches it off"),
        ({"routing": [[0, 1]]}, "routing is 1 x 2, but must be 2 x 2"),
        ({"routing": [[0, 0], [0.6, 0.402]]}, "routing row 2 sums to 1.002"),
        ({"routing": [[0, 1], [1, 0]]}, "never leave node 1: every route"),
        ({"routing": [[0, 0], [0, 1 - 1e-13]]}, "never leave node 2"),
        ({"impatience": [1, 2, 3]}, "impatience is a list of 3"),
        ({"impatience": math.inf}, "impatience is inf"),
        ({"servers": 1.5}, "servers holds 1.5"),
        ({"servers": [[1, 1]]}, "servers is 1 x 2"),
        ({"costs": {"regime": [1, 2, 3]}}, "costs.regime is a list of 3"),
        ({"node_names": ["a"]}, "node_names has 1 entries"),
        ({"arrivals": {"rates": [1]}}, "has 1 entries, but service_rates has 2 nodes"),
        ({"arrivals": {"rates": [0, 0]}}, "No user ever arrives"),
        ({"arrivals": TWO_PHASES | {"rates": [1, 1]}}, "either 'rates' alone"),
        ({"arrivals": TWO_PHASES | {"hidden": [[-3, 1], [1, -2.1]]}}, "Row 2 .* sums to -0.1, not 0"),
        ({"arrivals": TWO_PHASES | {"hidden": [[-3, 1], [0, -1]]}}, "phase 2 never leads to phase 1"),
        ({"arrivals": TWO_PHASES | {"hidden": [[-1, -1], [1, -2]]}}, "arrivals.hidden row 1, column 2 is -1"),
    ],
)
def test_bad_models_are_refused_with_the_place(change, message):
    with pytest.raises(soqn.InputError, match=message):
        soqn.Model.from_dict(SMALL | change)


def test_rounded_rows_are_repaired_with_a_note():
    with pytest.warns(soqn.SoqnWarning, match="routing row 1 sums to 1.001"):
        model = soqn.Model(**SMALL, routing=[[0.334, 0.667], [0, 0]])
    assert model.routing[0] == pytest.approx([0.334 / 1.001, 0.667 / 1.001], rel=1e-15)
    with pytest.warns(soqn.SoqnWarning, match="Row 1 .* now -3"):
        arrivals = soqn.Arrivals(**TWO_PHASES | {"hidden": [[-3.002, 1], [1, -2]]})
    assert arrivals == soqn.Arrivals(**TWO_PHASES)


def test_a_model_is_immutable_and_owns_its_arrays():
    rates = np.array([[1.0, 2], [2, 4]])
    model = soqn.Model(**SMALL | {"service_rates": rates})
    rates[0, 0] = 9
    assert model == soqn.Model(**SMALL)
    assert hash(model) == hash(soqn.Model(**SMALL))
    with pytest.raises(AttributeError):
        model.capacity = 6
    for copy in (model, pickle.loads(pickle.dumps(model))):
        with pytest.raises(ValueError, match="read-only"):
            copy.service_rates[0, 0] = 9


@given(seeds)
def test_every_file_format_gives_the_model_back(tmp_path, seed):
    model = awkward_network(np.random.default_rng(seed)).replace(name='a "b": <c> é')
    for ending in ("toml", "yaml", "json"):
        soqn.save(model, tmp_path / f"model.{ending}")
        assert soqn.load(tmp_path / f"model.{ending}") == model


def test_replacing_one_price_keeps_the_others(paper):
    assert paper.replace(costs={"Switch": 5}).costs.to_dict() == paper.costs.to_dict() | {"switch": 5}


def test_the_fingerprint_follows_the_chain_only(paper):
    assert paper.replace(costs={"served": 9}, name="other").fingerprint == paper.fingerprint
    changes = {"capacity": 41, "servers": 2, "impatience": 0, "routing": None, "arrivals": paper.arrivals.scaled(2)}
    assert len({paper.fingerprint, *(paper.replace(**{key: new}).fingerprint for key, new in changes.items())}) == 6


def test_loads_solve_the_traffic_equations():
    model = soqn.Model(**SMALL, routing=[[0, 0.5], [0.5, 0]], servers=[1, 2])
    assert model.loads() == pytest.approx(np.array([5 / 3, 4 / 3]) / [[1, 4], [2, 8]])


def test_a_type_that_never_arrives_has_no_statistics():
    summary = soqn.Arrivals(rates=[2, 0]).summary()
    assert summary["types"][1] == {"rate": 0, "scv": None, "lag1_correlation": None}
    assert summary["types"][0] == pytest.approx({"rate": 2, "scv": 1, "lag1_correlation": 0})
