"""One policy's solve from end to end: the choice of solver, the measures, and the self-checks."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..chain.classes import closed_class
from ..chain.layout import Layout
from ..chain.operators import Operators, operators_of
from ..chain.size import count_states, direct_cost
from ..chain.tables import Tables
from ..errors import InputError, SolveError
from ..machine import in_bytes, machine_memory
from ..measures.result import Measures, Readings, doubtful_entries
from ..policy import Thresholds
from .direct import solve_direct
from .iterative import solve_iterative
from .solution import Solution
from .stencil import palette_of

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
    readings: Readings
    overflow: Floats  # the flows past the cuts of the room and of the orbit, and in a second row their error bounds


def solve(tables: Tables, thresholds: Thresholds, method: str) -> Solved:
    """For checked thresholds of a model that fits. The result depends on these three arguments alone."""
    work, memory = direct_cost(tables, thresholds)
    if method == "direct" and memory > machine_memory():
        raise InputError(
            f"The direct method would take {in_bytes(memory)} here, and this machine can give "
            f"{in_bytes(machine_memory())}. Lower the capacity, or do without very small probabilities."
        )
    operators, states = operators_of(tables), count_states(tables, thresholds)
    layout = operators.lay_out((thresholds, thresholds))
    may_go_direct = method == "auto" and memory <= machine_memory()

    if method != "direct" and not (may_go_direct and work <= max(_FIRST_CHOICE, _FIRST_CHOICE_PER_STATE * states)):
        live = operators.live_states(layout)
        falls_back, solved = may_go_direct and work <= _AS_FALLBACK, None
        for solution in solve_iterative(layout, palette_of(operators), live):
            if solution.absolute_error <= (_TRUSTED if falls_back else _USABLE):
                try:
                    solved = _measure(operators, layout, solution, live, states)
                except SolveError:  # a closer solution, or the direct solver, may still pass the self-checks
                    continue
                if _has_six_digits(operators, solved.readings):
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
    live = closed_class(layout)
    solution = solve_direct(layout, live)
    return _measure(operators, layout, solution, live, states)


def _has_six_digits(operators: Operators, readings: Readings) -> bool:
    """In all listed measures but the distribution, whose tails are nearly always too small."""
    entries = operators.rewards.entries
    before = entries.spans["p_users"].start
    return not (doubtful_entries(Measures(operators.model, readings))[:before] & entries.is_listed[:before]).any()


def _measure(operators: Operators, layout: Layout, solution: Solution, live: Floats, states: int) -> Solved:
    """Every measure with its error bound. Raises SolveError if the solution fails a self-check."""
    rewards, at = operators.rewards, operators.rewards.row
    values = rewards.expected(layout, solution.distribution)
    errors = solution.absolute_error * rewards.spans + solution.relative_error * np.abs(values)
    net_rise, net_rise_error = values[at("net_rise")], errors[at("switch_rate")]
    is_zero = (values == 0) & (errors > 0)
    if is_zero[: len(rewards.entries.names)].any() or is_zero[rewards.divisors].any():
        errors[rewards.expected(layout, live) == 0] = 0  # no state of the class earns these
    if not operators.model.has_varying_demand:
        values[at("arrival_rate")], errors[at("arrival_rate")] = operators.model.arrivals.rate, 0
    if not values[at("accepted")] > 2 * errors[at("accepted")]:
        raise SolveError("Too few users are admitted for this solve to count them. Lower the load.")
    values[rewards.ratios], errors[rewards.ratios] = _divided(
        values[rewards.ratios], errors[rewards.ratios], values[rewards.divisors], errors[rewards.divisors]
    )

    fates = [at("p_loss"), at("p_served"), at("p_dropped")]
    checks = {
        "the balance equations": (solution.residual, 1e-9),
        "the two formulas for loss": (values[fates].sum() - 1, errors[fates].sum() + _ROUNDING),
        "switches up and down": (net_rise, net_rise_error + _ROUNDING * values[at("switch_rate")]),
    }
    for subject, (gap, allowed) in checks.items():
        if not abs(gap) <= allowed:
            raise SolveError(f"The {solution.method} solve failed its own check: {subject} are off by {gap:.1e}.")
    overflow = np.array([[part[at(name)] for name in ("past_room", "past_orbit")] for part in (values, errors)])
    values, errors = values[: rewards.entries.size], errors[: rewards.entries.size]
    np.minimum(values, 1, out=values, where=rewards.entries.is_probability)
    readings = Readings(values, errors, states, solution.residual, solution.method, operators.tables.cut)
    return Solved(layout, solution.distribution, readings, overflow)


def _divided(top: Floats, top_error: Floats, bottom: Floats, bottom_error: Floats) -> tuple[Floats, Floats]:
    """top / bottom, and its error bound (top_error + ratio * bottom_error) / (bottom - bottom_error).

    An exact 0 over anything is 0, and anything else over an exact 0 is infinite. Where the bottom can't be told
    from 0, nothing is known: the ratio is given as 0, with an infinite error.
    """
    is_known, is_exact = bottom > 2 * bottom_error, (top + top_error == 0) | (bottom + bottom_error == 0)
    with np.errstate(all="ignore"):
        ratio = np.where(is_known | (is_exact & (top > 0)), top / bottom, 0)
        error = np.where(is_known, (top_error + ratio * bottom_error) / (bottom - bottom_error), np.inf)
    return ratio, np.where(is_exact, 0, error)
