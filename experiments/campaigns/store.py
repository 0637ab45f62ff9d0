"""The evaluation store. It keeps measures, not values, so a change of costs, goal or limits needs no new solve."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Protocol

import numpy as np

from soqn import Measures, Model
from soqn.evaluation import SOLVER_VERSION
from soqn.measures import vectors_of
from soqn.objective import solve_policy
from soqn.policy import Thresholds

from .database import Database

Key = tuple[str, str, str, str]  # the model's fingerprint, the solver's version, the method asked for, the thresholds
Row = tuple[str, int, float, bytes]  # the method used, the states, the residual, the values and their errors


class Evaluations(Protocol):
    def get(self, key: Key, /) -> Row | None: ...

    def __setitem__(self, key: Key, row: Row, /) -> None: ...


class EvaluationStore(Database):
    KIND, APPLICATION_ID, FORMAT = "evaluation store", 0x736F7145, 1
    SCHEMA = """CREATE TABLE evaluations (
        model TEXT, solver TEXT, method TEXT, thresholds TEXT,
        method_used TEXT, states INTEGER, residual REAL, vectors BLOB,
        PRIMARY KEY (model, solver, method, thresholds))"""

    def get(self, key: Key) -> Row | None:
        rows = self._execute("SELECT * FROM evaluations WHERE (model, solver, method, thresholds) = (?, ?, ?, ?)", key)
        return rows[0][4:] if rows else None

    def __setitem__(self, key: Key, row: Row) -> None:
        self._execute("INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*key, *row))

    def of_models(self, models: Iterable[Model], most: int) -> Iterator[tuple[Key, Row]]:
        for model in models:
            query = "SELECT * FROM evaluations WHERE model = ? AND solver = ? LIMIT ?"
            rows = self._execute(query, (model.fingerprint, SOLVER_VERSION, most))
            yield from ((row[:4], row[4:]) for row in rows)
            if not (most := most - len(rows)):
                return


class StoredSolver:
    """Solves only what `evaluations` lacks. `solved` lists the keys that it added."""

    def __init__(self, evaluations: Evaluations) -> None:
        self._evaluations = evaluations
        self.solved: list[Key] = []

    def __call__(self, model: Model, thresholds: Thresholds, method: str) -> Measures:
        key = model.fingerprint, SOLVER_VERSION, method, ",".join(map(str, thresholds))
        if row := self._evaluations.get(key):
            with suppress(zlib.error):  # its checksum failed, so the policy is solved again
                return measures_of(model, row)
        measures = solve_policy(model, thresholds, method)
        vectors = np.array(vectors_of(measures), dtype="<f8")
        vectors[:, 0] = 0  # revenue, the one entry that depends on the costs
        self._evaluations[key] = measures.method, measures.states, measures.residual, zlib.compress(vectors.data, 1)
        self.solved.append(key)
        return measures


def measures_of(model: Model, row: Row) -> Measures:
    method, states, residual, vectors = row
    values, errors = np.frombuffer(zlib.decompress(vectors), dtype="<f8").reshape(2, -1)
    return Measures(model, values, errors, states, residual, method)
