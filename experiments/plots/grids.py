"""Panels that show a table of numbers over two axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from . import style

_MOST_TICKS = 7
_MOST_VECTOR_CELLS = 2500
_MOST_WRITTEN = 12  # rows or columns of counts


def new_panels(count: int, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    """One panel fills a column. More stand two abreast, across a page."""
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = style.new_figure(style.COLUMN if count == 1 else style.PAGE, height * rows)
    figure.set_layout_engine("constrained", wspace=0.06)  # a colour bar's label must not seem to be its neighbour's
    return figure, [figure.add_subplot(rows, columns, place + 1, **options) for place in range(count)]


def draw_heat_map(axes: Axes, table: pd.DataFrame, label: str, *, counts: bool = False) -> None:
    """Cell (i, j) of the table is centred at x = j, y = i. NaN stays blank. `counts` are whole numbers."""
    cells = table.to_numpy(dtype=float)
    edges = (np.arange(length + 1) - 0.5 for length in reversed(cells.shape))
    norm = LogNorm() if style.spans_decades(cells) else Normalize()
    if counts and not np.isnan(cells).all():
        norm = Normalize(np.nanmin(cells) - 0.5, np.nanmax(cells) + 0.5)
    seamless: dict[str, Any] = {"edgecolors": "face", "linewidth": 0.3}  # PDF viewers show gaps between bare cells
    look = {"rasterized": True} if cells.size > _MOST_VECTOR_CELLS else seamless
    mesh = axes.pcolormesh(*edges, cells, cmap=style.COLOR_MAP, norm=norm, **look)
    style.style_axes(axes).set(xlabel=style.literal(table.columns.name), ylabel=style.literal(table.index.name))
    _label_cells(axes.xaxis, table.columns.tolist())
    _label_cells(axes.yaxis, table.index.tolist())
    if np.isnan(cells).all():
        message = f"no values of\n{style.literal(label, 32)}"
        axes.text(0.5, 0.5, message, transform=axes.transAxes, ha="center", fontsize=style.FONT_SIZE)
        return
    if counts and max(cells.shape) <= _MOST_WRITTEN:  # neighbouring counts are hard to tell apart by colour
        for row, column in np.argwhere(~np.isnan(cells)):
            color = style.INK if norm(cells[row, column]) > 0.55 else "white"
            font = {"ha": "center", "va": "center", "fontsize": style.SMALL_FONT_SIZE, "color": color}
            axes.text(column, row, f"{cells[row, column]:.0f}", font)
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.03, ticks=style.whole_ticks() if counts else None)
    style.style_axes(bar.ax).set_ylabel(style.literal(label, 32))


def _label_cells(axis: Axis, values: Sequence[Any]) -> None:
    """All of a few values. Of many, the round ones if there are enough, else every so many."""
    places = list(range(0, len(values), -(-len(values) // _MOST_TICKS)))
    if len(values) > _MOST_TICKS:
        ticks = style.whole_ticks(_MOST_TICKS).tick_values(values[0], values[-1])
        round_ones = [place for place, value in enumerate(values) if value in ticks]
        places = round_ones if len(round_ones) >= 3 else places
    axis.set_ticks(places, _short_labels([values[place] for place in places]))


def _short_labels(values: Sequence[float]) -> list[str]:
    """A label for each value, with as few digits as tell them apart. Whole numbers keep all theirs."""
    for digits in range(3, 18):
        labels = [str(value) if isinstance(value, int) else f"{value:.{digits}g}" for value in values]
        if len(set(labels)) == len(labels):
            break
    return labels
