"""The look that all figures share, and how they are saved."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from soqn import SoqnWarning
from soqn.arrays import Floats
from soqn.files.writing import check_output_file, write_file

from . import FIGURE_FORMATS
from .fonts import fallback_fonts

COLUMN, PAGE = 3.5, 7.2  # widths, in inches
FONT_SIZE, SMALL_FONT_SIZE = 8, 7

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
BLUE, ORANGE, GREEN, PINK, SKY, RED = PALETTE[:6]
GREY, INK = "#999999", "#222222"
COLOR_MAP = "viridis"
_LONGEST_LABEL = 60


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain `Figure` only once pyplot has been used."""
        return figure_bytes(self, ".png", dpi=150)


def new_figure(width: float = COLUMN, height: float = 2.6) -> Figure:
    """An empty figure. Pass each of its axes through `style_axes`."""
    return _Figure(figsize=(width, height), layout="constrained", facecolor="white")


def new_axes(width: float = COLUMN, height: float = 2.6) -> tuple[Figure, Axes]:
    figure = new_figure(width, height)
    return figure, style_axes(figure.add_subplot())


def style_axes(axes: Axes) -> Axes:
    axes.set_prop_cycle(color=PALETTE)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_linewidth(0.6)
    axes.tick_params(which="both", labelsize=SMALL_FONT_SIZE, width=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(FONT_SIZE)
        axis.get_offset_text().set_fontsize(SMALL_FONT_SIZE)
    return axes


def colors(count: int) -> Sequence[str]:
    """That many colours, no two alike: the palette, or steps along the colour map once it runs out."""
    if count < len(PALETTE):
        return PALETTE[:count]
    return [to_hex(matplotlib.colormaps[COLOR_MAP](step / (count - 1))) for step in range(count)]


def whole_ticks(most: int = 8) -> MaxNLocator:
    """Ticks at whole numbers only, for an axis that counts."""
    return MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def spans_decades(values: Floats, ratio: float = 1000) -> bool:
    """Whether these numbers, NaN aside, need a logarithmic scale."""
    known = values[~np.isnan(values)]
    return bool(known.size and 0 < ratio * known.min() < known.max())


def literal(text: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's text as a label: on one line, cut to fit, and never read as mathtext."""
    line = re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", str(text)).encode(errors="replace").decode()
    return (line if len(line) <= longest else f"{line[: longest - 1]}…").replace("$", r"\$")


def add_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str], title: str | None = None) -> None:
    """Below the axes, where it hides nothing, in as many columns as fit. The figure grows to hold it."""
    width, height = figure.get_size_inches()
    entry = 0.4 + 0.055 * max(map(len, labels))  # inches
    rows = -(-len(labels) // max(1, int(width / entry)))
    figure.set_size_inches(width, height + 0.15 * (rows + bool(title)))
    figure.legend(
        handles,
        labels,
        title=title,
        loc="outside lower center",
        ncols=-(-len(labels) // rows),
        frameon=False,
        fontsize=SMALL_FONT_SIZE,
        title_fontsize=SMALL_FONT_SIZE,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Writes a figure as PNG, SVG or PDF, by the file's ending. The same figure gives the same bytes.

    >>> from pathlib import Path
    >>> from soqn.experiments import plot_convergence, save_figure
    >>> from soqn.optimizers import PolicySpace, optimize
    >>> save_figure(plot_convergence(optimize(sum, PolicySpace(10, 2), budget=20)), "search.pdf")
    >>> Path("search.pdf").read_bytes()[:4]
    b'%PDF'
    """
    file = check_output_file(path, FIGURE_FORMATS)
    write_file(file, figure_bytes(figure, file.suffix))


def figure_bytes(figure: Figure, ending: str, dpi: int = 300, warn: bool = True) -> bytes:
    kind, buffer = ending.lower().lstrip("."), io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    # Journals refuse the default Type 3 fonts. These two settings have no argument of their own.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "soqn"}), fallback_fonts(figure) as missing:
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    if missing and warn:
        warnings.warn(
            "No installed font has all the letters of the names, so the figure shows boxes for some. "
            "Install a font for their script, such as one of the Noto family.",
            SoqnWarning,
            stacklevel=3,
        )
    return buffer.getvalue()
