"""`soqn optimize --design`: reading the ranges, and saying how certain the best design is."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from soqn import InputError, Model
from soqn.model.parameters import Parameter, refuse_overlaps
from soqn.model.schema import parse_number
from soqn.objective import MeasuredObjective
from soqn.optimizers import Design, Result

from ...studies.parameters import checked_values, refuse_overridden, varied_model
from ..options import GOAL_PANEL
from ..output import note
from ..studies.study import parse_values

Ranges = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=LOW..HIGH",
        help="Search this too: `capacity=3..16` (whole), `service_rates[3,1]=2.0..6.0` (real) or `load=1,1.5,3`. "
        "Repeatable. --searcher and --budget are then for the designs.",
        rich_help_panel=GOAL_PANEL,
    ),
]
_STOPS = {"timeout": "the time is up", "interrupted": "interrupted", "budget": "the budget is spent"}


def design_from(
    texts: Sequence[str],
    models: list[Model],
    objective_of: Callable[[list[Model]], MeasuredObjective],
    simulation: dict[str, Any],
) -> Design:
    """A design sets its parameters in each of the models. `simulation` holds the settings of a simulation, if any."""
    every = [dict(_parse_range(text, model) for text in texts) for model in models]
    ranges = every[0]
    for parameter, values in ranges.items():
        if isinstance(values, tuple) and isinstance(values[0], int) and not parameter.is_whole:
            reals = "..".join(repr(float(end)) for end in values)
            note(f"{parameter.name} takes whole numbers only. For all numbers between, write {reals}.")
    refuse_overlaps(list(ranges))
    has_fixed_delays = bool(simulation.keys() & {"delay", "down_delay", "startup"})
    refuse_overridden(ranges, "log" in simulation, "duration_column" in simulation, has_fixed_delays)

    def build(**values: float) -> MeasuredObjective:
        settings = ({parameter: values[parameter.name] for parameter in own} for own in every)
        return objective_of(list(map(varied_model, models, settings, (model.name for model in models))))

    return Design(build, **{parameter.name: values for parameter, values in ranges.items()})


def _parse_range(text: str, model: Model) -> tuple[Parameter, Sequence[float]]:
    name, equals, values = text.partition("=")
    if not equals or "..." in values or values.count("..") > 1:
        raise InputError(f"Can't read --design {text}. Write a name and two ends, such as capacity=3..16.")
    parameter = Parameter(name, model)
    if ".." not in values:
        return parameter, checked_values(parameter, parse_values(values))
    ends = [end.strip() for end in values.split("..")]
    try:
        low, high = map(parse_number, ends)
    except ValueError as error:
        raise InputError(f"In --design {text}, an end {error}.") from None
    if not all(re.fullmatch(r"[+-]?\d+", end) for end in ends):
        if parameter.is_whole:
            raise InputError(f"{parameter.name} is a whole number. Write both ends without a point, as in 3..16.")
        return parameter, (low, high)
    return parameter, (int(low), int(high))


def certainty(result: Result, was_to_prove: bool) -> list[str]:
    """How far the best design is known to be the best, and its thresholds to be the best for it."""
    assert result.design and result.best_search
    counts = result.to_dict()["design"]
    size, tried, unusable = counts["size"], counts["tried"], counts["unusable"]
    designs = f"{tried:,}{f' of {size:,}' if size and tried < size else ''} design{'s' * ((size or tried) > 1)}"
    left_out = f" {unusable:,} of them could not be used." * bool(unusable)
    if result.problem.is_simulated:
        return [f"Simulated {designs}, and {result.best_search.evaluations:,} policies of this one.{left_out}"]
    if result.proved and result.feasible:
        return [f"Proved the best of {designs}, with all their policies.{left_out}"]
    if result.proved:
        return [f"Proved that no policy meets the requirements in {'any of ' * (size > 1)}{designs}.{left_out}"]
    stop = f" ({_STOPS[result.stop_reason]})" if result.stop_reason in _STOPS else ""
    lines = [f"Not proved: {designs} tried{stop}.{left_out}"]
    if size is None:
        lines[0] += " No proof covers a range of real numbers, but one can cover a list such as 2:6:0.5."
    elif not was_to_prove and result.stop_reason in ("budget", "exhausted"):
        lines[0] += f" --prove{' --searcher grid, without a budget,' * (tried < size)} can settle it."
    if result.best_search.proved:
        claim = "these thresholds are proved best" if result.feasible else "no policy meets the requirements"
        lines.append(f"For this design, {claim}.")
    return lines
