"""How searchers fare as they spend their budget. Both curves have a point for each of `steps`, counted from 0."""

import numpy as np
import pandas as pd

from soqn.arrays import Floats, Integers

from .tables import ComparisonTables, scales_of

TARGETS = 10.0 ** -np.linspace(1, 6, 11)  # of the runtime distribution, as shares of the best value
_MOST_POINTS = 300


def steps_of(tables: ComparisonTables) -> Integers:
    """The steps to draw: all of them, or for long runs as many as a figure can show."""
    longest = max(1, tables.runs["evaluations"].max())
    if longest <= _MOST_POINTS:
        return np.arange(longest)
    return np.unique(np.geomspace(1, longest, _MOST_POINTS).round().astype(np.int64)) - 1


def regrets(tables: ComparisonTables, steps: Integers) -> dict[tuple[str, str], Floats]:
    """The regrets of each problem and searcher, as runs by steps. A run that has ended keeps its last regret."""
    labels = tables.summary[["problem", "searcher"]].itertuples(index=False, name=None)
    curves = {label: np.full((tables.seeds, len(steps)), np.inf) for label in labels}
    runs: dict[tuple[str, str, int], pd.Index[int]] = tables.trials.groupby(
        ["problem", "searcher", "repetition"]
    ).indices  # type: ignore[assignment]
    regret = tables.trials["regret"].to_numpy()
    for (problem, searcher, repetition), rows in runs.items():
        curves[problem, searcher][repetition - 1] = regret[rows][np.minimum(steps, len(rows) - 1)]
    return curves


def shares_reached(tables: ComparisonTables, curves: dict[tuple[str, str], Floats]) -> dict[tuple[str, str], Floats]:
    """The runtime distribution: the share of all pairs of a run and one of `TARGETS` that are reached by each step."""
    scales = scales_of(tables.problems)
    return {
        (problem, searcher): (runs[..., None] <= scales[problem] * TARGETS).mean(axis=(0, 2))
        for (problem, searcher), runs in curves.items()
    }
