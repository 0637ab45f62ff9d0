"""Searchers against each other, on one problem or over several: the test of each pair, and the ranking."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from . import statistics
from .statistics import Sample

COLUMNS = ["searcher", "other", "effect_size", "p_value", "p_holm", "better", "ahead", "test", "seeds_needed"]
_DIGITS = 12  # so that rounding errors break no tie


def pair_tests(problems: Sequence[Mapping[str, Sample]]) -> list[dict[str, Any]]:
    """A row of `COLUMNS` for each pair of searchers. Each problem has a sample for each searcher."""
    samples = {
        (first, second): [(problem[first], problem[second]) for problem in problems]
        for first, second in combinations(problems[0], 2)
    }
    p_values = list(map(statistics.p_value, samples.values()))
    rows = []
    for (labels, pairs), p_value, p_holm in zip(samples.items(), p_values, statistics.holm(p_values), strict=True):
        effect = round(math.fsum(statistics.effect_size(*pair) for pair in pairs) / len(pairs), _DIGITS)
        ahead = None if effect == 0.5 else labels[effect < 0.5]
        better = ahead if p_holm < statistics.LEVEL else None
        needed = statistics.seeds_to_settle(pairs, len(samples)) if ahead and not better else None
        test = statistics.name_of_test(*pairs[0]) if len(pairs) == 1 else "stratified"
        cells = *labels, effect, p_value, float(p_holm), better, ahead, test, needed or math.nan
        rows.append(dict(zip(COLUMNS, cells, strict=True)))
    return rows


def places(searchers: Sequence[str], tests: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    """For each searcher its `rank` from 1, and its `win_chance`: its mean effect size against the others.

    The rank goes by the number of searchers that it is ahead of less those it is behind, and then by that chance.
    """
    effects: dict[str, list[float]] = {searcher: [] for searcher in searchers}
    for test in tests:
        effects[test["searcher"]].append(test["effect_size"])
        effects[test["other"]].append(1 - test["effect_size"])
    chances = {label: round(sum(own) / len(own), _DIGITS - 2) if own else math.nan for label, own in effects.items()}
    merits = {label: (sum((e > 0.5) - (e < 0.5) for e in own), chances[label]) for label, own in effects.items()}
    return {
        label: {"rank": 1 + sum(other > merit for other in merits.values()), "win_chance": chances[label]}
        for label, merit in merits.items()
    }
