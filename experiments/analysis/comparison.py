"""What a campaign returns."""

import math
from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from . import statistics, wording

DEFAULT_TARGET = 1e-6
_RUN = ["problem", "searcher", "repetition"]


class Comparison:
    """Six pandas tables, with a row for each:

    `problems`: problem, with the `reference` that regret counts from, and whether it is `proved` best.
    `trials`: evaluated policy, with the `regret` of its run so far.
    `runs`: run. One that failed, or met no requirement, has infinite regret.
    `summary`: problem and searcher.
    `tests`: problem and pair of searchers.
    `searchers`: searcher, over all problems. `sees_model` marks one that looks inside the model.

    `run_id` and `how_to_open` are those of the parent run in MLflow, or None.
    """

    def __init__(
        self,
        name: str,
        problems: pd.DataFrame,
        runs: pd.DataFrame,
        trials: pd.DataFrame,
        *,
        options: Mapping[str, Mapping[str, object]],
        budget: int,
        seeds: int,
        seed: int,
        target: float,
        seeing_model: Collection[str] = (),
    ) -> None:
        self.name, self.budget, self.seeds, self.seed, self.target = name, budget, seeds, seed, target
        self.run_id: str | None = None
        self.how_to_open: str | None = None
        self.problems = problems
        self.trials = trials.assign(regret=_regret(problems, runs, trials))
        self.runs = _scored(runs, self.trials, target * scales_of(problems))
        allowed = {row["problem"]: min(budget, row["policies"]) for row in problems.to_dict("records")}
        spent = self.runs["evaluations_to_target"].fillna(self.runs["problem"].map(allowed))
        costed = self.runs.assign(spent=spent.astype(float))
        self.summary = pd.DataFrame(
            {"problem": problem, "searcher": searcher, **_totals(own), **_expected(own)}
            for (problem, searcher), own in costed.groupby(["problem", "searcher"], sort=False)
        )
        self.tests = pd.DataFrame(
            (row for problem, own in costed.groupby("problem", sort=False) for row in _tests(str(problem), own)),
            columns=["problem", "searcher", "other", "effect_size", "p_value", "p_holm", "better"],
        )
        self.searchers = pd.DataFrame(
            {"searcher": searcher, "options": wording.options(options[str(searcher)]), **_totals(own)}
            for searcher, own in self.runs.groupby("searcher", sort=False)
        )
        self.searchers["sees_model"] = self.searchers["searcher"].isin(seeing_model)

    def to_dict(self) -> dict[str, Any]:
        """All but the runs and the trials, as `soqn compare --json` prints it. What is not finite is None."""
        problems = _by("problem", self.problems)
        for name, problem in problems.items():
            problem["searchers"] = _by(
                "searcher", self.summary[self.summary["problem"] == name].drop(columns="problem")
            )
            problem["tests"] = _plain(self.tests[self.tests["problem"] == name].drop(columns="problem"))
            problem["verdict"] = " ".join(wording.verdict(self, name))
        settings = {key: getattr(self, key) for key in ("name", "budget", "seeds", "seed", "target", "run_id")}
        return settings | {"searchers": _by("searcher", self.searchers), "problems": problems}

    def __repr__(self) -> str:
        return f"<Comparison {self.name!r}: {wording.setting(self)}>"

    def __str__(self) -> str:
        return "\n\n".join(
            "\n".join([title, pd.DataFrame(rows, columns=header).to_string(index=False), *remarks])
            for title, header, rows, remarks in wording.sections(self)
        )


def scales_of(problems: pd.DataFrame) -> "pd.Series[float]":
    """What a target is a share of, by problem: the size of the reference, or 1 where that is 0."""
    size = problems.set_index("problem")["reference"].abs()
    return size.where(size > 0, 1.0)


def _regret(problems: pd.DataFrame, runs: pd.DataFrame, trials: pd.DataFrame) -> "pd.Series[float]":
    """Infinite until a policy meets the requirements, and all through a run that failed."""
    reference = trials["problem"].map(problems.set_index("problem")["reference"])
    met = trials.groupby(_RUN)["miss"].transform("cummin") == 0 if len(trials) else False
    sound = trials[_RUN].merge(runs, how="left", on=_RUN)["error"].isna()
    return (trials["best_value"] - reference).abs().astype(float).where(met & sound, math.inf)


def _scored(runs: pd.DataFrame, trials: pd.DataFrame, allowed: "pd.Series[float]") -> pd.DataFrame:
    reached = trials[trials["regret"] <= trials["problem"].map(allowed)]
    index = pd.MultiIndex.from_frame(runs[_RUN])
    steps = reached.groupby(_RUN)["step"].min().reindex(index).to_numpy(dtype=float)
    regret = trials.groupby(_RUN)["regret"].min().reindex(index, fill_value=math.inf).to_numpy(dtype=float)
    return runs.assign(regret=regret, success=~np.isnan(steps), evaluations_to_target=steps + 1)


def _totals(runs: pd.DataFrame) -> dict[str, Any]:
    sound = runs[runs["error"].isna()]
    low, median, high = statistics.quartiles(runs["regret"]).tolist()
    return {
        "runs": len(runs),
        "failed": len(runs) - len(sound),
        "success_rate": runs["success"].mean(),
        "median_regret": median,
        "regret_q1": low,
        "regret_q3": high,
        "stalls": runs["stalls"].sum(),
        **{key: sound[key].mean() for key in ("searcher_seconds", "solver_seconds")},
    }


def _expected(runs: pd.DataFrame) -> dict[str, float]:
    numbers = statistics.expected_evaluations(runs["spent"].to_numpy(), runs["success"].to_numpy())
    return dict(zip(("expected_evaluations", "expected_low", "expected_high"), numbers, strict=True))


def _tests(problem: str, runs: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    standings = statistics.standings(*(runs[key].to_numpy() for key in ("spent", "success", "regret")))
    samples = {searcher: standings[runs["searcher"] == searcher] for searcher in runs["searcher"].unique()}
    pairs = list(combinations(samples, 2))
    tests = [statistics.rank_test(samples[first], samples[second]) for first, second in pairs]
    for pair, (p_value, effect), adjusted in zip(pairs, tests, statistics.holm([p for p, _ in tests]), strict=True):
        yield problem, *pair, effect, p_value, adjusted, pair[effect < 0.5] if adjusted < statistics.LEVEL else None


def _plain(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return [
        {key: None if isinstance(cell, float) and not math.isfinite(cell) else cell for key, cell in row.items()}
        for row in table.to_dict("records")
    ]


def _by(key: str, table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    return {row.pop(key): row for row in _plain(table)}
