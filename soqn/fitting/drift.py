"""Finds a trend or a daily cycle. An MMAP has neither: its phases change at random, not by the clock."""

import numpy as np
from scipy.special import fdtrc

from ..arrays import Floats
from ..logs.log import ArrivalLog
from ..logs.units import SECONDS

_CHANCE = 0.001  # of a false alarm in each test
_LEAST_SWING = 0.2  # from the lowest rate to the highest, as a share of the mean
_TREND_BINS = 16
_REMEDY = "Pick a steady window with --start and --end (start=, end=)"


def drift_warnings(log: ArrivalLog) -> list[str]:
    day = SECONDS["days"] / SECONDS[log.time_unit]
    notes = []
    if 0.9 * day <= log.duration <= 10_000 * day:
        middles, rates = binned_rates(log, max(_TREND_BINS, round(12 * log.duration / day)))
        waves = [wave(2 * np.pi * cycles * middles / day) for cycles in (1, 2) for wave in (np.sin, np.cos)]
        if swing := _swing(rates, waves, log.time_unit):
            notes.append(
                f"The log has a daily cycle: {swing}. The model can't hold a cycle, and takes it for random bursts. "
                f"{_REMEDY}, such as 09:00 and 12:00 for those hours of every day, and fit each part of the day."
            )
    # Whole days to a bin, where there are enough, so that a cycle doesn't hide a trend.
    days = int(log.duration / day + 0.05)
    bins = min(days, _TREND_BINS) if notes else _TREND_BINS
    if bins >= 4:
        middles, rates = binned_rates(log, bins, min(log.duration, days // bins * bins * day) if notes else None)
        powers = [(middles / log.duration - 0.5) ** power for power in (1, 2, 3)]
        if swing := _swing(rates, powers[:1], log.time_unit) or _swing(rates, powers, log.time_unit):
            notes.append(
                f"The log has a trend: {swing}. The model can't hold a trend, and takes it for slow random swings. "
                f"{_REMEDY}."
            )
    return notes


def binned_rates(log: ArrivalLog, bins: int, until: float | None = None) -> tuple[Floats, Floats]:
    """The middles of equal stretches of the log, and the rate in each."""
    counts, edges = np.histogram(log.times, bins, (0, until or log.duration))
    return (edges[1:] + edges[:-1]) / 2, counts / np.diff(edges)


def _swing(rates: Floats, shapes: list[Floats], unit: str) -> str | None:
    """In words, if the shapes explain more than the scatter between bins can (an F test), and enough to matter."""
    design = np.column_stack([np.ones(len(rates)), *shapes])
    smooth = design @ np.linalg.lstsq(design, rates)[0]
    spare = len(rates) - design.shape[1]
    if spare < 2 or np.ptp(smooth) < _LEAST_SWING * rates.mean():
        return None
    scatter = max(np.mean((rates - smooth) ** 2), 1e-12 * smooth.var())
    if fdtrc(len(shapes), spare, smooth.var() / len(shapes) / (scatter / spare)) > _CHANCE:
        return None
    low, high = np.clip([smooth.min(), smooth.max()], rates.min(), rates.max())
    return f"its rate runs between about {low:.3g} and {high:.3g} per {unit[:-1]}"
