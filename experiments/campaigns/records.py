"""What a campaign has done so far: its runs, its proofs, and which parent run in MLflow they belong to."""

import json
import uuid
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from soqn.optimizers import Trial

from .database import Database


@dataclass(frozen=True)
class Record:
    """One run. If it failed, `error` says why, and `trials` are those before. Times of day are in milliseconds."""

    trials: tuple[Trial, ...]
    stop_reason: str | None
    error: str | None
    solves: int
    searcher_seconds: float
    solver_seconds: float
    start: int
    end: int

    @property
    def best(self) -> Trial | None:
        """Ties go to the smallest policy, as they do in a search."""
        tied = (trial for trial in self.trials if trial.value == self.trials[-1].best_value)
        return min(tied, key=lambda trial: (trial.miss, trial.policy), default=None)


class RunStore(Database):
    KIND, APPLICATION_ID, FORMAT = "record of runs", 0x736F7152, 1
    SCHEMA = """CREATE TABLE runs (
        key TEXT PRIMARY KEY, trials TEXT, stop_reason TEXT, error TEXT, solves INTEGER,
        searcher_seconds REAL, solver_seconds REAL, start INTEGER, end INTEGER);
    CREATE TABLE problems (identity TEXT PRIMARY KEY, key TEXT, witnesses TEXT, optimum REAL);
    CREATE TABLE parents (key TEXT PRIMARY KEY, campaign TEXT, runs TEXT, starts INTEGER)"""

    def get(self, key: str) -> Record | None:
        rows = self._execute("SELECT * FROM runs WHERE key = ?", (key,))
        return Record(_trials_from(rows[0][1]), *rows[0][2:]) if rows else None

    def put(self, key: str, record: Record) -> None:
        trials, *rest = vars(record).values()
        self._execute("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (key, _text_of(trials), *rest))

    def problem(self, identity: str) -> tuple[str, tuple[Trial, ...], float | None]:
        """The key that its runs are filed under, a few trials to recognise it by, and its optimum if proved."""
        self._execute("INSERT OR IGNORE INTO problems VALUES (?, ?, '[]', NULL)", (identity, uuid.uuid4().hex))
        [(_, key, witnesses, optimum)] = self._execute("SELECT * FROM problems WHERE identity = ?", (identity,))
        return key, _trials_from(witnesses), optimum

    def forget_problem(self, identity: str) -> None:
        self._execute("DELETE FROM problems WHERE identity = ?", (identity,))

    def put_witnesses(self, key: str, trials: Iterable[Trial]) -> None:
        """Unless the problem has some."""
        self._execute("UPDATE problems SET witnesses = ? WHERE key = ? AND witnesses = '[]'", (_text_of(trials), key))

    def put_optimum(self, key: str, value: float) -> None:
        self._execute("UPDATE problems SET optimum = ? WHERE key = ?", (value, key))

    def parent(self, campaign: str, runs: Collection[str]) -> tuple[str, int]:
        """The key of the parent run, and how often it was used before.

        A campaign that has only grown keeps its parent. Any other change begins a new one, so that a parent's
        summary always describes exactly its children.
        """
        rows = self._execute("SELECT key, runs, starts FROM parents WHERE campaign = ?", (campaign,))
        fitting = [(len(old), key, starts) for key, old, starts in rows if set(json.loads(old)) <= set(runs)]
        _, key, starts = max(fitting, default=(0, uuid.uuid4().hex, 0))
        row = key, campaign, json.dumps(sorted(runs)), starts + 1
        self._execute("INSERT OR REPLACE INTO parents VALUES (?, ?, ?, ?)", row)
        return key, starts


def _text_of(trials: Iterable[Trial]) -> str:
    return json.dumps([[t.thresholds, t.regimes, t.value, t.miss, t.best_value, t.origin] for t in trials])


def _trials_from(text: str) -> tuple[Trial, ...]:
    return tuple(
        Trial(number, tuple(thresholds), regimes and tuple(regimes), value, miss, best_value, origin, None)
        for number, (thresholds, regimes, value, miss, best_value, origin) in enumerate(json.loads(text))
    )
