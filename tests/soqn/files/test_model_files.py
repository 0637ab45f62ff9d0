"""Model files as people type them, in each of the three formats."""

import json

import pytest
import tomlkit
import yaml

import soqn

WRITERS = {"toml": tomlkit.dumps, "yaml": yaml.safe_dump, "json": json.dumps}
CLEAN = {
    "capacity": 5,
    "service_rates": [[2, 0.5]],
    "arrivals": {"hidden": [[-10, 1], [1, -3]], "marked": [[[1, 0], [0, 1]], [[8, 0], [0, 1]]]},
}


@pytest.fixture(params=WRITERS)
def load(request, tmp_path):
    def load(table):
        path = tmp_path / f"model.{request.param}"
        path.write_text(WRITERS[request.param](table))
        return soqn.load(path)

    return load


def with_diagonal(rate):
    return CLEAN | {"arrivals": CLEAN["arrivals"] | {"hidden": [[rate, 1], [1, -3]]}}


def test_letter_case_and_numbers_in_quotes(load):
    arrivals = {key.upper(): value for key, value in CLEAN["arrivals"].items()}
    typed = {"Capacity": "5", "SERVICE_RATES": [[" 2e0", "1/2"]], "Arrivals": arrivals}
    assert load(typed) == soqn.Model(name="model", **CLEAN)


def test_printed_rounding_is_repaired_with_a_note(load):
    with pytest.warns(soqn.SoqnWarning, match="Row 1 .*rounding"):
        assert load(with_diagonal(-10.009)) == load(CLEAN)
    with pytest.warns(soqn.SoqnWarning, match="routing row 1 .*rounding"):
        assert load(CLEAN | {"routing": [[0.334, 0.667], [0, 0]]}).exit_probabilities.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_diagonal(-10.02), "Row 1 of arrivals.hidden"),
        (CLEAN | {"routing": [[0, 0], [0.335, 0.667]]}, "routing row 2 sums to 1.002"),
        (CLEAN | {"CAPACITY": 6}, "'capacity' twice"),
        (CLEAN | {"costs": {"swich": 1}}, "Did you mean 'switch'"),
        (CLEAN | {"impatience": "0,5"}, "not a number"),
        (CLEAN | {"impatience": "2 * 3"}, "not a number"),
        (CLEAN | {"service_rates": [[1] * 1001]}, "limit is 1,000"),
    ],
    ids=range(7),
)
def test_refusals(load, table, message):
    with pytest.raises(soqn.InputError, match=message):
        load(table)
