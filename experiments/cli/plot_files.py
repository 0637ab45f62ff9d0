"""The files of --plot. matplotlib loads only if there are some."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_plots(files: list[Path] | None) -> None:
    for file in files or ():
        from ..plots.style import check_figure_file

        check_figure_file(file)


def write_plots(files: list[Path] | None, draw: Callable[[], "Figure"]) -> None:
    if files:
        from ..plots.style import save_figure

        figure = draw()
        for file in files:
            save_figure(figure, file)
