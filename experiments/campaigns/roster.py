"""Which runs a campaign holds, keyed so that no change to a problem or a searcher can meet an old run."""

import math
import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from soqn import SoqnWarning
from soqn.evaluation import SOLVER_VERSION
from soqn.interrupts import watching
from soqn.optimizers import Searcher, Trial, identity, optimize

from ..tracking.content import version_tags
from .database import StoreError
from .problem import Problem, is_all_ours
from .records import Record, RunStore
from .runs import Run, digest, seed_of, stored
from .store import EvaluationStore, stored_evaluator

# Another kind of CPU rounds differently, and an iteration may then take one step more or less.
SAME_VALUE = 1e-9  # as a share of the value
_ROUNDING = 1e-14  # as a share of the largest value, for a difference that is nearly 0


class Roster:
    """`records` holds the runs that have ended, and `optima` what was proved. Both are kept on disk as they grow."""

    def __init__(
        self,
        problems: Mapping[str, Problem],
        searchers: Mapping[str, Searcher],
        budget: int,
        seeds: int,
        campaign_seed: int,
        past: RunStore,
        store: EvaluationStore,
    ) -> None:
        self._problems, self._past, self._store = problems, past, store
        self._keys: dict[str, str] = {}
        self.optima: dict[str, float | None] = {}
        # All identities come first, since evaluating an objective may change its state.
        recipes = {label: _identity(f"searcher {label}", searcher) for label, searcher in searchers.items()}
        identities = {
            label: _identity(f"problem {label}", problem.objective, problem.space.to_dict(), problem.direction)
            for label, problem in problems.items()
        }
        self.runs: list[Run] = []
        for label, problem in problems.items():
            self._keys[label], self.optima[label] = self._recognise(label, identities[label])
            for searcher, recipe in recipes.items():
                for repetition in range(1, seeds + 1):
                    seed = seed_of(campaign_seed, problem.name, repetition)
                    key = digest(label, self._keys[label], searcher, recipe, budget, repetition, seed)
                    self.runs.append(Run(label, searcher, repetition, seed, key))
        self.records = {run: record for run in self.runs if (record := past.get(run.key))}

    def pending(self) -> list[Run]:
        """The runs that are still to do. One that failed gets another try."""
        return [run for run in self.runs if run not in self.records or self.records[run].error]

    def finish(self, run: Run, record: Record) -> Record:
        old = self.records.get(run)
        if old and (old.error, old.trials) == (record.error, record.trials):  # the same failure is not a new run
            return old
        if record.best:
            self._past.put_witnesses(self._keys[run.problem], {record.trials[0]: None, record.best: None})
        self._past.put(run.key, record)
        self.records[run] = record
        return record

    def prove(self, label: str, workers: int | None) -> None:
        problem = self._problems[label]
        result = optimize(stored(problem, stored_evaluator(self._store)), problem.space, prove=True, workers=workers)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        if result.proved and result.feasible:
            self._past.put_optimum(self._keys[label], result.value)
            self.optima[label] = result.value
        elif result.proved:  # no policy meets the requirements
            self.optima[label] = math.nan

    def _recognise(self, label: str, identity: str) -> tuple[str, float | None]:
        key, witnesses, optimum = self._past.problem(identity)
        if not self._still_gives(self._problems[label], witnesses):
            warnings.warn(
                f"The problem {label} no longer gives the values that it gave, though its code is the same. It may "
                "read a file that changed, or draw random numbers. Its runs begin anew.",
                SoqnWarning,
                stacklevel=5,
            )
            return self._past.begin_problem(identity), None
        return key, optimum

    def _still_gives(self, problem: Problem, trials: Sequence[Trial]) -> bool:
        """Whether stored trials come out the same again. A user's function may read a file that has changed since."""
        if is_all_ours(problem):
            return True
        posed = replace(problem.posed, objective=stored(problem, stored_evaluator(self._store)))
        noise = _ROUNDING * max((abs(trial.value) for trial in trials if math.isfinite(trial.value)), default=0)

        def is_repeated(trial: Trial) -> bool:
            value, miss, _ = posed.assess(trial.policy)
            is_same_miss = math.isclose(miss, trial.miss, rel_tol=SAME_VALUE, abs_tol=SAME_VALUE)
            return is_same_miss and math.isclose(value, trial.value, rel_tol=SAME_VALUE, abs_tol=noise)

        try:
            with watching():
                return all(map(is_repeated, trials))
        except StoreError:
            raise
        except Exception:  # the runs will meet it again, and record it
            return False


def _identity(subject: str, *things: object) -> str:
    versions = {name: version for name, version in version_tags().items() if name != "version.mlflow"}
    try:
        return identity(*things, versions, SOLVER_VERSION)
    except Exception as error:  # asking for an object's state runs users' code
        warnings.warn(
            f"Can't tell whether the {subject} has changed since it last ran ({error}), so its runs begin anew. "
            "To resume them, let it open files, locks and connections when it is called.",
            SoqnWarning,
            stacklevel=5,
        )
        return uuid.uuid4().hex
