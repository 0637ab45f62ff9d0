"""The best policy and its value, over one or two parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style
from .grids import draw_heat_map, new_panels


def plot_sweep(frame: pd.DataFrame, parameters: Sequence[str], policy: Sequence[str], goal: str) -> Figure:
    """From a sweep's table, whose columns `policy` hold the best policy. Where that is not feasible, it is left out."""
    rows = frame.sort_values(list(parameters)).astype(dict.fromkeys(policy, float))
    if "feasible" in rows:
        rows.loc[~rows["feasible"], ["value", *policy]] = np.nan
    if len(parameters) == 1:
        return _curves(rows.set_index(parameters[0]), policy, style.literal(goal, 24))
    labels = {"value": f"best {goal}", "kept_loss": "lost by the kept policy"} | {name: name for name in policy}
    shown = [column for column in labels if column in rows]
    if "kept_feasible" in rows:
        rows.loc[~rows["kept_feasible"], "kept_loss"] = np.nan
    figure, panels = new_panels(len(shown), 2.2)
    for axes, column in zip(panels, shown, strict=True):
        table = rows.pivot(index=parameters[1], columns=parameters[0], values=column)
        draw_heat_map(axes, table, labels[column], counts=column in policy)
    return figure


def _curves(rows: pd.DataFrame, policy: Sequence[str], goal: str) -> Figure:
    menu = [name for name in policy if name.startswith("regime")]
    bands = (len(policy) - len(menu)) // 2
    heights = [1.4] + [1.4] * bool(bands) + [0.8] * bool(menu)
    figure = style.new_figure(height=0.6 + sum(heights))
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    panels = list(map(style.style_axes, grid[:, 0]))
    _draw_values(panels[0], rows, goal)
    colors = style.colors(bands + 1)  # a band has the colour of the regime that it leads up to
    for band in range(1, bands + 1):
        lower, upper, color = rows[f"lower_{band}"], rows[f"upper_{band}"], colors[band]
        panels[1].fill_between(rows.index, lower, upper, color=color, alpha=0.25, linewidth=0)
        panels[1].plot(upper, "^-", color=color, markersize=3.5, linewidth=0.9, label=upper.name)
        panels[1].plot(lower, "v--", color=color, markersize=3.5, linewidth=0.9, label=lower.name)
        panels[1].set_ylabel("best thresholds")
    for name, color in zip(menu, colors, strict=False):
        panels[-1].plot(rows[name], "s", color=color, markersize=3.5)
        panels[-1].set_ylabel("regimes chosen")
    for axes in panels[1:]:
        axes.yaxis.set_major_locator(style.whole_ticks(5))
    panels[-1].set_xlabel(style.literal(rows.index.name))
    panels[-1].update_datalim([(rows.index.min(), 0), (rows.index.max(), 0)], updatey=False)  # also without values
    if rows.index.dtype.kind == "i":
        panels[-1].xaxis.set_major_locator(style.whole_ticks())
    figure.align_ylabels()
    lines = [line for axes in panels for line in axes.get_legend_handles_labels()[0]]
    style.add_legend(figure, lines, [str(line.get_label()) for line in lines])
    return figure


def _draw_values(axes: Axes, rows: pd.DataFrame, goal: str) -> None:
    axes.plot(rows["value"], "o-", color=style.BLUE, markersize=3.5, linewidth=1.2, label="best policy", zorder=3)
    if "kept_value" in rows:
        kept = rows["kept_value"]
        axes.plot(kept, "s--", color=style.RED, markersize=3, linewidth=0.9, label="kept policy")
        if "kept_feasible" in rows and len(missed := kept[~rows["kept_feasible"]].dropna()):
            axes.plot(missed, "x", color=style.INK, markersize=6, markeredgewidth=0.8, label="misses a requirement")
    if style.spans_decades(rows.filter(["value", "kept_value"]).to_numpy(float)):
        axes.set_yscale("log")
    axes.set_ylabel(goal)
