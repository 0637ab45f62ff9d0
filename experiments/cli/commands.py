"""The list of commands, and what becomes of their warnings and errors."""

import warnings
from typing import Annotated

import typer

import soqn

from .exits import EXIT_BAD_INPUT, EXIT_FAILED
from .logs import fit, plan, simulate
from .models import check, evaluate, export, init
from .output import complain, style_progress_lines, warning_shower
from .parsing import Commands, StrictCommand
from .searches import compare, optimize, run, ui
from .studies import frontier, reproduce, surface, sweep

app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for _command in (
    init.init,
    check.check,
    evaluate.evaluate,
    optimize.optimize,
    compare.compare,
    run.run,
    surface.surface,
    sweep.sweep,
    frontier.frontier,
    reproduce.reproduce,
    fit.fit,
    simulate.simulate,
    plan.plan,
    export.export,
    ui.ui,
):
    app.command(cls=StrictCommand)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"soqn {soqn.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Find, and prove, the best rules for switching a queueing network between service regimes.

    Start with: `soqn optimize paper --prove`
    """


def run_command(arguments: list[str] | None) -> int:
    """Returns the exit status."""
    style_progress_lines()
    with warnings.catch_warnings():
        warnings.simplefilter("default", soqn.SoqnWarning)
        warnings.showwarning = warning_shower()
        try:
            app(arguments, prog_name="soqn")
        except SystemExit as end:
            return int(end.code or 0)
        except (soqn.InputError, FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
            complain(error)
            return EXIT_BAD_INPUT
        except (soqn.SoqnError, OSError, MemoryError) as error:
            complain(error)
            return EXIT_FAILED
    return 0
