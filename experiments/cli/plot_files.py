"""The files of --plot. matplotlib loads only if there are some."""

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .output import note

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_plots(files: list[Path] | None) -> None:
    for file in files or ():
        from ..plots.style import check_figure_file

        check_figure_file(file)


def write_plots(files: list[Path] | None, draw: Callable[[], "Figure"], beside: Sequence[Path] = ()) -> None:
    """And says so, also of the files that have been written `beside` them."""
    if files:
        from ..plots.style import save_figure

        figure = draw()
        for file in files:
            save_figure(figure, file)
    if written := [*beside, *(files or ())]:
        note(f"Wrote {', '.join(shlex.quote(str(file)) for file in written)}.")
