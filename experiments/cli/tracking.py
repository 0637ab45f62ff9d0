"""The options that say how searches appear in MLflow."""

from typing import TYPE_CHECKING, Annotated

import typer

from soqn import InputError

if TYPE_CHECKING:
    from ..tracking.tracker import Tracker

RunName = Annotated[str | None, typer.Option(help="The run's name in MLflow.")]
Params = Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Log this to MLflow too. Repeatable.")]
Parent = Annotated[str | None, typer.Option(metavar="RUN", help="Nest in MLflow under this run id, or group name.")]


def trackers_for(
    no_track: bool,
    default_experiment: str,
    params: list[str] | None,
    parent: str | None,
    run_name: str | None = None,
    experiment: str | None = None,
) -> "list[Tracker]":
    """The tracker that the options ask for, in a list that is empty with --no-track."""
    if no_track:
        if experiment is not None:
            raise InputError("--experiment names where to log, and --no-track logs nothing. Leave one out.")
        if params or parent is not None or run_name is not None:
            raise InputError("--run-name, --param and --parent are for MLflow, and --no-track logs nothing.")
        return []
    values: dict[str, str] = {}
    for text in params or ():
        name, equals, value = map(str.strip, text.partition("="))
        if not (name and equals) or name in values:
            raise InputError(f"Can't take --param {text}. Write each name once, with a value, as in site=north.")
        values[name] = value
    from ..tracking.tracker import Tracker  # loads MLflow

    return [
        Tracker(
            default_experiment if experiment is None else experiment, run_name=run_name, params=values, parent=parent
        )
    ]
