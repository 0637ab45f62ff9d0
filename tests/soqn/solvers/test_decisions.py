"""The regrets that steer a proof, against the naive chain."""

import numpy as np
import pytest

from soqn.bounds.relaxation import Relaxation
from soqn.chain.blueprint import blueprint_of
from soqn.chain.quotients import quotients_of
from soqn.chain.tables import tables_of
from soqn.measures.formulas import parse_formula

from support import naive
from support.networks import priced_network


@pytest.mark.parametrize("uses_lu", [False, True])
@pytest.mark.parametrize("threshold", range(4))
def test_with_h_at_0_a_regret_is_the_price_of_the_switches_that_it_forces(threshold, uses_lu):
    """Switches cost and gain nothing, so the rule puts them off: it is the box's policy with the widest bands."""
    model, widest = priced_network(np.random.default_rng(0), capacity=9), (0, 3, 4, 7)
    box = (0, 2, 4, 6), (1, 3, 5, 7)
    blueprint = blueprint_of(tables_of(model))
    relaxation = Relaxation(
        blueprint,
        box,
        quotients_of(blueprint.rewards, parse_formula("revenue")).sums[None].weights[None],
        None,
        uses_lu,
        {},
    )
    regrets = relaxation.regrets(relaxation.greedy_rule(np.ones(1)))

    is_upper = threshold % 2
    value = widest[threshold] + (-1 if is_upper else 1)
    narrower = (*widest[:threshold], value, *widest[threshold + 1 :])
    forced = sum(
        probability * rate
        for state, probability in naive.distribution(model, widest).items()
        for (_, _, rate, after), (*_, otherwise) in zip(
            naive.events(model, widest, state), naive.events(model, narrower, state), strict=True
        )
        if after[0] == state[0] != otherwise[0]
    )
    binding, free = regrets if is_upper else regrets[::-1]
    assert forced > 1e-3
    assert binding[threshold, value] == pytest.approx(model.costs.switch * forced, rel=1e-3)
    assert binding[threshold, widest[threshold]] == 0
    assert not free[threshold].any()
