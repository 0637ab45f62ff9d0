"""One policy's solve from end to end: the choice of solver, the measures, and the self-checks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..chain.layout import Layout, transitions
from ..chain.operators import Operators, operators_of
from ..chain.size import count_states, direct_cost, in_bytes, machine_memory
from ..errors import InputError, SolveError
from ..measures import Measures
from ..model.network import Model
from ..policy import Thresholds
from .direct import solve_direct
from .iterative import solve_iterative
from .solution import Solution
from .stencil import Palette, build_palette

# What `auto` will spend on the direct solver, in floating-point operations.
_FIRST_CHOICE, _FIRST_CHOICE_PER_STATE = 2e7, 2e4
_FOR_SMALL_MEASURES = 2e9
_AS_FALLBACK = 2e13

_TRUSTED = 2e-9  # an iterative error bound that needs no second opinion
_USABLE = 1e-7  # one that still gives ordinary measures six digits, where nothing better is at hand
_ROUNDING = 1e-11


class Solved(NamedTuple):
    layout: Layout
    distribution: Floats
    measures: Measures


@lru_cache(maxsize=16)
def palette_of(model: Model) -> Palette:
    operators = operators_of(model)
    return build_palette(operators.moves, operators.lattice)


def solve(model: Model, thresholds: Thresholds, method: str) -> Solved:
    """For checked thresholds of a model that fits. The result depends on these three arguments alone."""
    work, memory = direct_cost(model, thresholds)
    if method == "direct" and memory > machine_memory():
        raise InputError(
            f"The direct method would take {in_bytes(memory)} here, and this machine can give "
            f"{in_bytes(machine_memory())}. Lower the capacity, or do without very small probabilities."
        )
    operators, states = operators_of(model), count_states(model, thresholds)
    layout = operators.lay_out(thresholds)
    may_go_direct = method == "auto" and memory <= machine_memory()

    if method != "direct" and not (may_go_direct and work <= max(_FIRST_CHOICE, _FIRST_CHOICE_PER_STATE * states)):
        live = operators.closed_class(layout) if operators.switches_nodes_off else operators.all_states(layout)
        falls_back, solved = may_go_direct and work <= _AS_FALLBACK, None
        for solution in solve_iterative(layout, palette_of(model), live):
            if solution.absolute_error <= (_TRUSTED if falls_back else _USABLE):
                try:
                    solved = Solved(layout, solution.distribution, _measure(operators, layout, solution, live, states))
                except SolveError:  # a closer solution, or the direct solver, may still pass the self-checks
                    continue
                if all(name.startswith("p_users") for name in solved.measures.unresolved):
                    return solved
        if solved and not (may_go_direct and work <= _FOR_SMALL_MEASURES):
            return solved
        if not falls_back:
            raise SolveError(
                f"The iterative solver can't vouch for its result at the thresholds {list(thresholds)}: parts of "
                "the chain move at very different speeds, or rarely reach each other. Use --method direct "
                f'(method="direct"), which takes {in_bytes(memory)} and {work:.0e} operations here, '
                "or lower the capacity."
            )
    live = operators.closed_class(layout)
    solution = solve_direct(layout, live)
    return Solved(layout, solution.distribution, _measure(operators, layout, solution, live, states))


def _measure(operators: Operators, layout: Layout, solution: Solution, live: Floats, states: int) -> Measures:
    model, rewards = operators.model, operators.rewards
    at = rewards.entries.index
    source, target, rate = transitions(layout, True)
    flows = solution.distribution[source] * rate * layout.moves.unit
    upward = target > source  # strips are sorted by front, and an arrival leads to a later one
    up, down = float(flows[upward].sum()), float(flows[~upward].sum())

    values = rewards.expected(layout, solution.distribution, up + down)
    errors = solution.absolute_error * rewards.spans + solution.relative_error * values
    errors[rewards.expected(layout, live, live[source].sum()) == 0] = 0  # no state of the class earns these
    values[at("arrival_rate")] = model.arrivals.rate
    admitted, doubt = (part[at("p_served")] + part[at("p_abandoned")] for part in (values, errors))
    if not admitted > 2 * doubt:
        raise SolveError("Too few users are admitted for this solve to count them. Lower the load.")
    users = at("mean_users")
    values[at("mean_time")] = stay = values[users] / (admitted * model.arrivals.rate)
    errors[at("mean_time")] = (errors[users] / model.arrivals.rate + stay * doubt) / (admitted - doubt)

    loss, served, switches = at("p_loss"), at("p_served"), at("switch_rate")
    checks = {
        "the balance equations": (solution.residual, 1e-9),
        "the two formulas for loss": (values[loss] + values[served] - 1, errors[[loss, served]].sum() + _ROUNDING),
        "switches up and down": (up - down, errors[switches] + _ROUNDING * up),
    }
    for subject, (gap, allowed) in checks.items():
        if not abs(gap) <= allowed:
            raise SolveError(f"The {solution.method} solve failed its own check: {subject} are off by {gap:.1e}.")
    np.minimum(values, 1, out=values, where=rewards.entries.is_probability)
    return Measures(model, values, errors, states, solution.residual, solution.method)
