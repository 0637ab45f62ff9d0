"""Derivative-free search over threshold policies, and the proof that one is the best."""

from .callbacks import Callback, Plan
from .cluster import Cluster as Cluster
from .cluster import DeadlyTask as DeadlyTask
from .cluster import connect as connect
from .cluster import count_threads as count_threads
from .cluster import pack as pack
from .cluster import refuse_workers as refuse_workers
from .cluster import result_of as result_of
from .cluster import share as share
from .design import Design
from .design import describe_setting as describe_setting
from .optimization import optimize
from .planning import DEFAULT_BUDGET as DEFAULT_BUDGET
from .planning import make_plan as make_plan
from .pools import count_processes as count_processes
from .pools import count_workers as count_workers
from .problem import AnyObjective as AnyObjective
from .problem import PosedProblem as PosedProblem
from .problem import StatedProblem as StatedProblem
from .problem import pose as pose
from .proof.scope import USE_THE_GRID as USE_THE_GRID
from .proof.scope import best_single_regime as best_single_regime
from .proof.scope import obstacle_to_proof as obstacle_to_proof
from .recheck import Recheck
from .recheck import describe_recheck as describe_recheck
from .rechecking import recheck_policy as recheck_policy
from .results import Proof, Result, Trial
from .scenarios import ScenarioResult
from .searchers import SEARCHERS as SEARCHERS
from .searchers import Bayes, Grid, Guided, Local, Nevergrad, Random, Tpe
from .searchers import resolve_searcher as resolve_searcher
from .searchers.base import Score, Search, Searcher
from .searchers.base import name_of as name_of
from .searchers.guided import NEEDS_THE_MODEL as NEEDS_THE_MODEL
from .searchers.guided import can_guide as can_guide
from .searchers.libraries import WARNING_FILTERS as WARNING_FILTERS
from .spaces.space import Policy as Policy
from .spaces.space import PolicySpace
from .trial_table import SCORES as SCORES
from .trial_table import is_policy_column as is_policy_column
from .trial_table import merged_columns as merged_columns
from .trial_table import named_policy as named_policy
from .trial_table import trial_frame as trial_frame
from .trial_table import trial_row as trial_row
from .trial_table import with_whole_policies as with_whole_policies

# The names imported with "as" are not public. They serve soqn.experiments, whose type checks see only this module.
__all__ = [
    "Bayes",
    "Callback",
    "Design",
    "Grid",
    "Guided",
    "Local",
    "Nevergrad",
    "Plan",
    "PolicySpace",
    "Proof",
    "Random",
    "Recheck",
    "Result",
    "ScenarioResult",
    "Score",
    "Search",
    "Searcher",
    "Tpe",
    "Trial",
    "optimize",
]


def __dir__() -> list[str]:
    return __all__
