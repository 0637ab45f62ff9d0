"""Measures over two thresholds, as heat maps or in three dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from soqn import InputError

from . import style
from .grids import draw_heat_map, new_panels

_STAR: dict[str, Any] = {"marker": "*", "markersize": 10, "color": style.RED, "markeredgecolor": "white"}
_STAR |= {"markeredgewidth": 0.6, "linestyle": "", "zorder": 10, "clip_on": False, "in_layout": False}
# White inside and dark outside, so that it shows at both ends of the colour map.
_CROSS: dict[str, Any] = {"marker": "X", "linestyle": "", "color": "white", "markeredgecolor": style.INK}


def check_kind(kind: str) -> None:
    if kind not in ("heatmap", "3d"):
        raise InputError(f"There is no kind of plot '{kind}'. Choose heatmap or 3d.")


def plot_surface(
    tables: Mapping[str, pd.DataFrame], missed: pd.DataFrame, best: tuple[int, int] | None, title: str, kind: str
) -> Figure:
    """`missed` is laid out like the tables, with 1 where a policy misses a requirement.

    `best` is the x and y of the star, which the legend calls `title`.
    """
    check_kind(kind)
    flat = kind == "heatmap"
    figure, panels = new_panels(len(tables), 2.6) if flat else new_panels(len(tables), 2.9, projection="3d")
    crossed = np.nonzero(missed.to_numpy() == 1)
    starred = best and (np.flatnonzero(missed.index == best[1]), np.flatnonzero(missed.columns == best[0]))
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        if flat:
            draw_heat_map(axes, table, name)
            places = np.meshgrid(np.arange(table.shape[1]), np.arange(table.shape[0]))
        else:
            places = _draw_in_3d(axes, table, name)
        size = min(5, (90 if flat else 55) / max(table.shape))  # points: within its cell
        axes.plot(*(place[crossed] for place in places), **_CROSS, ms=size, mew=size / 14, zorder=5)
        if starred:
            axes.plot(*(place[starred] for place in places), **_STAR)
    legend = {}
    if best:
        where = f"{missed.columns.name} = {best[0]}, {missed.index.name} = {best[1]}"
        legend[f"{style.literal(title, 26)}: {where}"] = Line2D([], [], **_STAR)
    if len(crossed[0]):
        legend["misses a requirement"] = Line2D([], [], **_CROSS, ms=5, mew=0.4)
    style.add_legend(figure, list(legend.values()), list(legend))
    return figure


def _draw_in_3d(axes: Any, table: pd.DataFrame, name: str) -> Any:
    """Returns the x, y and z of each cell."""
    x, y = np.meshgrid(table.columns.to_numpy(float), table.index.to_numpy(float))
    z, label = table.to_numpy(float), style.literal(name, 24)
    if style.spans_decades(z):  # axes in 3-D have no working log scale
        z, label = np.log10(z), f"log10 of {label}"
    known = np.isfinite(z)
    triangles = _triangles(known)
    axes.computed_zorder = False  # keeps the marks in front
    if len(triangles):
        look = {"cmap": style.COLOR_MAP, "linewidth": 0, "antialiased": False, "rasterized": True}
        axes.plot_trisurf(x[known], y[known], z[known], triangles=triangles, **look)
    alone = np.setdiff1d(np.arange(known.sum()), triangles)
    axes.plot(*(place[known][alone] for place in (x, y, z)), ".", color=style.BLUE, markersize=3)
    axes.view_init(elev=26, azim=_azimuth(x[known], y[known], z[known]))
    axes.set_box_aspect((1, 1, 0.8), zoom=0.88)
    axes.tick_params(labelsize=style.SMALL_FONT_SIZE, pad=-2)
    axes.set_xlabel(table.columns.name, fontsize=style.FONT_SIZE, labelpad=-5)
    axes.set_ylabel(table.index.name, fontsize=style.FONT_SIZE, labelpad=-5)
    axes.set_title(label, fontsize=style.FONT_SIZE, y=0.97)  # a label beside the z axis would be cut off
    axes.zaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.zaxis.set_major_formatter("{x:.6g}")
    widest = max((len(f"{tick:.6g}") for tick in axes.get_zticks()), default=0)
    axes.tick_params(axis="z", pad=1.6 * widest - 4)  # labels are centred there, so long ones would cross the axis
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(style.whole_ticks(5))
    return x, y, z


def _triangles(known: Any) -> Any:
    """Two for each square of the grid, less those with a corner unknown. Corners count among the known cells."""
    numbers = np.where(known, known.cumsum().reshape(known.shape) - 1, -1)
    low, right, up, far = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, :-1], numbers[1:, 1:]
    halves = np.concatenate([np.stack([low, corner, far], axis=-1).reshape(-1, 3) for corner in (right, up)])
    return halves[(halves >= 0).all(axis=1)]


def _azimuth(x: Any, y: Any, z: Any) -> float:
    """Look from the corner towards which the surface falls, so that it hides the least of itself."""
    if len(z) < 3:
        return -60
    slopes = np.linalg.lstsq(np.column_stack([x - x.mean(), y - y.mean()]), z - z.mean())[0]
    downhill = np.degrees(np.arctan2(-slopes[1], -slopes[0]))
    return float(90 * (downhill // 90) + np.clip(downhill % 90, 25, 65))
