"""A campaign in MLflow: a parent run with the summary and the report, and a child for each search."""

import math
from collections.abc import Mapping
from typing import Self

from soqn.optimizers import Plan

from ..analysis.comparison import Comparison
from ..tracking import content
from ..tracking.journal import Header, Status, now
from ..tracking.outbox import Outbox
from .records import Record
from .runs import Run, digest


class CampaignLog:
    """A child is logged from its record, whose times never change, so logging it again doubles no step."""

    def __init__(self, name: str, key: str, starts: int, params: Mapping[str, object], tags: Mapping[str, object]):
        self._name, self._key, self._starts = name, key, starts
        self._outbox = Outbox()
        labels = {**content.version_tags(), **content.as_params(tags), "campaign": name}
        self._journal = self._outbox.begin(Header(key, name, name, now(), content.as_params(params), labels))
        self._logged: set[str] = set()
        if ids := self._outbox.ids.get(key):
            with self._outbox.attempt():
                self._logged = self._outbox.client().ended_children(*ids)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        status: Status = "FINISHED" if kind is None else "KILLED" if kind is KeyboardInterrupt else "FAILED"
        self._journal.end(status)
        self._outbox.close()

    def address(self) -> tuple[str | None, str | None]:
        return self._outbox.address(self._key)

    def add(self, run: Run, plan: Plan, record: Record) -> None:
        if (key := digest(self._key, run.key, record.start)) in self._logged:
            return
        labels = {"problem": run.problem, "searcher": run.searcher, "seed": run.seed, "repetition": run.repetition}
        params = content.params_of(plan) | content.as_params(labels)
        tags = {**content.version_tags(), **content.as_params(labels), "campaign": self._name}
        name = f"{run.problem}, {run.searcher}, {run.repetition}"
        journal = self._outbox.begin(Header(key, self._name, name, record.start, params, tags, parent=self._key))
        content.begin_search(journal, plan.problem)
        for trial in record.trials:
            content.log_trial(journal, plan.problem, trial, record.end)
        if record.error is not None:
            journal.tags({"error": record.error})
        elif record.best and record.stop_reason:
            journal.tags(content.outcome_tags(record.best, record.stop_reason))
            totals = {key: getattr(record, key) for key in ("searcher_seconds", "solver_seconds")}
            journal.metrics(totals | {"evaluations": len(record.trials)}, time=record.end)
        journal.end("FINISHED" if record.error is None else "FAILED", record.end)

    def summarise(self, comparison: Comparison, files: Mapping[str, bytes]) -> None:
        """Each start of a campaign is a step, since MLflow shows a metric's highest one."""
        totals = comparison.searchers.set_index("searcher")[["success_rate", "median_regret"]]
        metrics = {f"{key}.{searcher}": float(value) for key in totals for searcher, value in totals[key].items()}
        finite = {key: value if math.isfinite(value) else math.nan for key, value in metrics.items()}
        self._journal.metrics(finite, self._starts)
        for name, data in files.items():
            self._journal.file(name, data)
