"""Derivative-free search over threshold policies, and the proof that one is the best."""

from .callbacks import Callback, Plan
from .optimization import optimize
from .planning import make_plan as make_plan
from .problem import pose as pose
from .proof.scope import USE_THE_GRID as USE_THE_GRID
from .proof.scope import obstacle_to_proof as obstacle_to_proof
from .results import Proof, Result, Trial
from .searchers import Bayes, Grid, Local, Nevergrad, Random, Tpe
from .searchers import resolve_searcher as resolve_searcher
from .searchers.base import Score, Search, Searcher
from .searchers.base import name_of as name_of
from .searchers.grid import Listed as Listed
from .spaces.space import Policy as Policy
from .spaces.space import PolicySpace

# The names imported with "as" are not public. They serve soqn.experiments, whose type checks see only this module.
__all__ = [
    "Bayes",
    "Callback",
    "Grid",
    "Local",
    "Nevergrad",
    "Plan",
    "PolicySpace",
    "Proof",
    "Random",
    "Result",
    "Score",
    "Search",
    "Searcher",
    "Tpe",
    "Trial",
    "optimize",
]
