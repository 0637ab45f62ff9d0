"""A comparison's figures, with a curve for each searcher. Each is one column wide, which also suits a phone."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from soqn.arrays import Floats

from ..plots import style
from . import curves
from .statistics import quartiles
from .tables import ComparisonTables, have_optima, scales_of

_HEIGHT = 2.4


class Figures:
    """They hold no text of users until `with_legend` adds it. The report has its legend in the page."""

    def __init__(self, tables: ComparisonTables) -> None:
        self._tables, self._steps = tables, curves.steps_of(tables)
        self._regrets = curves.regrets(tables, self._steps)
        searchers = list(tables.searchers["searcher"])
        self.colors = dict(zip(searchers, style.colors(len(searchers)), strict=True))

    def convergence(self, problem: str) -> Figure:
        """The median and the quartiles of the regret, against the policies evaluated."""
        figure, axes = style.new_axes(height=_HEIGHT)
        counts, target = self._steps + 1, self._tables.target * scales_of(self._tables.problems)[problem]
        bands = [quartiles(self._regrets[problem, searcher]) for searcher in self.colors]
        bands = [np.where(np.isinf(band), np.nan, band) for band in bands]
        for (low, median, high), color in zip(bands, self.colors.values(), strict=True):
            axes.fill_between(counts, low, high, step="post", color=color, alpha=0.13, linewidth=0)
            self._draw(axes, median, color)
        drawn = np.concatenate(bands, axis=None)
        positive = drawn[drawn > 0] if (drawn > 0).any() else np.ones(1)
        least = 10 ** np.floor(np.log10(max(positive.min(), target, 1e-12 * positive.max())))
        axes.set_yscale("symlog", linthresh=least, linscale=0.6)  # a logarithmic scale that has room for 0
        label = f"regret: median and quartiles{self._reference([problem])}"
        axes.set(xlabel="policies evaluated", ylabel=label, xlim=(0, counts[-1]))
        axes.set_ylim(0, 1.5 * max(positive.max(), least))
        axes.xaxis.set_major_locator(style.whole_ticks(6))
        return figure

    def runtimes(self, problems: Sequence[str]) -> Figure:
        """The runtime distribution, as the mean over these problems."""
        figure, axes = style.new_axes(height=_HEIGHT)
        for searcher, color in self.colors.items():
            self._draw(axes, np.mean([self._shares[problem, searcher] for problem in problems], axis=0), color)
        last = self._steps[-1] + 1
        axes.set(xscale="log", xlim=(1, max(2, last)), ylim=(0, 1))
        axes.set(xlabel="policies evaluated", ylabel=f"share of targets reached{self._reference(problems)}")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last <= 1000 else (1,)))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        return figure

    def with_legend(self, figure: Figure) -> Figure:
        handles = [Line2D([], [], color=color, linewidth=1.3) for color in self.colors.values()]
        style.add_legend(figure, handles, [style.literal(searcher, 40) for searcher in self.colors])
        return figure

    @cached_property
    def _shares(self) -> dict[tuple[str, str], Floats]:
        return curves.shares_reached(self._tables, self._regrets)

    def _draw(self, axes: Axes, values: Floats, color: str) -> None:
        axes.step(self._steps + 1, values, where="post", color=color, linewidth=1.3, clip_on=False)

    def _reference(self, problems: Sequence[str]) -> str:
        """A figure travels without its page, so it says itself that an optimum is not known."""
        return "" if have_optima(self._tables, problems) else "\n(against the best value known)"
