"""The options that say how to read a log, which `fit` and `simulate` share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer


def _option(kind: Any, flag: str, metavar: str | None, text: str) -> Any:
    return Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the log")]


# By the names of `soqn.read_log`'s arguments.
_OPTIONS = {
    "time_column": _option(str, "--time-column", "COLUMN", "A name, or a number from 1. Default: found by itself."),
    "type_column": _option(str, "--type-column", "COLUMN", "Says at which node each user enters."),
    "type_order": _option(str, "--types", "A,B,...", "The type of each node, if types are not its name or number."),
    "time_unit": _option(str, "--time-unit", "UNIT", "The model's: seconds (the default), ms, minutes, hours, days."),
    "start": _option(str, "--start", "WHEN", "From this date or number on, or from this time on every day."),
    "end": _option(str, "--end", "WHEN", "Up to this date, number or time of day."),
    "gaps": _option(bool, "--gaps/--timestamps", None, "What the numbers in the time column are."),
    "log_unit": _option(str, "--log-unit", "UNIT", "The unit of those numbers, if it is not the model's."),
    "date_order": _option(str, "--date-order", "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    "time_zone": _option(str, "--time-zone", "ZONE", "Such as Europe/Berlin, for local times over a clock change."),
    "decimal": _option(str, "--decimal", "MARK", "point or comma, for numbers such as 1,234."),
    "encoding": _option(str, "--encoding", "NAME", "Such as cp1251, if the guess is wrong."),
    "skip_bad_rows": _option(bool, "--skip-bad-rows", None, "Leave out unreadable rows, with a warning."),
}


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options to a command. Those given reach it in `reading`, as arguments for `soqn.read_log`."""

    @wraps(command)
    def extended(**arguments: Any) -> None:
        reading = {name: value for name in _OPTIONS if (value := arguments.pop(name)) is not None}
        if "type_order" in reading:
            reading["type_order"] = reading["type_order"].split(",")
        command(reading=reading, **arguments)

    own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "reading"]
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(name, keyword, default=None, annotation=option) for name, option in _OPTIONS.items()]
    vars(extended)["__signature__"] = inspect.Signature(own + added)
    extended.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return extended


def flag_of(name: str) -> str:
    return "--types" if name == "type_order" else f"--{name.replace('_', '-')}"
