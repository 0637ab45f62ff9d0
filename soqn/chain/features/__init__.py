"""The model's rules, a feature to a file. Each adds to the tables of modes and events."""

from ...model.network import Model
from .arrivals import ArrivalFlow
from .base import Feature, Growth
from .service import Service
from .switching import Switches

__all__ = ["Feature", "Growth", "features_of"]


def features_of(model: Model) -> list[Feature]:
    """In the order in which they rewrite events."""
    return [ArrivalFlow(model), Service(model), Switches(model)]
