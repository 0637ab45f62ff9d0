"""A front among the policies evaluated."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from . import style

_MARGIN = 0.12  # of the front's extent: most policies are far worse, and would squeeze it into a corner


def plot_frontier(front: pd.DataFrame, evaluated: pd.DataFrame, goals: Mapping[str, str], exact: bool) -> Figure:
    """`goals` gives each of two columns its direction. The first runs up, the second across."""
    up, across = goals
    figure, axes = style.new_axes()
    label = "front (exact)" if exact else "front (not proved)"
    size = 3.5 if len(front) < 60 else 2.5
    # Steps, because no policy lies on the straight line between two others.
    axes.step(front[across], front[up], "o-", where="pre", color=style.BLUE, ms=size, lw=0.8, label=label, zorder=3)
    axes.set(
        xscale="log" if style.spans_decades(front[across].to_numpy()) else "linear",
        yscale="log" if style.spans_decades(front[up].to_numpy()) else "linear",
        xlabel=_label(across, goals),
        ylabel=_label(up, goals),
    )
    if len(front) > 1:
        axes.margins(_MARGIN)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=5)
    dots: dict[str, Any] = {"color": style.GREY, "markersize": 4, "markeredgewidth": 0, "rasterized": True}
    axes.plot(evaluated[across], evaluated[up], ".", label="other policies evaluated", **dots)
    style.add_legend(figure, *axes.get_legend_handles_labels())
    return figure


def _label(measure: str, goals: Mapping[str, str]) -> str:
    return f"{measure} ({'more' if goals[measure] == 'maximize' else 'less'} is better)"
