"""The report's figures. They hold no text of users: the page has the legend."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from soqn.arrays import Floats, Integers

from ..plots import style
from .statistics import quartiles

_HEIGHT = 2.4


def problem_figure(steps: Integers, regrets: Sequence[Floats], shares: Sequence[Floats], target: float) -> Figure:
    """Convergence beside the runtime distribution, with a curve for each searcher. `target` is a regret."""
    figure = style.new_figure(style.PAGE, _HEIGHT)
    left, right = map(style.style_axes, figure.subplots(1, 2))
    bands = [np.where(np.isinf(band), np.nan, band) for band in map(quartiles, regrets)]
    for (low, median, high), color in zip(bands, style.colors(len(bands)), strict=True):
        left.fill_between(steps + 1, low, high, step="post", color=color, alpha=0.13, linewidth=0)
        left.step(steps + 1, median, where="post", color=color, linewidth=1.3, clip_on=False)
    drawn = np.concatenate(bands, axis=None)
    positive = drawn[drawn > 0] if (drawn > 0).any() else np.ones(1)
    least = 10 ** np.floor(np.log10(max(positive.min(), target, 1e-12 * positive.max())))
    left.set_yscale("symlog", linthresh=least, linscale=0.6)  # a logarithmic scale that has room for 0
    left.set(xlabel="policies evaluated", ylabel="regret: median and quartiles", xlim=(0, steps[-1] + 1))
    left.set_ylim(0, 1.5 * max(positive.max(), least))
    left.xaxis.set_major_locator(style.whole_ticks(6))
    _draw_shares(right, steps, shares)
    return figure


def overall_figure(steps: Integers, shares: Sequence[Floats]) -> Figure:
    figure, axes = style.new_axes(style.PAGE, _HEIGHT)
    _draw_shares(axes, steps, shares)
    return figure


def _draw_shares(axes: Axes, steps: Integers, shares: Sequence[Floats]) -> None:
    for share, color in zip(shares, style.colors(len(shares)), strict=True):
        axes.step(steps + 1, share, where="post", color=color, linewidth=1.3, clip_on=False)
    axes.set(xscale="log", xlim=(1, max(2, steps[-1] + 1)), ylim=(0, 1))
    axes.set(xlabel="policies evaluated", ylabel="share of targets reached")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if steps[-1] < 1000 else (1,)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
