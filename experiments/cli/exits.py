"""The exit status of a search that has printed what it found."""

import typer

EXIT_UNMET, EXIT_INTERRUPTED = 3, 130


def finish(interrupted: bool, feasible: bool) -> None:
    if interrupted:
        raise typer.Exit(EXIT_INTERRUPTED)
    if not feasible:
        raise typer.Exit(EXIT_UNMET)
