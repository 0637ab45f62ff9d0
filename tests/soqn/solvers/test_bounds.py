import numpy as np

from soqn.solvers.bounds import _next_multipliers


def test_requirements_that_no_rule_meets_raise_the_multipliers_without_a_word(capfd):
    """On these nearly equal rules, the LP solver's presolve prints into what --json writes."""
    first = [0.0196501988501796, 0.019608675127200215, 0.019607842510499296, 0.0196078423492676, 0.01960784234876689]
    excesses = np.column_stack([first, [0.064453125] + [0.033203125] * 4])
    rules = np.column_stack([np.full(5, -0.1001683469096641), excesses])
    reachable, multipliers = _next_multipliers(rules, np.zeros(2), cutoff=-1.0)
    assert reachable == -np.inf
    assert (rules[:, 0] - excesses @ multipliers).max() < -1
    assert capfd.readouterr().out == ""
