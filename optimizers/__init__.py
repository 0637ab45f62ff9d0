"""Derivative-free search over threshold policies, and the proof that one is the best."""

from .callbacks import Callback, Plan
from .optimization import optimize
from .results import Proof, Result, Trial
from .searchers import Bayes, Grid, Local, Nevergrad, Random, Tpe
from .searchers.base import Score, Search, Searcher
from .spaces.space import PolicySpace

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
