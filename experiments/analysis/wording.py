"""A comparison in words and rounded numbers, the same for the terminal and the report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from .statistics import fewest_seeds

if TYPE_CHECKING:
    from .comparison import Comparison

NO_DIFFERENCE = "no clear difference"
_COSTS = ["stalls", "searcher (s)", "solver (s)"]


class Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    remarks: list[str]


def sections(comparison: Comparison) -> Iterator[Section]:
    """One for each problem, and one for them all if there are several."""
    for problem in comparison.problems.to_dict("records"):
        yield problem_section(comparison, problem)
    if len(comparison.problems) > 1:
        yield overall_section(comparison)


def problem_section(comparison: Comparison, problem: Mapping[Any, Any]) -> Section:
    name, reference = problem["problem"], problem["reference"]
    if math.isnan(reference):
        best = "no run found a policy that meets the requirements"
    else:
        best = f"{'proved optimum' if problem['proved'] else 'best known'} {reference:.6g}"
    rows = [
        [
            row["searcher"],
            f"{_number(row['median_regret'])} ({_number(row['regret_q1'])} to {_number(row['regret_q3'])})",
            _success(row),
            _expected(row),
            *_costs(row),
        ]
        for row in comparison.summary[comparison.summary["problem"] == name].to_dict("records")
    ]
    limits = f" with {problem['require']}" if problem["require"] else ""
    title = f"{name}: {problem['direction']} {problem['objective']}{limits}, {problem['policies']:,} policies, {best}"
    header = ["searcher", "median regret (quartiles)", "success", "evaluations to target (95%)", *_COSTS]
    return Section(title, header, rows, [*verdict(comparison, name), *insight(comparison)])


def overall_section(comparison: Comparison) -> Section:
    tests, rows = comparison.tests, []
    for row in comparison.searchers.to_dict("records"):
        decided = tests[tests[["searcher", "other"]].eq(row["searcher"]).any(axis=1)]["better"].dropna()
        wins = int((decided == row["searcher"]).sum())
        standing = [_number(row["median_regret"]), _success(row), str(wins), str(len(decided) - wins)]
        rows.append([row["searcher"], *standing, *_costs(row)])
    header = ["searcher", "median regret", "success", "clear wins", "clear losses", *_COSTS]
    remark = "Regrets are absolute, so across problems of different scales, go by the successes and the clear wins."
    return Section("All problems", header, rows, [remark, *insight(comparison)])


def tests_section(comparison: Comparison, problem: str) -> Section:
    rows = [
        [
            f"{row['searcher']} against {row['other']}",
            f"{row['effect_size']:.2f}",
            f"{row['p_holm']:.2g}",
            f"{row['better']} is better" if isinstance(row["better"], str) else NO_DIFFERENCE,
        ]
        for row in comparison.tests[comparison.tests["problem"] == problem].to_dict("records")
    ]
    return Section("Tests of each pair", ["pair", "effect size", "p, Holm-corrected", "verdict"], rows, [])


def verdict(comparison: Comparison, problem: str) -> Iterator[str]:
    tests = comparison.tests[comparison.tests["problem"] == problem]
    for winner, won in sorted(tests.groupby("better", sort=False), key=lambda group: -len(group[1])):
        beaten = won["other"].where(won["other"] != winner, won["searcher"])
        yield f"{winner} is better than {', '.join(beaten)}."
    if tests["better"].isna().any():
        yield f"There is {NO_DIFFERENCE} {'in the other pairs' if tests['better'].notna().any() else 'between them'}."
        if comparison.seeds < (needed := fewest_seeds(len(tests))):
            yield f"Even a large one may not show: {len(comparison.searchers)} searchers take at least {needed} seeds."


def insight(comparison: Comparison) -> Iterator[str]:
    """A searcher that looks inside the model doesn't compete on equal terms, so each table says which do."""
    for searcher in comparison.searchers["searcher"][comparison.searchers["sees_model"]]:
        yield f"{searcher} sees inside the model, not just its values. That extra work is in its searcher seconds."


def setting(comparison: Comparison) -> str:
    return (
        f"{len(comparison.runs):,} runs, {comparison.seeds} for each searcher and problem, with a budget of "
        f"{comparison.budget:,}. The target is a regret of {comparison.target:g} times the best value."
    )


def options(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={value!r:.80}" for name, value in values.items())


def _number(value: float) -> str:
    return f"{value:.2g}" if value < 100 else f"{value:,.0f}" if value < 1e7 else f"{value:.2g}"


def _success(row: Mapping[Any, Any]) -> str:
    failed = f", {row['failed']} failed" if row["failed"] else ""
    return f"{round(row['success_rate'] * row['runs'])}/{row['runs']}{failed}"


def _expected(row: Mapping[Any, Any]) -> str:
    if not row["success_rate"]:
        return "not reached"
    return f"{row['expected_evaluations']:,.0f} ({row['expected_low']:,.0f} to {row['expected_high']:,.0f})"


def _costs(row: Mapping[Any, Any]) -> list[str]:
    seconds = (row["searcher_seconds"], row["solver_seconds"])
    return [f"{row['stalls']:,}", *("-" if math.isnan(time) else f"{time:.2f}" for time in seconds)]
