"""A log against the flow fitted to it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.linalg import expm

from . import style

if TYPE_CHECKING:
    from soqn import Fit

_LOG: dict[str, Any] = {
    "color": style.BLUE,
    "marker": "o",
    "markersize": 3,
    "linestyle": "none",
    "label": "log",
    "zorder": 3,
}
_FIT: dict[str, Any] = {"color": style.ORANGE, "linewidth": 1.4, "label": "fit"}


def plot_fit(fit: "Fit") -> Figure:
    """The rate over time, the tail of the gaps, their correlations, and the variance of counts by time scale."""
    figure = style.new_figure(style.PAGE, 4.4)
    course, tail, correlations, counts = map(style.style_axes, figure.subplots(2, 2).flat)
    unit, rate = fit.log.time_unit, fit.arrivals.rate

    arrivals, edges = np.histogram(fit.log.times, min(100, fit.events // 10))
    course.stairs(arrivals / np.diff(edges), edges, baseline=None, color=style.BLUE, linewidth=0.9)
    course.axhline(rate, color=style.ORANGE, linewidth=1.4)
    course.set(xlabel=f"time in the log ({unit})", ylabel=f"arrivals per {unit[:-1]}", ylim=(0, None))

    _draw_tail(tail, fit)
    for side, look in (("log", _LOG), ("fit", _FIT)):
        statistics = fit.statistics[side]
        windows = np.array(statistics["windows"])
        correlations.plot(statistics["lags"], statistics["correlations"], **look)
        counts.plot(windows, statistics["count_variances"] / (rate * windows), **look)
    correlations.axhline(0, color=style.GREY, linewidth=0.6)
    low, high = correlations.get_ylim()  # without a least range, noise about 0 would look like a misfit
    correlations.set(xscale="log", xlabel="lag (arrivals)", ylabel="correlation of gaps")
    correlations.set_ylim(min(low, -0.05), max(high, 0.1))
    poisson = counts.axhline(1, color=style.GREY, linewidth=0.8, linestyle="--")
    counts.set(xscale="log", yscale="log", xlabel=f"window ({unit})", ylabel="variance / mean of counts")
    low, high = counts.get_ylim()
    counts.set_ylim(min(low, 0.5), max(high, 12))
    handles, labels = counts.get_legend_handles_labels()
    style.add_legend(figure, [*handles, poisson], [*labels, "Poisson arrivals"])
    return figure


def _draw_tail(axes: Axes, fit: "Fit") -> None:
    gaps, flow = np.sort(np.diff(fit.log.times)), fit.arrivals
    lengths = np.geomspace(max(min(gaps[len(gaps) // 20], 0.2 / flow.rate), 1e-6 / flow.rate), gaps[-1], 120)
    after_arrival = flow.phase_distribution @ flow.marked.sum(axis=0) / flow.rate
    longer = (len(gaps) - np.searchsorted(gaps, lengths)) / len(gaps)
    axes.plot(lengths[::-4], longer[::-4], **_LOG)
    axes.plot(lengths, expm(lengths[:, None, None] * flow.hidden).sum(axis=2) @ after_arrival, **_FIT)
    axes.plot(lengths, np.exp(-flow.rate * lengths), color=style.GREY, linewidth=0.8, linestyle="--")
    axes.set(xscale="log", yscale="log", ylim=(0.3 / len(gaps), 1.5))
    axes.set(xlabel=f"gap ({fit.log.time_unit})", ylabel="share of gaps that are longer")
